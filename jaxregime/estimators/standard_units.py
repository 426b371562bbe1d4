"""Returns in standard units, which make a Bayesian fit the same in percent and in decimals."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.data.checks import check_estimable, looks_like_percent
from jaxregime.data.remarks import counted, listed, quoted
from jaxregime.errors import DataWarning, InputError, warn
from jaxregime.models.variance import FLOOR_SHARE

_LEAST_RETURNS = 50
_MOST_TIES = 0.4
_QUIET_WINDOW = 40
_ZERO_RUN = 3


def prepared(name: str, returns: pd.DataFrame) -> pd.DataFrame:
    """The returns, checked, and with no runs of zeros."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        check_estimable(returns)  # whose warning of zeros is about regimes
    returns = without_stale_runs(returns)
    for asset, column in returns.items():
        if (count := int(column.count())) < _LEAST_RETURNS:
            raise InputError(
                f"Too few rows: {name} takes at least {_LEAST_RETURNS} returns of each asset, but "
                f"{quoted(asset)} has {count}. Use more rows."
            )
        if (share := column.value_counts(normalize=True).iloc[0]) > _MOST_TIES:
            raise InputError(
                f"{share:.0%} of the returns of {quoted(asset)} are the same number, so its "
                "variance has no lower limit. Use a lower frequency, or leave it out."
            )
    _warn_if_under_floor(returns)
    return returns


def is_percent(returns: pd.DataFrame, percent: object) -> bool:
    """Whether the returns are in percent: what the user says, or else a guess. Only the papers'
    priors and the Itô drift need to know."""
    return looks_like_percent(returns) if percent is None else arguments.flag("percent", percent)


def unit_note(percent: bool) -> str:
    unit, other = ("percent", False) if percent else ("decimals", True)
    return f"The returns were taken to be in {unit}. If they are not, pass percent={other}."


def _warn_if_under_floor(returns: pd.DataFrame) -> None:
    local = pd.DataFrame(standardize(returns)[0]).rolling(_QUIET_WINDOW, _QUIET_WINDOW // 2).var()
    if (quiet := (np.asarray(local) < 2 * FLOOR_SHARE).mean(axis=0) > 0.05).any():
        warn(
            f"{listed(returns.columns[quiet])}: for long spells the volatility is under a fifth of "
            "its usual size, where the model has a floor, so it will be overstated there. Fit the "
            "quiet and the lively years apart.",
            DataWarning,
        )


def without_stale_runs(returns: pd.DataFrame, fitted: int = 0) -> pd.DataFrame:
    """Runs of exact zeros as missing: a variance that follows them down has no lower limit."""
    zero = returns == 0
    ends = np.asarray(zero.rolling(_ZERO_RUN).sum()) == _ZERO_RUN
    stale = np.any([np.roll(ends, -lag, axis=0) for lag in range(_ZERO_RUN)], axis=0)
    if fitted:
        # A run that goes on from an earlier call has already become a gap.
        gap = pd.DataFrame(returns.isna().rolling(_ZERO_RUN).sum())
        stale |= zero.to_numpy() & (gap.mask(zero.to_numpy()).ffill().to_numpy() == _ZERO_RUN)
        stale[:fitted] = False
    if stale.any():
        warn(
            f"{listed(returns.columns[stale.any(axis=0)])}: {counted(int(stale.sum()), 'return')} "
            f"are in runs of {_ZERO_RUN} or more exact zeros, as from a closed market or a stale "
            "price. They are treated as missing.",
            DataWarning,
        )
    return returns.mask(stale)


def standardize(returns: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The returns over each asset's spread, and that spread: a standard deviation in which no
    crash counts for more than five of them."""
    x = returns.to_numpy()
    deviations = np.abs(x - np.nanmedian(x, axis=0))
    unit = np.sqrt(np.nanmean(deviations**2, axis=0))
    for _ in range(3):
        unit = np.sqrt(np.nanmean(np.minimum(deviations, 5 * unit) ** 2, axis=0))
    return rounded(x / unit), unit


def in_percent(unit: np.ndarray, percent: object) -> np.ndarray:
    return rounded(unit if percent else 100 * unit)


def rounded(values: ArrayLike) -> np.ndarray:
    """Rounded to 24 bits. Chains are chaotic, and would magnify the last bits, which depend on the
    unit."""
    return np.asarray(values, np.float32).astype(float)
