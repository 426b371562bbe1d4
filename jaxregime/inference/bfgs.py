"""Maximising a smooth function by dense BFGS, guarded against steps into the unknown.

One loop holds both the line search and the update, so the objective is compiled once, and each
lane of a `vmap` makes progress at every pass. A point where the objective or its gradient is not
finite counts as a step too long.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxregime.inference.em import Solution, where
from jaxregime.inference.information import Matrix
from jaxregime.numerics.arrays import Scalar, Vector
from jaxregime.numerics.linalg import einsum, outer
from jaxregime.numerics.status import Status

_LONGEST_MOVE = 0.5
_SUFFICIENT_GAIN = 1e-4
_MOST_REJECTIONS = 20


class _State(NamedTuple):
    point: Vector
    value: Scalar
    gradient: Vector
    metric: Matrix
    """The estimate of minus the inverse Hessian."""
    step: Vector
    """The move to try next."""
    rejections: Int[Array, ""]
    """In a row."""
    evaluations: Int[Array, ""]
    status: Int[Array, ""]


def maximize(
    objective: Callable[[Vector], Scalar],
    start: Vector,
    metric: Matrix,
    *,
    tolerance: float | Array,
    max_iterations: int | Array,
) -> Solution[Vector]:
    """Climb from `start`, in coordinates of order one. Works under `jit` and `vmap`.

    `metric` is a guess at minus the inverse Hessian. The search has converged when a Newton step
    would gain less than `tolerance`, both by what it has learnt of the curvature and by that guess.
    """
    evaluate = jax.value_and_grad(objective)
    eps = jnp.finfo(start.dtype).eps

    def iterate(state: _State) -> _State:
        value, gradient = evaluate(state.point + state.step)
        first = state.evaluations == 0
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        slope, gain = _dot(state.gradient, state.step), value - state.value
        rounding = 16 * eps * jnp.abs(value)
        # Once gains drown in rounding, the slope still tells whether the step overshot.
        flat_gain = (gain >= -rounding) & (jnp.abs(_dot(gradient, state.step)) < slope)
        accepted = finite & (first | (gain >= _SUFFICIENT_GAIN * slope) | flat_gain)

        moved = _move(state, value, gradient)
        state = where(accepted, moved, _retreat(state, slope, gain, metric))
        reach = jnp.maximum(tolerance, eps * jnp.abs(state.value))
        learnt, guessed = (
            einsum("i,ij,j->", state.gradient, m, state.gradient) for m in (state.metric, metric)
        )
        converged = (learnt <= 2 * reach) & (guessed <= 200 * reach)
        status = status_of(first & ~finite, converged, state.rejections >= 2 * _MOST_REJECTIONS)
        return state._replace(evaluations=state.evaluations + 1, status=status)

    def running(state: _State) -> Bool[Array, ""]:
        return (state.status == Status.ITERATION_LIMIT) & (state.evaluations <= max_iterations)

    zero, rest = jnp.zeros((), jnp.int32), jnp.zeros_like(start)
    lowest = jnp.full((), -jnp.inf, start.dtype)
    state = _State(start, lowest, rest, metric, rest, zero, zero, zero + Status.ITERATION_LIMIT)
    state = jax.lax.while_loop(running, iterate, state)
    return Solution(state.point, state.value, state.evaluations - 1, state.status)


def status_of(not_finite: Array, converged: Array, stalled: Array) -> Int[Array, ""]:
    """`ITERATION_LIMIT` while the search goes on."""
    ends = [Status.NOT_FINITE, Status.CONVERGED, Status.STALLED]
    return jnp.int32(jnp.select([not_finite, converged, stalled], ends, Status.ITERATION_LIMIT))


def _dot(a: Vector, b: Vector) -> Scalar:
    return (a * b).sum()


def _capped(step: Vector) -> Vector:
    return step / jnp.maximum(jnp.abs(step).max(initial=0) / _LONGEST_MOVE, 1)


def _move(state: _State, value: Scalar, gradient: Vector) -> _State:
    """Take the step, and learn the curvature along it."""
    step, change = state.step, state.gradient - gradient
    bend, pulled = _dot(step, change), einsum("ij,j->i", state.metric, change)
    cross = step[:, None] * pulled
    correction = (1 + _dot(change, pulled) / bend) * outer(step) - cross - cross.T
    updated = state.metric + correction / bend
    curved = bend > 1e-8 * _dot(state.gradient, step)
    metric = jnp.where(curved, updated, state.metric)
    following = einsum("ij,j->i", metric, gradient)
    # Where the objective curves upward there is nothing to learn, so stride out instead.
    stride = jnp.maximum(2 * _dot(gradient, step) / _dot(gradient, following), 1)
    following *= jnp.where(~curved & jnp.isfinite(stride), stride, 1)
    moved = state._replace(point=state.point + step, value=value, gradient=gradient, metric=metric)
    return moved._replace(step=_capped(following), rejections=jnp.zeros_like(state.rejections))


def _retreat(state: _State, slope: Scalar, gain: Scalar, guess: Matrix) -> _State:
    """Shorten the step, to the top of a parabola. If that keeps failing, forget the curvature."""
    fraction = jnp.clip(jnp.nan_to_num(slope / (2 * (slope - gain)), nan=0.25), 0.1, 0.5)
    forget = state.rejections + 1 == _MOST_REJECTIONS
    afresh = _capped(einsum("ij,j->i", guess, state.gradient))
    return state._replace(
        metric=jnp.where(forget, guess, state.metric),
        step=jnp.where(forget, afresh, fraction * state.step),
        rejections=state.rejections + 1,
    )
