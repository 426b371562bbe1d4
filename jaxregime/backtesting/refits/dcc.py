"""Refitting DCC, in its two stages."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.backtesting.past import Past, Window
from jaxregime.backtesting.refits.search import Peak, off_edge, peak
from jaxregime.errors import InputError
from jaxregime.fitting import dcc, gjr
from jaxregime.fitting.dcc import DCCSpecification
from jaxregime.inference import mle
from jaxregime.inference.em import Solution
from jaxregime.models.dcc.likelihood import DiagonalLikelihood, ScalarLikelihood
from jaxregime.models.dcc.model import DCC
from jaxregime.models.gjr.model import GJR

_SHRINK, _MOST_SHRINKS = 0.999, 2_000


@dataclasses.dataclass(frozen=True)
class DCCClimber:
    """A peak's `restart` holds the coordinates of each stage. The margins and the scalar model are
    cheap, so their usual starts always run beside the warm one. A start of NaN ends at once."""

    specification: DCCSpecification
    has_rivals = False

    @property
    def name(self) -> str:
        return self.specification.name

    def check_size(self, returns: pd.DataFrame) -> None:
        if returns.shape[1] < 2:
            raise InputError("DCC models correlation, so it needs at least two columns.")
        self.specification.check_size(returns)

    def search(self, past: Past) -> list[Peak]:
        window = past._padded()
        size = self.specification.margins.problem(window.rows).size
        return [self._run(window, np.full(size, np.nan), None)]

    def climb(self, past: Past, previous: Peak) -> Peak:
        return self._run(past._padded(), *previous["restart"])

    def _run(self, window: Window, first_start: np.ndarray, start: np.ndarray | None) -> Peak:
        specification = self.specification
        first, margins, first_restart = jax.device_get(_margins(specification, window, first_start))
        if not specification.diagonal or start is None:
            start = np.full(sum(specification.orders), np.nan) if start is None else start
            second, model, start = jax.device_get(_scalar(specification, window, margins, start))
        if specification.diagonal:
            second, model, start = jax.device_get(_diagonal(specification, window, margins, start))
        stages: Any = first, second  # pyright: ignore[reportPossiblyUnboundVariable]
        statuses = np.hstack([stage.status for stage in stages])
        worst = max(statuses, key=lambda status: (mle.is_degenerate(status), status))
        objective = sum(stage.objective.sum() for stage in stages)
        both = Solution(None, objective, first.iterations, worst)  # pyright: ignore
        return peak(both, model, (first_restart, start))  # pyright: ignore


@jax.jit(static_argnums=0)
def _margins(
    specification: DCCSpecification, window: Window, start: Any
) -> tuple[Solution[Array], GJR, Array]:
    margins = specification.margins
    problem = dataclasses.replace(margins.problem(window.rows), mask=window.mask)
    usual = gjr.usual_starts(problem, jnp.array(margins.orders))
    starts = jnp.concatenate([start.reshape(len(usual), 1, -1), usual], axis=1)
    found = gjr.climb_columns(problem, starts, margins.max_iterations)
    point = found.model.ravel()
    return found, problem.model(point), off_edge(problem, point)


@jax.jit(static_argnums=0)
def _scalar(
    specification: DCCSpecification, window: Window, margins: GJR, start: Any
) -> tuple[Solution[Array], DCC, Array]:
    """The last result starts the diagonal model, or else the next refit."""
    residuals = margins.filter(window.rows).residuals.T
    stage = ScalarLikelihood.of(residuals, specification.orders, window.mask)
    starts = jnp.concatenate([start[None], dcc.usual_starts(stage)])
    runs = mle.run_starts(stage, starts, specification.margins.max_iterations)
    found = jax.tree.map(lambda leaf: leaf[0], runs)
    following = off_edge(stage, found.model)
    if specification.diagonal:
        wider = DiagonalLikelihood.of(residuals, specification.orders, window.mask)
        following = wider.start(stage.model(found.model))
    return found, stage.complete(margins, found.model), following


@jax.jit(static_argnums=0)
def _diagonal(
    specification: DCCSpecification, window: Window, margins: GJR, start: Any
) -> tuple[Solution[Array], DCC, Array]:
    residuals = margins.filter(window.rows).residuals.T
    stage = DiagonalLikelihood.of(residuals, specification.orders, window.mask)
    # The last weights may lie outside the constraint that the new targets set.
    shrinks = jax.lax.while_loop(
        lambda k: ~jnp.isfinite(stage.log_barrier(start * _SHRINK**k)) & (k < _MOST_SHRINKS),
        lambda k: k + 1,
        0,
    )
    inside = start * _SHRINK ** (shrinks + 1)
    found = mle.run_barrier_mle(stage, inside, specification.margins.max_iterations)
    return found, stage.complete(margins, found.model), found.model
