"""Maximising a costly function inside a cheap logarithmic barrier.

Along a curved barrier, plain BFGS must creep, and pays for the costly function at every step. Here
that function is replaced by a quadratic model, which is maximised with the exact barrier. Only the
result is tried on the function itself. The barrier's weight falls as the search closes in.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxregime.inference import bfgs
from jaxregime.inference.bfgs import Matrix, Scalar, Vector
from jaxregime.inference.em import Solution
from jaxregime.inference.information import jacobian
from jaxregime.numerics.linalg import einsum, outer, symmetrize
from jaxregime.numerics.status import Status

_FIRST_WEIGHT, _WEIGHT_RATIO = 3.0, 3.0
_INNER_ITERATIONS = 200
_MOST_DAMPING = 1e8


class _State(NamedTuple):
    point: Vector
    value: Scalar
    gradient: Vector
    curvature: Matrix
    """The estimate of minus the Hessian of the costly function."""
    damping: Scalar
    """Levenberg and Marquardt's: it shortens the steps while the model proves wrong."""
    weight: Scalar
    evaluations: Int[Array, ""]
    status: Int[Array, ""]


def maximize_inside(
    costly: Callable[[Vector], Scalar],
    log_barrier: Callable[[Vector], Scalar],
    start: Vector,
    metric: Matrix,
    *,
    weight: float,
    tolerance: float | Array,
    max_iterations: int | Array,
) -> Solution[Vector]:
    """Maximise `costly + weight * log_barrier`. The barrier must be NaN or −inf outside, and finite
    at `start`. `metric` is a diagonal guess at minus the inverse Hessian of `costly`."""
    guess = jnp.diag(1 / jnp.diagonal(metric))

    def iterate(state: _State) -> _State:
        first = state.evaluations == 0
        damped = state.curvature + state.damping * guess
        proposal = _best_of_model(log_barrier, state, damped, tolerance / 10)
        step = jnp.where(first, 0, proposal.model)
        value, gradient = jax.value_and_grad(costly)(state.point + step)
        relief = state.weight * (log_barrier(state.point + step) - log_barrier(state.point))
        gain, promised = value - state.value + relief, proposal.objective
        finite = jnp.isfinite(value + relief) & jnp.isfinite(gradient).all()
        accepted = finite & (first | (gain > 0))

        learnt = _learn(state.curvature, step, state.gradient - gradient)
        trusted = first | (finite & (gain > promised / 4))
        damping = jnp.where(trusted, state.damping / 3, jnp.maximum(3 * state.damping, 1e-3))
        # Damping hides part of what could be gained.
        left = jnp.where(first, jnp.inf, promised * (1 + state.damping))
        reach = jnp.maximum(tolerance, 16 * jnp.finfo(value.dtype).eps * jnp.abs(value))
        converged = (left < reach) & (state.weight <= weight)
        status = bfgs.status_of(first & ~finite, converged, damping > _MOST_DAMPING)
        lighter = jnp.maximum(state.weight / _WEIGHT_RATIO, weight)
        return _State(
            jnp.where(accepted, state.point + step, state.point),
            jnp.where(accepted, value, state.value),
            jnp.where(accepted, gradient, state.gradient),
            jnp.where(finite & jnp.isfinite(learnt).all(), learnt, state.curvature),
            damping,
            jnp.where(left < state.weight / 10, lighter, state.weight),
            state.evaluations + 1,
            status,
        )

    zero, nought = jnp.zeros((), jnp.int32), jnp.zeros((), start.dtype)
    state = _State(
        *(start, nought - jnp.inf, jnp.zeros_like(start), guess),
        *(nought, nought + _FIRST_WEIGHT, zero, zero + Status.ITERATION_LIMIT),
    )
    state = jax.lax.while_loop(
        lambda s: (s.status == Status.ITERATION_LIMIT) & (s.evaluations <= max_iterations),
        iterate,
        state,
    )
    objective = state.value + weight * log_barrier(state.point)
    return Solution(state.point, objective, state.evaluations - 1, state.status)


def _best_of_model(
    log_barrier: Callable[[Vector], Scalar],
    state: _State,
    curvature: Matrix,
    tolerance: float | Array,
) -> Solution[Vector]:
    """The best step by the quadratic model and the barrier, and the gain that they promise."""
    here = log_barrier(state.point)

    def gain(step: Vector) -> Scalar:
        slope = state.gradient - einsum("ij,j->i", curvature, step) / 2
        return (slope * step).sum() + state.weight * (log_barrier(state.point + step) - here)

    still = jnp.zeros_like(state.point)
    sizes, axes = jnp.linalg.eigh(-symmetrize(jacobian(jax.grad(gain), still)))
    metric = einsum("ik,k,jk->ij", axes, 1 / jnp.abs(sizes), axes)
    return bfgs.maximize(gain, still, metric, tolerance=tolerance, max_iterations=_INNER_ITERATIONS)


def _learn(curvature: Matrix, step: Vector, change: Vector) -> Matrix:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = einsum("ij,j->i", curvature, step)
    bend, expected_bend = (step * change).sum(), (step * expected).sum()
    share = jnp.where(bend < 0.2 * expected_bend, 0.8 * expected_bend / (expected_bend - bend), 1)
    change = share * change + (1 - share) * expected
    return curvature + outer(change) / (step * change).sum() - outer(expected) / expected_bend
