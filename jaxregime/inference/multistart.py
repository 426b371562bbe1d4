"""EM from many starts: each gets a short trial, and a few of them then run to the end."""

from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from jaxregime.inference import em
from jaxregime.inference.batches import Batch
from jaxregime.inference.em import EMProblem, EMState, Model, Solution
from jaxregime.inference.lanes import pick
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.status import Status

# After this many steps the objective already tells good starts from bad.
_TRIAL_STEPS = 6 * em.STEPS_A_CYCLE
_STEPS_A_REPORT = 30 * em.STEPS_A_CYCLE
_STARTS_A_CALL = 2

_init = quick_jit(jax.vmap(em.init, in_axes=(None, 0)))


def is_sound(status: ArrayLike) -> PyTree:
    """Whether EM ended at a usable model, converged or not."""
    # NumPy is slow to compare an array with a member of an enum.
    unfinished = (status == int(Status.ITERATION_LIMIT)) | (status == int(Status.JUMP_LIMIT))
    return (status == int(Status.CONVERGED)) | unfinished


def run_starts(
    problem: EMProblem[Model],
    rounds: list[Model],
    tolerance: float,
    max_iterations: int,
    report: Callable[[int], None],
    lanes: int | None = None,
) -> Solution[Model]:
    """On this host's cores and devices. As many starts finish as one of the `rounds` holds.
    With `lanes`, only so many of each take part.

    `report` is given the percentage done, half of it for the trials. The result is in NumPy,
    best first, with the unsound last.
    """
    states = pick(jax.device_get([_init(problem, each) for each in rounds]), np.s_[:lanes])
    lanes, steps = len(states[0].running), min(_TRIAL_STEPS, max_iterations)

    def batch(states: EMState[Model], until: int) -> Batch:
        shared = problem, tolerance, until
        return Batch(_advance, shared, states, in_turn=_STARTS_A_CALL, together=lanes, hosts=False)

    state = jax.tree.map(lambda *parts: np.concatenate(parts), *states)
    state = batch(state, steps).run(lambda done: report(50 * done // (lanes * len(rounds))))
    state = _ranked(state, _finalists(lanes, lanes * len(rounds)), np)
    while np.any(state.running) and steps < max_iterations:
        report(100 - 50 * int(np.sum(state.running)) // lanes)
        steps = min(steps + _STEPS_A_REPORT, max_iterations)
        state = batch(state, steps).run()
    return _ranked(state, np.arange(lanes), np).solution


def run_starts_traced(
    problem: EMProblem[Model],
    starts: Model,
    lanes: int,
    tolerance: float | Array,
    max_iterations: int | Array,
) -> Solution[Model]:
    """The same search as one program, with all the rounds' `starts` stacked."""

    def advance(states: EMState[Model], until: int | Array) -> EMState[Model]:
        return over_lanes(lambda state: em.advance(problem, state, tolerance, until), states)

    state = jax.vmap(em.init, in_axes=(None, 0))(problem, starts)
    if (tried := len(state.running)) > lanes:
        state = advance(state, jnp.minimum(_TRIAL_STEPS, max_iterations))
        state = _ranked(state, _finalists(lanes, tried), jnp)
    return _ranked(advance(state, max_iterations), np.arange(lanes), jnp).solution


def _advance(shared: tuple[EMProblem[Model], float, int], state: EMState[Model]) -> EMState[Model]:
    return em.advance(shared[0], state, *shared[1:])


def _finalists(lanes: int, tried: int) -> np.ndarray:
    """The places that go on: the leaders, to find the best optimum, and a spread of the better
    half, to find its rivals."""
    leaders = (lanes + 1) // 2
    others = np.linspace(leaders, max(tried // 2, lanes) - 1, lanes - leaders)
    return np.concatenate([np.arange(leaders), others.round().astype(int)])


def _ranked(state: EMState[Model], places: np.ndarray, arrays: ModuleType) -> EMState[Model]:
    solution = state.solution
    if len(solution.status) == 1:
        return state
    order = arrays.lexsort((-solution.objective, ~is_sound(solution.status)))
    return jax.tree.map(lambda leaf: leaf[order[places]], state)
