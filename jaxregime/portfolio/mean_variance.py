"""Points on the mean-variance frontier. `excess` is the expected return less that of cash.

Each gives NaN unless the covariance is positive definite.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxregime.numerics.arrays import Scalar
from jaxregime.portfolio.constraints import Constraints, Matrix, Weights

# How far, as a logarithm, a cap can move the risk tolerance that meets a target.
_SEARCH_RANGE = 16.0


@jax.jit(static_argnums=1)
def minimum_variance(cov: Matrix, short_sales: bool) -> Weights:
    """The least risky weights that sum to 1."""
    equal = jnp.full(len(cov), 1 / len(cov), cov.dtype)
    constraints = Constraints(jnp.ones((), cov.dtype), short_sales, fully_invested=True)
    return constraints.minimize_quadratic(equal, (cov * equal).sum(1), cov)


@jax.jit
def efficient(excess: Weights, cov: Matrix, tolerance: Scalar, constraints: Constraints) -> Weights:
    """The best of w · excess − w′ cov w / (2 tolerance)."""
    return constraints.minimize_quadratic(jnp.zeros_like(excess), -tolerance * excess, cov)


@jax.jit
def for_return(excess: Weights, cov: Matrix, target: Scalar, constraints: Constraints) -> Weights:
    """The least variance with an excess return of `target` or more; failing that, the most
    return."""
    return _reach(lambda w: (w * excess).sum(), jnp.maximum(target, 0), excess, cov, constraints)


@jax.jit
def for_volatility(
    excess: Weights, cov: Matrix, target: Scalar, constraints: Constraints
) -> Weights:
    """The most return with a standard deviation of `target` or less."""
    return _reach(
        lambda w: jnp.sqrt((w[:, None] * cov * w).sum()), target, excess, cov, constraints
    )


def _reach(
    measure: Callable[[Weights], Scalar],
    target: Scalar,
    excess: Weights,
    cov: Matrix,
    constraints: Constraints,
) -> Weights:
    """`measure` rises along the frontier, and in proportion to the weights until the cap binds."""
    one = jnp.ones_like(target)
    direction = efficient(excess, cov, one, Constraints(None, constraints.short_sales))
    tolerance = jnp.where(measure(direction) == 0, 0, target / measure(direction))
    uncapped = tolerance * direction
    if constraints.max_leverage is None:
        return uncapped

    def at(shift: Scalar) -> Weights:
        return efficient(excess, cov, tolerance * jnp.exp(shift), constraints)

    def halve(_: int, bounds: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (bounds[0] + bounds[1]) / 2
        beyond = measure(at(middle)) > target
        return jnp.where(beyond, bounds[0], middle), jnp.where(beyond, middle, bounds[1])

    def capped() -> Weights:
        widest = -_SEARCH_RANGE * one, _SEARCH_RANGE * one
        return constraints.project(at(jax.lax.fori_loop(0, 45, halve, widest)[0]))

    return jax.lax.cond(uncapped.sum() > constraints.max_leverage, capped, lambda: uncapped)
