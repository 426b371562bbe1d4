"""What the plots read from a result. Not every model has every reading."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.backtesting.jump_dates import JumpDates
from jaxregime.backtesting.result import Backtest
from jaxregime.data.checks import looks_like_percent
from jaxregime.errors import InputError
from jaxregime.estimators.jump_hmm import JumpHMM
from jaxregime.results.result import Result


class LikelyJumps(NamedTuple):
    """By date and asset: whether the probability of a jump is above one half."""

    shared: np.ndarray
    """With other assets."""
    alone: np.ndarray
    view: str
    """Whether that probability is filtered or smoothed."""


def optional(result: object, name: str) -> PyTree:
    """A series by date, or None if the result does not declare it."""
    declared = not isinstance(result, Result) or name in result._series_names
    return getattr(result, name) if declared and name in dir(result) else None


def required(result: object, name: str, wanted: str) -> PyTree:
    """A member that tells the `wanted` kind of result from others."""
    if name not in dir(result):
        raise InputError(f"This plot takes {wanted}, not this {type(result).__name__}.")
    return getattr(result, name)


def check_joint(result: object) -> None:
    if not isinstance(result, Result) or isinstance(result, Mapping):
        raise InputError(
            f"This plot takes a fit or a single posterior, not this {type(result).__name__}."
        )


def returns_of(result: object) -> pd.DataFrame:
    if isinstance(result, Backtest):  # whose returns are simple ones, of strategies
        raise InputError("This plot takes a fit or a posterior. For a backtest, use `wealth`.")
    return required(result, "returns", "a fit or a posterior")


def unit(result: Result | JumpDates) -> float:
    """What the result's returns must be divided by to make decimals."""
    return 100.0 if looks_like_percent(returns_of(result)) else 1.0


def smoothed_regimes(result: Result | JumpDates) -> np.ndarray:
    """By date and regime. A model without regimes has one."""
    smoothed = optional(result, "smoothed")
    return np.ones((len(returns_of(result)), 1)) if smoothed is None else smoothed.to_numpy()


def likely_jumps(result: Result | JumpDates) -> LikelyJumps | None:
    """None for a model without jumps."""
    seen = returns_of(result).notna().to_numpy()
    systemic, own = _jump_probabilities(result)
    if not (systemic.any() or own.any() or isinstance(result, JumpDates)):
        return None
    likely = ((systemic > 0.5) | (own > 0.5)) & seen
    # Separate fits know of no systemic jump, so theirs is shared when two fall on one date.
    together = systemic > 0.5 if systemic.any() else likely.sum(1, keepdims=True) > 1
    shared = likely & (together | _in_groups(result)) & (seen.shape[1] > 1)
    filtered = isinstance(result, JumpDates) and "filtered" in str(result.probability.columns.name)
    return LikelyJumps(shared, likely & ~shared, "filtered" if filtered else "smoothed")


def _local_groups(result: Result | JumpDates) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each local group's columns, and the probability of its jump by date."""
    if (local := optional(result, "local_jump_probability")) is not None:
        groups = cast(JumpHMM, cast(Result, result).specification).groups
        yield from zip(groups, local.to_numpy().T, strict=True)


def _in_groups(result: Result | JumpDates) -> np.ndarray:
    """By date and asset: whether it likely jumped with the others of a local group."""
    found = np.zeros(result.returns.shape, bool)
    for members, chance in _local_groups(result):
        found[:, members] |= (chance[:, None] > 0.5) & (len(members) > 1)
    return found


def _jump_probabilities(result: Result | JumpDates) -> tuple[np.ndarray, np.ndarray]:
    """Of a jump of all assets, as a column; and of each asset's own."""
    periods, assets = result.returns.shape
    systemic, own = np.zeros((periods, 1)), np.zeros((periods, assets))
    if isinstance(result, JumpDates):  # from `detect_jumps`, which has already judged them
        return systemic, result.jumps.to_numpy(float)
    if (split := optional(result, "systemic_probability")) is not None:
        apart = optional(result, "idiosyncratic_probability")
        return split.to_numpy()[:, None], own if apart is None else apart.to_numpy()
    if (found := optional(result, "jump_probability")) is not None:
        systemic, own = (
            (found.to_numpy()[:, None], own) if found.ndim == 1 else (systemic, found.to_numpy())
        )
    for members, chance in _local_groups(result):
        own[:, members] += chance[:, None]
    return systemic, own
