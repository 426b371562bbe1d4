"""The search for the jump HMM's best optimum."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from jaxregime.errors import InputError
from jaxregime.fitting.optima import distinct_optima
from jaxregime.fitting.progress import progress
from jaxregime.fitting.specification import Estimate, Optimum
from jaxregime.inference.em import Solution
from jaxregime.inference.multistart import is_sound, race
from jaxregime.models.jump_hmm.em_problem import JumpHMMProblem
from jaxregime.models.jump_hmm.local_jumps import LocalJumps
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.models.jump_hmm.starts import draw_start
from jaxregime.numerics.status import Status

if TYPE_CHECKING:
    from jaxregime.fitting.jump_hmm import JumpHMMSpecification

HEATS = 8
_ATTEMPTS = 3
MOST_JUMPS = 300

_sort_regimes = jax.jit(JumpHMM.sort_regimes)


def search(specification: "JumpHMMSpecification", x: np.ndarray) -> Estimate:
    found = _best_runs(specification, x)
    status = Status(found.status[0])
    if is_sound(found.status[0]):
        optima, cautions = distinct_optima(found, is_sound(found.status), _sort_regimes, x), ()
    else:
        optima, cautions = _stand_in(specification, x, status)
    parameters = specification.structure(x.shape[1]).n_params(specification.regimes)
    return Estimate(optima, parameters, len(x), int(found.iterations[0]), status, cautions)


def _best_runs(specification: "JumpHMMSpecification", x: np.ndarray) -> Solution[JumpHMM]:
    problem, regimes, starts = specification.problem(x), specification.regimes, specification.starts
    key = jax.random.key(specification.seed)
    with progress("Compiling and fitting", 100) as report:
        settings = specification.tolerance, specification.max_iterations, report

        def attempt(number: int) -> Solution[JumpHMM]:
            heats = range(number * HEATS, (number + 1) * HEATS)
            return race(
                problem, [draw_heat(problem, key, h, regimes, starts) for h in heats], *settings
            )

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
    keys = jax.random.split(jax.random.fold_in(key, heat), starts)
    return jax.vmap(lambda key: draw_start(problem, key, regimes))(keys)


def _stand_in(
    specification: "JumpHMMSpecification", x: np.ndarray, status: Status
) -> tuple[tuple[Optimum, ...], tuple[str, ...]]:
    """Every start degenerated. Return the next smaller model, in the shape that was asked for."""
    if specification.regimes > 1:
        smaller = dataclasses.replace(specification, regimes=specification.regimes - 1)
    elif specification.jumps:
        smaller = dataclasses.replace(specification, jumps=False, groups=(), group_names=())
    else:
        raise InputError(f"Not even one Gaussian fits these returns. {status.advice}")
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
