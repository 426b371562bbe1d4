"""The search for the jump HMM's best optimum."""

import dataclasses
import functools
from typing import Protocol

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxregime.inference.em import Solution
from jaxregime.inference.lanes import on_every_core, stack
from jaxregime.inference.multistart import is_sound, run_starts, run_starts_traced
from jaxregime.models.jump_hmm.em_problem import JumpHMMProblem
from jaxregime.models.jump_hmm.local_jumps import Groups, LocalJumps
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.models.jump_hmm.starts import draw_start
from jaxregime.numerics import markov
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.padding import Mask, masked
from jaxregime.numerics.status import Status
from jaxregime.results.progress import progress

_ATTEMPTS = 3
_MOST_JUMPS = 300


class Settings(Protocol):
    """Those of `estimators.JumpHMM` that steer the search."""

    @property
    def regimes(self) -> int: ...
    @property
    def starts(self) -> int: ...
    @property
    def trials(self) -> int: ...
    @property
    def seed(self) -> int: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def max_iterations(self) -> int: ...

    def _problem(
        self, returns: PyTree, max_jumps: int = ..., mask: Mask = ...
    ) -> JumpHMMProblem: ...


def first_round(
    settings: Settings, key: Array, x: Array, mask: Mask
) -> tuple[Solution[JumpHMM], Array]:
    """The first attempt of `best_runs` as one program: sorted models, and their log-likelihoods."""
    problem, starts = settings._problem(x, mask=mask), settings.starts
    keys = jax.vmap(lambda round_: _keys(key, round_, starts))(np.arange(settings.trials))
    drawn = over_lanes(lambda key: draw_start(problem, key, settings.regimes), keys.ravel())
    limits = settings.tolerance, settings.max_iterations
    found = run_starts_traced(problem, drawn, starts, *limits)

    def log_likelihood(model: JumpHMM) -> Array:
        emissions = masked(model._emissions().log_density(problem.sample.panel)[0], mask)
        return markov.log_likelihood(model.initial, model.transition, emissions.T)

    # With no jumps, nothing is penalised and no sum is cut short.
    levels = over_lanes(log_likelihood, found.model) if problem.structure.jumps else found.objective
    return dataclasses.replace(found, model=jax.vmap(JumpHMM.sort_regimes)(found.model)), levels


def best_runs(
    settings: Settings, x: np.ndarray, mask: Mask, warm: JumpHMM | None
) -> Solution[JumpHMM]:
    """In NumPy, best first."""
    problem, regimes, starts = settings._problem(x, mask=mask), settings.regimes, settings.starts
    key = jax.random.key(settings.seed)
    with progress("Compiling and fitting", 100) as report:
        limits = settings.tolerance, settings.max_iterations, report

        def attempt(number: int) -> Solution[JumpHMM]:
            rounds = range(number * settings.trials, (number + 1) * settings.trials)
            drawn = on_every_core(lambda h: _draw_round(problem, key, h, regimes, starts), rounds)
            return run_starts(problem, jax.device_get(drawn), *limits)

        if warm is None:
            found = attempt(0)
            for number in range(1, _ATTEMPTS):
                found = found if is_sound(found.status[0]) else attempt(number)
        else:  # It fills a whole round, so that it needs no program of its own.
            found = run_starts(problem, [stack([restart(warm)] * starts, np)], *limits, lanes=1)
        while (found.status == Status.JUMP_LIMIT).any() and problem.max_jumps < _MOST_JUMPS:
            problem, before = settings._problem(x, 2 * problem.max_jumps + 1, mask), found
            found = run_starts(problem, [before.model], *limits)
            found = eqx.tree_at(
                lambda s: s.iterations, found, found.iterations + before.iterations[0]
            )
    return found


@functools.partial(quick_jit, static_argnums=(3, 4))
def _draw_round(
    problem: JumpHMMProblem, key: Array, round_: int, regimes: int, starts: int
) -> JumpHMM:
    return jax.vmap(lambda key: draw_start(problem, key, regimes))(_keys(key, round_, starts))


def _keys(key: Array, round_: int | Array, starts: int) -> Array:
    return jax.random.split(jax.random.fold_in(key, round_), starts)


def restart(model: JumpHMM) -> JumpHMM:
    """The fitted first regime is all but certain, and EM could not revise it."""
    return eqx.tree_at(lambda m: m.initial, model, np.full(model.regimes, 1 / model.regimes))


def widen(model: JumpHMM, regimes: int, groups: Groups) -> JumpHMM:
    """The same distribution of returns, with one more regime, or else with idle local jumps."""
    if regimes == model.regimes:
        shape = (1, len(groups), model.assets, model.assets)
        local = LocalJumps(groups, *(np.zeros(shape[:ndim]) for ndim in (2, 3, 4)))
        return dataclasses.replace(model, local_jumps=local if groups else None)
    twinned = model._take_regimes(np.array([0, *range(model.regimes)]))
    share = np.where(np.arange(twinned.regimes) < 2, 0.5, 1)
    chain = twinned.initial * share, twinned.transition * share
    return eqx.tree_at(lambda m: (m.initial, m.transition), twinned, chain)
