"""Refitting the jump HMM. Every trial, search and warm start runs one compiled program."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from jaxregime.backtesting.past import Past, Window
from jaxregime.backtesting.refits.search import Peak, peak, rank
from jaxregime.fitting.jump_hmm import JumpHMMSpecification
from jaxregime.fitting.jump_hmm_search import HEATS, MOST_JUMPS, draw_heat
from jaxregime.inference import em
from jaxregime.models.jump_hmm.em_problem import DEFAULT_MAX_JUMPS
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.models.jump_hmm.structure import EqualMeans
from jaxregime.numerics.status import Status

_TOLERANCE, _MAX_ITERATIONS = 1e-6, 20_000
_TRIAL_STEPS = 6 * em.STEPS_A_CYCLE


@dataclasses.dataclass(frozen=True)
class JumpHMMClimber:
    """A peak's `restart` is the cut-off on the number of jumps."""

    regimes: int = 2
    jumps: bool = True
    shrinkage: float = 3.0
    starts: int = 8
    equal_means: EqualMeans = None
    has_rivals = True

    @property
    def specification(self) -> JumpHMMSpecification:
        model = self.regimes, self.jumps, self.shrinkage
        rest = (), (), self.equal_means, _TOLERANCE, _MAX_ITERATIONS
        return JumpHMMSpecification(*model, self.starts, 0, *rest)

    @property
    def name(self) -> str:
        return self.specification.name

    def check_size(self, returns: pd.DataFrame) -> None:
        self.specification.check_size(returns)

    def search(self, past: Past) -> list[Peak]:
        """The starts are those of `fit_jump_hmm` with the same seed."""
        window, trials = past._padded(), []
        for heat in range(HEATS):
            starts = jax.device_get(_draw(self.specification, window, past.seed, heat))
            for lane in range(self.starts):
                start = jax.tree.map(lambda leaf, lane=lane: leaf[lane], starts)
                trials.append(self._run(window, start, DEFAULT_MAX_JUMPS, _TRIAL_STEPS))
        leaders = sorted(trials, key=lambda trial: rank(trial)[1:])[-self.starts :]
        return [self._finish(window, trial["model"], DEFAULT_MAX_JUMPS) for trial in leaders]

    def climb(self, past: Past, previous: Peak) -> Peak:
        # The fitted first regime is all but certain, and EM could not revise it.
        even = np.full(self.regimes, 1 / self.regimes)
        start = eqx.tree_at(lambda model: model.initial, previous["model"], even)
        return self._finish(past._padded(), start, previous["restart"])

    def _finish(self, window: Window, start: JumpHMM, max_jumps: int) -> Peak:
        found = self._run(window, start, max_jumps, _MAX_ITERATIONS)
        if found["status"] == Status.JUMP_LIMIT and max_jumps < MOST_JUMPS:
            return self._finish(window, found["model"], 2 * max_jumps + 1)
        return found

    def _run(self, window: Window, start: JumpHMM, max_jumps: int, steps: int) -> Peak:
        found = _run_em(self.specification, max_jumps, window, start, steps)
        return peak(found, found.model, max_jumps)


@jax.jit(static_argnums=0)
def _draw(specification: JumpHMMSpecification, window: Window, seed: Any, heat: int) -> JumpHMM:
    problem, key = specification.problem(window.rows, mask=window.mask), jax.random.key(seed)
    return draw_heat(problem, key, heat, specification.regimes, specification.starts)


@jax.jit(static_argnums=(0, 1))
def _run_em(
    specification: JumpHMMSpecification, max_jumps: int, window: Window, start: JumpHMM, steps: int
) -> em.Solution[JumpHMM]:
    problem = specification.problem(window.rows, max_jumps, window.mask)
    return em.run_em(problem, start, tolerance=specification.tolerance, max_iterations=steps)
