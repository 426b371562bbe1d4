"""Projected Newton's method as an optax optimiser, and a differentiable minimiser built on it."""

import functools
from typing import NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PyTree

from jaxregime.numerics.status import Status
from jaxregime.portfolio.constraints import Constraints, Matrix, Weights

_MAX_EVALUATIONS = 300


class ConvexLoss(Protocol):
    """A pytree. Its value is NaN or infinite outside its domain, and of order 1 or less within."""

    def derivatives(self, weights: Weights) -> tuple[Float[Array, ""], Weights, Matrix]: ...


class NewtonState(NamedTuple):
    anchor: Weights
    """The best point so far."""
    value: Float[Array, ""]
    target: Weights
    """The constrained minimum of the quadratic model at `anchor`."""
    slope: Float[Array, ""]
    """Of the loss, from `anchor` to `target`."""
    curvature: Float[Array, ""]
    fraction: Float[Array, ""]
    """How far towards `target` the current trial lies."""


def projected_newton(constraints: Constraints) -> optax.GradientTransformationExtraArgs:
    """Step to the constrained minimum of the local quadratic, and halve a step that fails.

    `update` takes the loss as `value` and its `hessian`, besides the gradient. A start outside
    the loss's domain is halved too, towards zero.
    """

    def init(params: PyTree) -> NewtonState:
        zero = jnp.zeros((), params.dtype)
        return NewtonState(jnp.zeros_like(params), zero + jnp.inf, params, zero, zero, zero + 1)

    def update(
        updates: PyTree, state: PyTree, params: PyTree = None, **loss: PyTree
    ) -> tuple[Array, NewtonState]:
        value, hessian = loss["value"], loss["hessian"]
        target = constraints.minimize_quadratic(params, updates, hessian)
        step = target - params
        slope, curvature = (updates * step).sum(), (step[:, None] * hessian * step).sum()
        advanced = NewtonState(params, value, target, slope, curvature, jnp.ones_like(value))

        required = state.value + 1e-4 * state.fraction * state.slope + jnp.finfo(value.dtype).eps
        improved = (value <= required) & jnp.isfinite(slope)
        state = optax.tree.where(improved, advanced, state._replace(fraction=state.fraction / 2))
        return state.anchor + state.fraction * (state.target - state.anchor) - params, state

    return optax.GradientTransformationExtraArgs(init, update)


class Minimum(NamedTuple):
    weights: Weights
    value: Float[Array, ""]
    residual: Float[Array, ""]
    """The largest entry of the last Newton step, which is zero only at the optimum."""

    def status(self, tolerance: float) -> Int[Array, ""]:
        failure = jnp.where(jnp.isfinite(self.residual), Status.STALLED, Status.NOT_FINITE)
        return jnp.where(self.residual <= tolerance, Status.CONVERGED, failure)


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def minimize(
    loss: ConvexLoss, constraints: Constraints, start: Weights, tolerance: float
) -> Minimum:
    """Minimise from `start`, until a Newton step is below `tolerance`.

    That last step is taken too, so the error left is about its square.
    """
    optimizer = projected_newton(constraints)

    def residual(state: NewtonState) -> Array:
        step = jnp.abs(state.target - state.anchor).max()
        return jnp.where(jnp.isfinite(state.value), step, jnp.inf)

    def step(carry: tuple) -> tuple:
        weights, state, evaluations = carry
        value, gradient, hessian = loss.derivatives(weights)
        updates, state = optimizer.update(gradient, state, weights, value=value, hessian=hessian)
        return constraints.project(weights + updates), state, evaluations + 1

    weights, state, _ = jax.lax.while_loop(
        lambda carry: (residual(carry[1]) > tolerance) & (carry[2] < _MAX_EVALUATIONS),
        step,
        (start, cast(NewtonState, optimizer.init(start)), 0),
    )
    converged = residual(state) <= tolerance
    return Minimum(
        jnp.where(converged, weights, state.anchor),
        state.value + jnp.where(converged, state.slope + state.curvature / 2, 0),
        residual(state),
    )


@minimize.defjvp
def _minimize_jvp(tolerance: float, primals: tuple, tangents: tuple) -> tuple[Minimum, Minimum]:
    """The implicit function theorem for the weights, and the envelope theorem for the value."""
    (loss, constraints, start), (loss_change, constraints_change, _) = primals, tangents
    minimum = minimize(loss, constraints, start, tolerance)
    (_, gradient, hessian), (value_change, gradient_change, _) = jax.jvp(
        lambda loss: loss.derivatives(minimum.weights), (loss,), (loss_change,)
    )
    move = constraints.sensitivity(minimum.weights, hessian, gradient_change, constraints_change)
    value_change += (gradient * move).sum()  # zero unless the cap moves
    return minimum, Minimum(move, value_change, jnp.zeros_like(minimum.residual))
