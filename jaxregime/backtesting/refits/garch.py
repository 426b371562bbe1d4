"""Refitting MMSG and GARJI by BFGS."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.backtesting.past import Past, Window
from jaxregime.backtesting.refits.garji import RareJumpsSpecification
from jaxregime.backtesting.refits.search import Peak, peak
from jaxregime.fitting import garch
from jaxregime.fitting.mmsg import MMSGSpecification
from jaxregime.inference import mle
from jaxregime.inference.em import Solution

Specification = MMSGSpecification | RareJumpsSpecification


@dataclasses.dataclass(frozen=True)
class GARCHClimber:
    """A peak's `restart` is its coordinates. They are in units of the window, which barely move."""

    specification: Specification
    has_rivals = True

    @property
    def name(self) -> str:
        return self.specification.name

    def check_size(self, returns: pd.DataFrame) -> None:
        garch.check_size(self.name, returns, self.specification.problem(returns.to_numpy()).size)

    def search(self, past: Past) -> list[Peak]:
        window = past._padded()
        starts = np.asarray(_draw(self.specification, window, past.seed))
        return [self._run(window, start) for start in starts]

    def climb(self, past: Past, previous: Peak) -> Peak:
        return self._run(past._padded(), previous["restart"])

    def _run(self, window: Window, start: np.ndarray) -> Peak:
        return peak(*_run_mle(self.specification, window, start))


def _problem(specification: Specification, window: Window) -> Any:
    return dataclasses.replace(specification.problem(window.rows), mask=window.mask)


@jax.jit(static_argnums=0)
def _draw(specification: Specification, window: Window, seed: Any) -> Array:
    numbers: Any = np.arange(specification.starts)
    return garch.draw_starts(_problem(specification, window), jax.random.key(seed), numbers)


@jax.jit(static_argnums=0)
def _run_mle(
    specification: Specification, window: Window, start: Any
) -> tuple[Solution[Array], Any, Array]:
    problem = _problem(specification, window)
    found = mle.run_mle(problem, start, specification.max_iterations)
    return found, problem.model(found.model), mle.off_edge(problem, found.model)
