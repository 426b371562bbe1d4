"""Asymptotic covariances of an estimate, by automatic differentiation."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxregime.numerics.arrays import Vector
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import diagonal, einsum, outer, restrict, symmetrize

Matrix = Float[Array, "coordinate coordinate"]

_DIRECTIONS_AT_ONCE = 16


class Likelihood(Protocol):
    """A model's likelihood on one sample, in coordinates free of constraints. It is a pytree."""

    def model(self, coordinates: Vector) -> PyTree: ...

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        """What the estimate maximised: the log-likelihood, less any penalty."""
        ...

    def log_likelihoods(self, coordinates: Vector) -> Float[Array, " time"]:
        """Of each period, given those before it."""
        ...


class Covariance(NamedTuple):
    matrix: Matrix
    """Zero along the coordinates that are held, and along the `flat` directions."""
    flat: Matrix
    """Its non-zero columns are directions in which the objective is not curved downward."""


def jacobian(function: Callable[[Vector], Array], at: Vector) -> Float[Array, "coordinate out"]:
    """Forward mode, a few directions at a time, so that memory stays flat in their number."""
    size = min(_DIRECTIONS_AT_ONCE, len(at))
    directions = jnp.arange(len(at) + -len(at) % size)

    def derivative(index: Array) -> Array:
        return jax.jvp(function, (at,), (jax.nn.one_hot(index, len(at), dtype=at.dtype),))[1]

    return jax.lax.map(derivative, directions, batch_size=size)[: len(at)]


def jacobian_by_one(function: Callable[[Vector], Array], at: Vector) -> Array:
    """The same, one direction at a time, for a function where each is large. There may be none."""
    return jax.lax.map(jax.linearize(function, at)[1], jnp.eye(len(at), dtype=at.dtype))


@quick_jit
def curvature(likelihood: Likelihood, estimate: Vector) -> Matrix:
    """The observed information: minus the Hessian of the objective."""
    return -symmetrize(jacobian(jax.grad(likelihood.objective), estimate))


@quick_jit
def scores(likelihood: Likelihood, estimate: Vector) -> Float[Array, "coordinate time"]:
    """The gradient of each period's log-likelihood."""
    return jacobian(likelihood.log_likelihoods, estimate)


@quick_jit
def covariance(
    curvature: Matrix, held: Bool[Array, " coordinate"], score_products: Matrix | None = None
) -> Covariance:
    """The inverse information; with `score_products`, White's sandwich.

    `held` coordinates, such as those on a boundary, are treated as known.
    """
    curvature = restrict(curvature, ~held)
    size = jnp.abs(diagonal(curvature))
    scale = jnp.where(size > 0, jax.lax.rsqrt(size), 1)
    values, vectors = jnp.linalg.eigh(curvature * outer(scale))
    curved = values > jnp.finfo(values.dtype).eps ** 0.5
    vectors *= jnp.where(held, 0, scale)[:, None]
    inverse = einsum("ik,k,jk->ij", vectors, jnp.where(curved, 1 / values, 0), vectors)
    if score_products is not None:
        inverse = einsum("ij,jk,kl->il", inverse, restrict(score_products, ~held), inverse)
    return Covariance(inverse, jnp.where(curved, 0, vectors))
