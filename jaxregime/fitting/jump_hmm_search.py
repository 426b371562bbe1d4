"""The search for the jump HMM's best optimum."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxregime.errors import InputError
from jaxregime.fitting.optima import distinct_optima, merge_runs, scored
from jaxregime.fitting.progress import progress
from jaxregime.fitting.specification import Estimate, Optimum
from jaxregime.inference.em import Solution
from jaxregime.inference.lanes import on_every_core, pick
from jaxregime.inference.multistart import is_sound, race, traced_race
from jaxregime.models.jump_hmm.em_problem import JumpHMMProblem
from jaxregime.models.jump_hmm.local_jumps import LocalJumps
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.models.jump_hmm.starts import draw_start
from jaxregime.models.jump_hmm.structure import Structure
from jaxregime.numerics import markov
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.padding import Mask, masked
from jaxregime.numerics.status import Status

if TYPE_CHECKING:
    from jaxregime.fitting.jump_hmm import JumpHMMSpecification

HEATS = 8
_ATTEMPTS = 3
MOST_JUMPS = 300

_sort_regimes = quick_jit(JumpHMM.sort_regimes)
_count_parameters = functools.lru_cache(Structure.n_params)  # once a batch, not once a sample


def search(specification: "JumpHMMSpecification", x: np.ndarray) -> Estimate:
    found = _best_runs(specification, x)
    if is_sound(found.status[0]):
        optima = distinct_optima(found, is_sound(found.status), _sort_regimes, x)
        return _estimate(specification, x.shape, found, optima)
    return _estimate(specification, x.shape, found, *_stand_in(specification, x, found.status[0]))


def first_round(
    specification: "JumpHMMSpecification", key: Any, x: Array, mask: Mask
) -> tuple[Solution[JumpHMM], Array]:
    """The first attempt of `search` as one program: sorted models, and their log-likelihoods."""
    problem, starts = specification.problem(x, mask=mask), specification.starts
    keys = jax.vmap(lambda heat: _keys(key, heat, starts))(np.arange(specification.trials))
    entrants = over_lanes(lambda key: draw_start(problem, key, specification.regimes), keys.ravel())
    limits = specification.tolerance, specification.max_iterations
    found = traced_race(problem, entrants, starts, *limits)

    def log_likelihood(model: JumpHMM) -> Array:
        emissions = masked(model._emissions().log_density(problem.sample.panel)[0], mask)
        return markov.log_likelihood(model.initial, model.transition, emissions.T)

    # With no jumps, nothing is penalised and no sum is cut short.
    levels = over_lanes(log_likelihood, found.model) if specification.jumps else found.objective
    return dataclasses.replace(found, model=jax.vmap(JumpHMM.sort_regimes)(found.model)), levels


def conclude(
    specification: "JumpHMMSpecification", shape: Any, found: Solution[JumpHMM], levels: np.ndarray
) -> Estimate | None:
    def finish(lane: int) -> Optimum:
        model = pick(found.model, lane)
        return scored(model, levels[lane], found.status[lane], found.objective[lane])

    sound = is_sound(found.status)
    if not sound[0] or Status.JUMP_LIMIT in found.status.tolist():
        return None
    return _estimate(specification, shape, found, merge_runs(found, sound, finish))


def _estimate(
    specification: "JumpHMMSpecification",
    shape: tuple[int, ...],
    found: Solution[JumpHMM],
    optima: tuple[Optimum, ...],
    cautions: tuple[str, ...] = (),
) -> Estimate:
    parameters = _count_parameters(specification.structure(shape[1]), specification.regimes)
    ending = int(found.iterations[0]), Status(int(found.status[0]))
    return Estimate(optima, parameters, shape[0], *ending, cautions)


def _best_runs(specification: "JumpHMMSpecification", x: np.ndarray) -> Solution[JumpHMM]:
    problem, regimes, starts = specification.problem(x), specification.regimes, specification.starts
    key = jax.random.key(specification.seed)
    with progress("Compiling and fitting", 100) as report:
        settings = specification.tolerance, specification.max_iterations, report

        def attempt(number: int) -> Solution[JumpHMM]:
            heats = range(number * specification.trials, (number + 1) * specification.trials)
            drawn = on_every_core(lambda h: _draw_heat(problem, key, h, regimes, starts), heats)
            return race(problem, jax.device_get(drawn), *settings)

        found = attempt(0)
        for number in range(1, _ATTEMPTS):
            found = found if is_sound(found.status[0]) else attempt(number)
        while (found.status == Status.JUMP_LIMIT).any() and problem.max_jumps < MOST_JUMPS:
            problem, before = specification.problem(x, 2 * problem.max_jumps + 1), found
            found = race(problem, [before.model], *settings)
            found = eqx.tree_at(
                lambda s: s.iterations, found, found.iterations + before.iterations[0]
            )
    return found


@jax.jit(static_argnums=(3, 4))
def draw_heat(problem: JumpHMMProblem, key: Any, heat: int, regimes: int, starts: int) -> JumpHMM:
    return jax.vmap(lambda key: draw_start(problem, key, regimes))(_keys(key, heat, starts))


_draw_heat = quick_jit(draw_heat, static_argnums=(3, 4))


def _keys(key: Any, heat: Any, starts: int) -> Array:
    return jax.random.split(jax.random.fold_in(key, heat), starts)


def _stand_in(
    specification: "JumpHMMSpecification", x: np.ndarray, status: Any
) -> tuple[tuple[Optimum, ...], tuple[str, ...]]:
    """Every start degenerated. Return the next smaller model, in the shape that was asked for."""
    if specification.regimes > 1:
        smaller = dataclasses.replace(specification, regimes=specification.regimes - 1)
    elif specification.jumps:
        smaller = dataclasses.replace(specification, jumps=False, groups=(), group_names=())
    else:
        raise InputError(f"Not even one Gaussian fits these returns. {Status(status).advice}")
    estimate = search(smaller, x)
    best = estimate.optima[0]
    widen = _repeat_calmest if specification.regimes > 1 else _with_idle_groups
    model = jax.device_get(widen(best.model, specification))
    caution = (
        f"No start gave a sound {specification.name}. The result is the {smaller.name} instead"
        + (", with its calmest regime repeated." if specification.regimes > 1 else ".")
    )
    return (dataclasses.replace(best, model=model, converged=False),), (caution, *estimate.cautions)


def _repeat_calmest(model: JumpHMM, _: "JumpHMMSpecification") -> JumpHMM:
    """One more regime, with the same distribution of returns."""
    twinned = model._take_regimes(np.array([0, *range(model.regimes)]))
    share = np.where(np.arange(twinned.regimes) < 2, 0.5, 1)
    chain = twinned.initial * share, twinned.transition * share
    return eqx.tree_at(lambda m: (m.initial, m.transition), twinned, chain)


def _with_idle_groups(model: JumpHMM, specification: "JumpHMMSpecification") -> JumpHMM:
    """A Gaussian model, with the fields for any local jumps set to zero."""
    shape = (1, len(specification.groups), model.assets, model.assets)
    local = LocalJumps(specification.groups, *(np.zeros(shape[:ndim]) for ndim in (2, 3, 4)))
    return dataclasses.replace(model, local_jumps=local if specification.groups else None)
