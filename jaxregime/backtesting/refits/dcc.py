"""Refitting DCC, in its two stages."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.backtesting.past import Past, Window
from jaxregime.backtesting.refits.search import Peak
from jaxregime.errors import InputError
from jaxregime.fitting import dcc, gjr
from jaxregime.fitting.dcc import DCCSpecification
from jaxregime.inference import mle
from jaxregime.inference.em import Solution
from jaxregime.models.dcc.likelihood import DiagonalLikelihood, ScalarLikelihood
from jaxregime.models.dcc.model import DCC
from jaxregime.models.gjr.model import GJR
from jaxregime.numerics.status import Status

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
        first = _margins(self.specification, window, np.full(size, np.nan))
        margins, nowhere = first[1], np.full(sum(self.specification.orders), np.nan)
        second = _scalar(self.specification, window, margins, nowhere)
        if self.specification.diagonal:
            second = _diagonal(self.specification, window, margins, second[2])
        return [_joined(first, second)]

    def climb(self, past: Past, previous: Peak) -> Peak:
        window, starts = past._padded(), previous["restart"]
        first = _margins(self.specification, window, starts[0])
        stage = _diagonal if self.specification.diagonal else _scalar
        return _joined(first, stage(self.specification, window, first[1], starts[1]))


def _joined(*stages: tuple[Solution[Array], Any, Array]) -> Peak:
    solutions, models, restarts = zip(*jax.device_get(stages), strict=True)
    statuses = np.hstack([solution.status for solution in solutions])
    worst = max(statuses, key=lambda status: (mle.is_degenerate(status), status))
    objective = float(sum(solution.objective.sum() for solution in solutions))
    return Peak(model=models[-1], restart=restarts, objective=objective, status=Status(worst))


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
    return found, problem.model(point), mle.off_edge(problem, point)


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
    following = mle.off_edge(stage, found.model)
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
