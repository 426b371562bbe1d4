"""The return of cash in each period, from a number, a series or a file of annual rates."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.data.checks import as_numbers
from jaxregime.data.new_rows import is_dated
from jaxregime.data.read import read_table
from jaxregime.data.remarks import listed, when
from jaxregime.data.schedule import plain_dates
from jaxregime.decisions.rates import Scale
from jaxregime.errors import DataWarning, InputError, warn

# A whole file of annual percentages below this is more likely to hold decimals.
_LEAST_PERCENT = 0.25


def cash_returns(risk_free: ArrayLike, returns: pd.DataFrame, first: int) -> np.ndarray:
    """A log return for each row. Those before row `first` − 1 are never used, and may be NaN."""
    index = returns.index
    if np.ndim(risk_free) == 2 and not isinstance(risk_free, pd.DataFrame):
        risk_free = as_numbers(risk_free, "risk-free rates")
    if isinstance(risk_free, pd.DataFrame) and risk_free.shape[1] == 1:
        risk_free = risk_free.iloc[:, 0]
    if isinstance(risk_free, pd.Series) and risk_free.dtype.kind in "fiu":
        risk_free = pd.Series(risk_free.to_numpy(float, na_value=np.nan), risk_free.index)
    if isinstance(risk_free, pd.Series) and is_dated(index) and is_dated(risk_free.index):
        risk_free = _latest(risk_free, index)
    if np.ndim(risk_free) == 0:
        risk_free = np.full(len(index), arguments.number("risk_free", risk_free))
    rates = np.asarray(risk_free)
    if rates.shape != index.shape or rates.dtype.kind not in "fiu":
        raise InputError(
            f"`risk_free` must be a number, a Series with dates, or {len(index):,} numbers, one "
            "for each row of the returns."
        )
    used = rates[first - 1 :]
    if not np.isfinite(used).all():
        date = when(index[first - 1 + np.isfinite(used).argmin()])
        raise InputError(
            f"There is no risk-free rate for {date}. Rates must run from before the first trade "
            "to the last. Extend them, or shorten the backtest."
        )
    Scale.of(returns).check_interest(used)
    return rates.astype(float)


def read_annual_rates(path: Path, index: pd.Index) -> np.ndarray:
    """Annual log rates, from percentages. Each period gets the one quoted when it began."""
    try:
        table = read_table(path)
    except InputError as error:
        cure = (
            " Options for reading apply only to the returns, so save this file as CSV, with rows "
            "such as 2024-01-31,5.25."
        ) * path.is_file()
        raise InputError(f"The risk-free rates cannot be read. {error}{cure}") from error
    if table.shape[1] != 1:
        raise InputError(f"{path} must hold one column of rates, but has {listed(table.columns)}.")
    percent = table.iloc[:, 0].dropna()
    if len(wild := percent[(percent <= -50) | (percent >= 100)]):
        raise InputError(
            f"{path} must hold annual rates in percent, as in 5.25, but has {wild.iloc[0]:g} on "
            f"{when(wild.index[0])}."
        )
    if 0 < percent.abs().max() < _LEAST_PERCENT:
        warn(
            f"The rates in {path} were read as percent a year, and none is above "
            f"{percent.abs().max():g}%. If they are decimals, multiply them by 100.",
            DataWarning,
        )
    at_close = np.log1p(_latest(percent, index) / 100)
    return np.append(at_close[0], at_close[:-1])


def _latest(rates: pd.Series, index: pd.Index) -> np.ndarray:
    """The last rate on or before each date. One does not outlast the series' own longest gap."""
    rates = rates.set_axis(plain_dates(rates.index)).dropna().sort_index(kind="stable")
    rates = rates.loc[~rates.index.duplicated(keep="last")]
    longest = max(np.diff(rates.index.to_numpy()), default=pd.Timedelta(0))
    return rates.reindex(plain_dates(index), method="ffill", tolerance=longest).to_numpy()
