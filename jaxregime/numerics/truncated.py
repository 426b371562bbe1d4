"""Normal noise plus exponentials: integrals of exp(slope · h − ½ h′ curvature h) over h > 0."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jax.scipy.special import erfc, log_ndtr, ndtri
from jaxtyping import Array, Float

from jaxregime.numerics.linalg import cholesky, einsum, invert

_NODES = 512


@jax.custom_jvp
def log_erfcx(x: Array) -> Array:
    """x² + log erfc(x), elementwise and for either sign."""
    return _log_erfcx_and_slope(x)[0]


@log_erfcx.defjvp
def _log_erfcx_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, slope = _log_erfcx_and_slope(primals[0])
    return value, slope * tangents[0]


def _log_erfcx_and_slope(x: Array) -> tuple[Array, Array]:
    # Far out, erfc underflows and the textbook slope cancels to noise. A series takes over.
    far = x > (25 if x.dtype == jnp.float64 else 7)
    u = 1 / (2 * jnp.where(far, x, 1) ** 2)
    rest = u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u * (1 - 11 * u)))))
    body = jnp.where(far, (1 - rest) * jnp.sqrt(2 / math.pi * u), erfc(x))
    value = jnp.where(far, 0, x**2) + jnp.log(body)
    near = 2 * x - 2 / math.sqrt(math.pi) * jnp.exp(-value)
    return value, jnp.where(far, -2 * x * rest / (1 - rest), near)


def log_orthant_integral(slope: Float[Array, " n"], curvature: Float[Array, "n n"]) -> Array:
    """Exact for n = 1. Beyond that, by Genz's (1992) conditioning of each coordinate on those
    before it, on a fixed rule: about six digits for n = 2, and two to four for more."""
    n = len(slope)
    if n == 1:
        scale = jax.lax.rsqrt(2 * curvature[0, 0])
        return jnp.log(math.sqrt(math.pi) * scale) + log_erfcx(-slope[0] * scale)
    cov, log_det = invert(curvature)
    mean = einsum("ij,j->i", cov, slope)
    order = jnp.argsort(mean / jnp.sqrt(jnp.diag(cov)))  # the tightest bound first
    root, (nodes, log_weights) = cholesky(cov[order][:, order]), _rule(n - 1)
    centres = [jnp.full(_NODES, m) for m in mean[order]]
    total = jnp.asarray(log_weights, mean.dtype)
    for k in range(n):
        bound = centres[k] / root[k, k]
        log_chance = log_ndtr(bound)
        total += log_chance
        if k < n - 1:
            score = -_ndtri_exp(log_chance + jnp.asarray(np.log(nodes[k]), mean.dtype))
            centres = [centre + root[i, k] * score for i, centre in enumerate(centres)]
    return logsumexp(total) + (n * math.log(2 * math.pi) - log_det + (mean * slope).sum()) / 2


def _ndtri_exp(log_p: Array) -> Array:
    """The normal quantile of exp(`log_p`), which may underflow."""
    deep = log_p < -60
    far = jnp.minimum(log_p, -60)
    z = -jnp.sqrt(-2 * far - jnp.log(-4 * math.pi * far))
    for _ in range(2):
        z += (log_ndtr(z) - far) / (z + 1 / z)
    near = jnp.clip(log_p, -60, -jnp.finfo(log_p.dtype).eps)
    return jnp.where(deep, z, ndtri(jnp.exp(near)))


def _rule(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """A Korobov lattice on the unit cube, bent so that the integrand vanishes on its faces."""
    generator = 189 ** np.arange(dimensions)[:, None] % _NODES
    u = (generator * np.arange(_NODES) % _NODES + 0.5) / _NODES
    weights = (6 * u * (1 - u)).prod(0)
    return u**2 * (3 - 2 * u), np.log(weights / weights.sum())
