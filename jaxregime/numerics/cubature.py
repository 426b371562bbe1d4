"""Rules with positive weights for expectations over normal and Poisson variables.

A negative weight would reward an optimiser for making that outcome as bad as it can.
"""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxregime.numerics.linalg import cholesky, einsum, outer

Rule = tuple[Float[np.ndarray, "node dim"], Float[np.ndarray, " node"]]

_HERMITE_ORDERS = {1: 160, 2: 28, 3: 10}


@functools.cache
def normal_rule(dim: int) -> Rule:
    """Nodes and weights for N(0, I), with an exact mean, covariance and skewness.

    Stroud's rule of degree 5 is not used: a Bayesian update is far from a polynomial, and as many
    Sobol points integrate it several times more accurately.
    """
    return _gauss_hermite(dim, _HERMITE_ORDERS[dim]) if dim in _HERMITE_ORDERS else _sobol(dim)


def rule_size(dim: int) -> int:
    """The number of nodes in `normal_rule`, without the seconds that it takes to import SciPy."""
    return len(normal_rule(dim)[1]) if dim in _HERMITE_ORDERS else 2 * _sobol_pairs(dim)


def aligned_root(cov: Float[Array, "*batch dim dim"]) -> Float[Array, "*batch dim dim"]:
    """A root of `cov` whose first column carries all the variance of the variables' sum.

    The first Sobol coordinate is the most even. Principal components would use it as well, but
    they have no derivative at repeated eigenvalues.
    """
    root = cholesky(cov)
    mirror = root.sum(-2)
    mirror = mirror.at[..., 0].add(jnp.linalg.norm(mirror, axis=-1))
    mirror /= jnp.linalg.norm(mirror, axis=-1, keepdims=True)
    return root - 2 * einsum("...ij,...jk->...ik", root, outer(mirror))


def _gauss_hermite(dim: int, order: int) -> Rule:
    points, weights = np.polynomial.hermite_e.hermegauss(order)
    index = np.array(list(itertools.product(range(order), repeat=dim)))
    weights = (weights / weights.sum())[index].prod(1)
    keep = weights > 1e-13
    return points[index][keep], weights[keep] / weights[keep].sum()


def _sobol(dim: int) -> Rule:
    """Antithetic Sobol points, corrected to have an exact covariance."""
    from scipy.stats import norm, qmc

    pairs = _sobol_pairs(dim)
    half = norm.ppf(qmc.Sobol(dim, rng=0).random(pairs))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / pairs), half.T).T
    return np.concatenate([half, -half]), np.full(2 * pairs, 0.5 / pairs)


def _sobol_pairs(dim: int) -> int:
    return max(256, 2 ** (8 * dim - 1).bit_length())


def poisson_rule(
    rate: Float[Array, ""], points: int
) -> tuple[Float[Array, " point"], Float[Array, " point"]]:
    """The Gauss rule for a Poisson count, exact to degree 2·points − 1 at any rate.

    At small rates its nodes are close to 0, 1, 2, …; unlike those, it cuts off no mass.
    """
    order = jnp.arange(points, dtype=rate.dtype)
    positive = rate > 0
    coupling = jnp.where(positive, jnp.sqrt(order[1:] * jnp.where(positive, rate, 1)), 0)
    jacobi = jnp.diag(order + rate) + jnp.diag(coupling, 1) + jnp.diag(coupling, -1)
    nodes, vectors = jnp.linalg.eigh(jacobi)
    return jnp.maximum(nodes, 0), vectors[0] ** 2
