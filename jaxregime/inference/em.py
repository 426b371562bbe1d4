"""Expectation-maximisation for any model, accelerated by SQUAREM (Varadhan and Roland, 2008).

A cycle takes two EM steps, extrapolates along them, and keeps the result only if it is sound and
no worse. So the objective never falls.
"""

from typing import Generic, NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxregime.numerics.status import Status

Model = TypeVar("Model")

STEPS_A_CYCLE = 3
_QUIET_CYCLES = 3


class EMProblem(Protocol[Model]):
    """A model's objective on one sample. It must be a pytree."""

    def step(self, model: Model) -> tuple[Float[Array, ""], Model, Int[Array, ""]]:
        """The objective at `model`, the next model, and the `Status` if EM stopped at `model`."""
        ...

    def encode(self, model: Model) -> PyTree:
        """The parameters as a pytree free of units and of constraints, to extrapolate in."""
        ...

    def decode(self, coordinates: PyTree) -> Model: ...


class Solution(eqx.Module, Generic[Model]):
    model: Model
    """The best sound model that was reached."""
    objective: Float[Array, ""]
    """The log-likelihood of `model`, less any penalty."""
    iterations: Int[Array, ""]
    status: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status == Status.CONVERGED


class EMState(NamedTuple, Generic[Model]):
    solution: Solution[Model]
    proposal: Model
    """The model to evaluate next."""
    max_step: Float[Array, ""]
    quiet_cycles: Int[Array, ""]
    running: Bool[Array, ""]


def init(problem: EMProblem[Model], start: Model) -> EMState[Model]:
    start = problem.decode(problem.encode(start))
    dtype = jax.tree.leaves(start)[0].dtype
    zero = jnp.zeros((), jnp.int32)
    solution = Solution(start, jnp.full((), -jnp.inf, dtype), zero, zero + Status.ITERATION_LIMIT)
    return EMState(solution, start, jnp.full((), 4, dtype), zero, jnp.ones((), bool))


def cycle(
    problem: EMProblem[Model], state: EMState[Model], tolerance: float | Array
) -> EMState[Model]:
    """One SQUAREM cycle. A state that has stopped is returned unchanged."""

    def step(carry: tuple[EMState[Model], Model], phase: Array) -> tuple[tuple, None]:
        """All three phases share this body, so the model's step is compiled once."""
        (best, proposal, max_step, quiet_cycles, running), fallback = carry
        objective, updated, status = problem.step(proposal)
        # A collapse can go from a sound model to NaN in one step. Any other NaN has no known cause.
        collapsed = (status == Status.COLLAPSED_REGIME) & jnp.isfinite(best.objective)
        status = jnp.where(jnp.isfinite(objective) | collapsed, status, Status.NOT_FINITE)
        status = status.astype(jnp.int32)
        sound = (status == Status.CONVERGED) | (status == Status.JUMP_LIMIT)
        extrapolated = phase == 2
        accepted = running & sound & (~extrapolated | (objective >= best.objective))
        failed = running & ~sound & ~extrapolated

        following, length = jax.lax.cond(
            phase == 1,
            lambda: _extrapolate(problem, best.model, proposal, updated, max_step),
            lambda: (where(accepted, updated, fallback), jnp.zeros_like(max_step)),
        )
        growth = jnp.select([length == max_step, extrapolated & ~accepted], [2, 0.25], 1)
        max_step *= growth.astype(max_step.dtype)
        best = Solution(
            where(accepted, proposal, best.model),
            jnp.where(accepted, objective, best.objective),
            best.iterations + running,
            jnp.where(accepted | failed, status, best.status),
        )
        state = EMState(best, following, jnp.maximum(max_step, 2), quiet_cycles, running & ~failed)
        return (state, updated), None

    after = jax.lax.scan(step, (state, state.proposal), jnp.arange(STEPS_A_CYCLE))[0][0]
    best = after.solution
    rounding = 4 * jnp.finfo(best.objective.dtype).eps * jnp.abs(best.objective)
    quiet = best.objective - state.solution.objective <= tolerance + rounding
    quiet_cycles = jnp.where(quiet, state.quiet_cycles + 1, 0)
    running = after.running & (quiet_cycles < _QUIET_CYCLES)
    status = jnp.where(running, Status.ITERATION_LIMIT, best.status).astype(jnp.int32)
    best = Solution(best.model, best.objective, best.iterations, status)
    return EMState(best, after.proposal, after.max_step, quiet_cycles, running)


@jax.jit
def advance(
    problem: EMProblem[Model], state: EMState[Model], tolerance: float | Array, until: int | Array
) -> EMState[Model]:
    """Run whole cycles until EM stops, or has taken `until` steps in all."""
    return jax.lax.while_loop(
        lambda state: state.running & (state.solution.iterations < until),
        lambda state: cycle(problem, state, tolerance),
        state,
    )


def run_em(
    problem: EMProblem[Model],
    start: Model,
    *,
    tolerance: float | Array = 1e-6,
    max_iterations: int | Array = 10_000,
) -> Solution[Model]:
    """Climb to a local optimum by expectation-maximisation (EM).

    It works under `jit` and `vmap`, and reports failure through a status, never an exception.

    Args:
        problem: The sample and its objective, such as `JumpHMMProblem(returns)`.
        start: The model to start from.
        tolerance: EM has converged once three cycles in a row each gain less than this in the
            objective.
        max_iterations: The most EM steps to take.

    Returns:
        A solution with the best `model`, its `objective`, the `iterations`, a `status` that
        `Status` explains, and whether it `converged`.
    """
    return advance(problem, init(problem, start), tolerance, max_iterations).solution


def _extrapolate(
    problem: EMProblem[Model], first: Model, second: Model, third: Model, longest: Array
) -> tuple[Model, Array]:
    unravel = ravel_pytree(problem.encode(first))[1]
    path = jax.tree.map(lambda *models: jnp.stack(models), first, second, third)
    a, b, c = jax.vmap(lambda model: ravel_pytree(problem.encode(model))[0])(path)
    speed, bend = b - a, c - 2 * b + a
    length = jnp.clip(jnp.nan_to_num(jnp.linalg.norm(speed) / jnp.linalg.norm(bend)), 1, longest)
    return problem.decode(unravel(a + 2 * length * speed + length**2 * bend)), length


def where(condition: Array, if_true: Model, if_false: Model) -> Model:
    """`jnp.where`, leaf by leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
