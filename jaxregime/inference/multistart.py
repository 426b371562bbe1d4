"""EM from many starts at once, driven from Python so that it can report its progress."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxregime.inference import em
from jaxregime.inference.em import EMProblem, EMState, Model, Solution
from jaxregime.numerics.status import Status

# After this many steps the objective already tells good starts from bad.
_TRIAL_STEPS = 6 * em.STEPS_A_CYCLE
_STEPS_A_REPORT = 10 * em.STEPS_A_CYCLE

_init = jax.jit(jax.vmap(em.init, in_axes=(None, 0)))
_advance = jax.jit(jax.vmap(em.advance, in_axes=(None, 0, None, None)))


def is_sound(status: ArrayLike) -> np.ndarray:
    """Whether EM ended at a usable model, converged or not."""
    return np.isin(status, [Status.CONVERGED, Status.ITERATION_LIMIT, Status.JUMP_LIMIT])


def race(
    problem: EMProblem[Model],
    heats: list[Model],
    tolerance: float,
    max_iterations: int,
    report: Callable[[int], None],
) -> Solution[Model]:
    """Give every batch of starts a short trial, then run one batch of them to the end.

    `report` is given the percentage done, half of it for the trials. The result is in NumPy,
    best first, with the unsound last.
    """
    trial = min(_TRIAL_STEPS, max_iterations)
    states = []
    for heat in heats:
        states.append(jax.device_get(_advance(problem, _init(problem, heat), tolerance, trial)))
        report(50 * len(states) // len(heats))
    lanes = len(states[0].running)
    state = jax.tree.map(lambda *parts: np.concatenate(parts), *states)
    state = _ranked(state, _finalists(lanes, lanes * len(heats)))
    steps = trial
    while np.any(state.running) and steps < max_iterations:
        report(100 - 50 * int(np.sum(state.running)) // lanes)
        steps = min(steps + _STEPS_A_REPORT, max_iterations)
        state = jax.device_get(_advance(problem, jax.device_put(state), tolerance, steps))
    return _ranked(state, np.arange(lanes)).solution


def _finalists(lanes: int, entrants: int) -> np.ndarray:
    """The places that go on: the leaders, to find the best optimum, and a spread of the better
    half, to find its rivals."""
    leaders = (lanes + 1) // 2
    others = np.linspace(leaders, max(entrants // 2, lanes) - 1, lanes - leaders)
    return np.concatenate([np.arange(leaders), others.round().astype(int)])


def _ranked(state: EMState[Model], places: np.ndarray) -> EMState[Model]:
    solution = state.solution
    order = np.lexsort((-solution.objective, ~is_sound(solution.status)))
    return jax.tree.map(lambda leaf: leaf[order[places]], state)
