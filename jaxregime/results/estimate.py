"""What the search for a point estimate found."""

import dataclasses
from typing import NamedTuple, Self, SupportsFloat, SupportsInt

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.numerics.module import Saveable
from jaxregime.numerics.status import Status
from jaxregime.process.contract import Process
from jaxregime.results.history import History


@dataclasses.dataclass(frozen=True, eq=False)
class Optimum(Saveable):
    """A local optimum of the likelihood."""

    model: Process = dataclasses.field(repr=False)
    log_likelihood: float
    objective: float
    """What was maximised: the log-likelihood, less any penalty."""
    starts: int
    """How many starts ended here."""
    converged: bool

    @classmethod
    def of(
        cls,
        model: Process,
        returns: pd.DataFrame,
        status: SupportsInt,
        objective: SupportsFloat | None = None,
    ) -> Self:
        """An optimum that was reached from one start. The `objective` is the log-likelihood by
        default."""
        model = jax.tree.map(np.asarray, model)
        level = float(History.of(model, returns.to_numpy()).readings.log_likelihood.sum())
        objective = level if objective is None else float(objective)
        return cls(model, level, objective, 1, int(status) == Status.CONVERGED)


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate(Saveable):
    """What a search found."""

    optima: tuple[Optimum, ...]
    """The distinct optima, best first."""
    n_params: int
    """The number of parameters that were estimated."""
    periods: int
    """The length of the sample that was fitted."""
    iterations: int
    """The number of iterations that the search took."""
    status: Status
    """How the search ended."""
    cautions: tuple[str, ...] = ()
    """Sentences on what is doubtful, besides the status. Each is raised as a warning."""

    @classmethod
    def of(
        cls, model: Process, returns: pd.DataFrame, n_params: int, status: Status = Status.CONVERGED
    ) -> Self:
        """The estimate that is one `model`, with `n_params` parameters that were estimated from
        `returns`."""
        return cls((Optimum.of(model, returns, status),), n_params, len(returns), 0, status)

    @property
    def model(self) -> PyTree:
        """The model at the best optimum."""
        return self.optima[0].model


class Coordinates(NamedTuple):
    """An estimate, in the coordinates of its likelihood."""

    likelihood: PyTree
    """A `Likelihood`. With the last two fields set, only its `model` is used."""
    estimate: np.ndarray
    held: np.ndarray
    """True for a coordinate on a boundary, which is then treated as known."""
    boundary: PyTree
    """Shaped like the model, and True for each entry on a boundary."""
    score_products: np.ndarray | None = None
    curvature: np.ndarray | None = None
    """Set these two for an estimate that does not maximise `likelihood` in a single stage. The
    covariance is then always their sandwich."""
