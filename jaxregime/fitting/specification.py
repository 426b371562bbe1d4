"""What a model supplies so that fitting, inference, comparison and saving work on it."""

import dataclasses
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxregime.inference.em import Solution
from jaxregime.inference.information import Likelihood
from jaxregime.numerics.status import Status


@dataclasses.dataclass(frozen=True, eq=False)
class Optimum:
    """A local optimum of the likelihood."""

    model: Any = dataclasses.field(repr=False)
    log_likelihood: float
    objective: float
    """What was maximised: the log-likelihood, less any penalty."""
    starts: int
    """How many starts ended here."""
    converged: bool


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """What a search found."""

    optima: tuple[Optimum, ...]
    """Best first."""
    n_params: int
    periods: int
    """The length of the sample that was fitted."""
    iterations: int
    status: Status
    cautions: tuple[str, ...] = ()
    """Sentences on what is doubtful, besides the status. Each is raised as a warning."""


class Coordinates(NamedTuple):
    """An estimate, in the coordinates of its likelihood."""

    likelihood: Likelihood
    estimate: np.ndarray
    held: np.ndarray
    """True for a coordinate on a boundary, which is then treated as known."""
    boundary: Any
    """Shaped like the model, and True for each entry on a boundary."""
    score_products: np.ndarray | None = None
    curvature: np.ndarray | None = None
    """Set these two for an estimate that does not maximise `likelihood` in a single stage. The
    covariance is then always their sandwich."""


class Specification(Protocol):
    """A frozen dataclass of a fit's settings. Its methods are called in float64.

    It may also have `notes`: sentences that every summary of its fits shows.
    """

    @property
    def name(self) -> str:
        """Such as "Jump HMM with 2 regimes"."""
        ...

    def check(self, returns: pd.DataFrame) -> None:
        """Refuse rows that the model cannot filter."""
        ...

    def estimate(self, returns: pd.DataFrame) -> Estimate: ...

    def refit(
        self, model: Any, returns: Float[Array, "time asset"], sample: pd.DataFrame
    ) -> Solution:
        """Fit complete simulated `returns` from `model`, under `jit` and `vmap`. `sample` is the
        real data, whose gaps the simulation should share."""
        ...

    def coordinates(self, model: Any, returns: pd.DataFrame) -> Coordinates: ...

    def statistics(self, model: Any, returns: pd.DataFrame) -> dict[str, dict[Any, Array]]:
        """The summary's table, as row → column → scalar. It is differentiated in `model`."""
        ...

    def nests(self, other: "Specification") -> bool:
        """Whether `other` is this model with some parameters fixed."""
        ...
