"""The simulated method of moments, for any model.

A problem holds its random numbers, so every evaluation reuses them. If it also keeps its moments
smooth, their distance from the data's is an ordinary objective, which BFGS can climb.
"""

from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.inference import bfgs
from jaxregime.inference.em import Solution
from jaxregime.inference.information import Matrix, Vector, jacobian_by_one
from jaxregime.inference.mle import best_first
from jaxregime.numerics.linalg import einsum, identity_like, invert

Moments = Float[Array, " moment"]

MAX_ITERATIONS = 500
_TOLERANCE = 1e-4


class MomentProblem(Protocol):
    """A pytree, with coordinates free of constraints and of order one."""

    @property
    def periods(self) -> int: ...

    def observed(self, weights: Float[Array, " time"]) -> Moments:
        """The data's moments, with these weights on the periods. They sum to 1."""
        ...

    def simulated(self, coordinates: Vector) -> Moments: ...

    def edges(self, coordinates: Vector) -> Vector:
        """For each coordinate, the nearest value that puts the model on a boundary, or inf."""
        ...


@jax.jit
def run_smm(
    problem: MomentProblem,
    starts: Float[Array, "start coordinate"],
    max_iterations: int | Array = MAX_ITERATIONS,
) -> Solution[Float[Array, "start coordinate"]]:
    """Match the moments from every start at once, and return the results best first.

    The objective is −periods / 2 times the sum of squared gaps. The first start sets the scale of
    the steps, so it should be the best guess. Works under `jit` and `vmap`, and never raises.
    """
    target = problem.observed(_equal_weights(problem, starts))

    def objective(coordinates: Vector) -> Float[Array, ""]:
        return -problem.periods / 2 * ((problem.simulated(coordinates) - target) ** 2).sum()

    curvature = _gauss_newton(problem, jacobian_by_one(problem.simulated, starts[0]))
    metric = invert(curvature + identity_like(curvature))[0]

    def climb(start: Vector) -> Solution[Vector]:
        return bfgs.maximize(
            objective, start, metric, tolerance=_TOLERANCE, max_iterations=max_iterations
        )

    found = best_first(jax.vmap(climb)(starts))

    # The objective flattens toward a boundary, so a search that is bound for one stops short.
    def try_edge(point: Vector, index: Array) -> tuple[Vector, None]:
        moved = point.at[index].set(problem.edges(point)[index])
        as_good = objective(moved) > found.objective[0] - 10 * _TOLERANCE
        return jnp.where(as_good, moved, point), None

    best = jax.lax.scan(try_edge, found.model[0], jnp.arange(starts.shape[1]))[0]
    return Solution(found.model.at[0].set(best), found.objective, found.iterations, found.status)


@jax.jit
def scores(
    problem: MomentProblem, estimate: Vector
) -> tuple[Float[Array, "coordinate time"], Matrix]:
    """Each period's share of the objective's gradient, and the objective's curvature.

    Their sandwich is the estimate's covariance, if the periods are independent. A period's
    influence on the moments is their derivative in its weight.
    """
    slopes = jacobian_by_one(problem.simulated, estimate)
    weights = _equal_weights(problem, estimate)
    pull_back = jax.vjp(lambda w: problem.observed(w / w.sum()), weights)[1]
    return jax.lax.map(lambda slope: pull_back(slope)[0], slopes), _gauss_newton(problem, slopes)


def _equal_weights(problem: MomentProblem, like: Array) -> Float[Array, " time"]:
    return jnp.full(problem.periods, 1 / problem.periods, like.dtype)


def _gauss_newton(problem: MomentProblem, slopes: Float[Array, "coordinate moment"]) -> Matrix:
    return problem.periods * einsum("im,jm->ij", slopes, slopes)
