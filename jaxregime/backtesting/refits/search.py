"""When to climb on from the last estimate, when to search afresh, and when a refit has failed."""

import warnings
from typing import Any, Protocol, TypedDict

import jax
import numpy as np
import pandas as pd

from jaxregime.backtesting.past import Past
from jaxregime.data.checks import check_estimable
from jaxregime.errors import ConvergenceWarning, InputError
from jaxregime.fitting.precision import in_float64
from jaxregime.inference.em import Solution
from jaxregime.numerics.status import Status

# A warm start stays on its own hill. Once this share of the window is new, others may be higher.
_RENEWAL = 0.1
_USABLE = Status.CONVERGED, Status.ITERATION_LIMIT, Status.JUMP_LIMIT, Status.STALLED


class Peak(TypedDict):
    """Where a climb ended. States are dicts, so that a checkpoint can hold them."""

    model: Any
    restart: Any
    """Whatever else the next climb needs."""
    objective: float
    status: Status


class Estimate(Peak):
    searched: int
    """The number of periods that had passed at the last fresh search."""


class Climber(Protocol):
    """Its methods are called in float64."""

    @property
    def name(self) -> str: ...

    @property
    def has_rivals(self) -> bool:
        """Whether a fresh search is worth its time even when a warm start converges."""
        ...

    def check_size(self, returns: pd.DataFrame) -> None: ...

    def search(self, past: Past) -> list[Peak]: ...

    def climb(self, past: Past, previous: Peak) -> Peak: ...


@in_float64
def refit(climber: Climber, past: Past, previous: Estimate | None) -> Estimate:
    """Raises `InputError` unless the fit converges. A first fit need only be usable."""
    if previous is None:
        climber.check_size(past.returns)
        check_estimable(past.returns)
        peaks, searched = climber.search(past), past._elapsed
    else:
        peaks, searched = [climber.climb(past, previous)], previous["searched"]
        renewed = past._elapsed - searched >= _RENEWAL * len(past.returns)
        if peaks[0]["status"] != Status.CONVERGED or (renewed and climber.has_rivals):
            peaks, searched = peaks + climber.search(past), past._elapsed

    best = max(peaks, key=rank)
    status = best["status"]
    if status != Status.CONVERGED:
        message = f"{climber.name} did not converge. {status.advice}"
        if previous is not None or status not in _USABLE:
            raise InputError(message)
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return Estimate(**best, searched=searched)


def rank(peak: Peak) -> tuple[bool, bool, float]:
    objective = np.nan_to_num(peak["objective"], nan=-np.inf)
    return peak["status"] == Status.CONVERGED, peak["status"] in _USABLE, float(objective)


def peak(solution: Solution[Any], model: Any, restart: Any) -> Peak:
    model, restart, objective, status = jax.device_get(
        (model, restart, solution.objective, solution.status)
    )
    return Peak(model=model, restart=restart, objective=float(objective), status=Status(status))
