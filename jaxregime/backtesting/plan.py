"""The checked settings of a backtest, and the past as it stood on each date."""

import dataclasses
import numbers
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxregime.backtesting.past import Past, capacity
from jaxregime.data.calendar import period_name, periods_per_year
from jaxregime.data.checks import as_table, looks_like_percent
from jaxregime.data.remarks import counted, quoted, when
from jaxregime.errors import DataWarning, InputError
from jaxregime.fitting import arguments

_CALENDAR = {"monthly": "M", "quarterly": "Q", "yearly": "Y"}


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    returns: pd.DataFrame
    risk_free: np.ndarray
    """The log return of cash in each row."""
    first: int
    """The first row in which weights are held."""
    refits: np.ndarray
    """Whether a refit comes before each row."""
    window: int | None
    rebalance: int
    cost: float

    def past(self, row: int, holdings: np.ndarray, seed: int) -> Past:
        start = 0 if self.window is None else max(row - self.window, 0)
        longest = min(len(self.returns) - 1, self.window or len(self.returns))
        table, assets = self.returns, self.returns.columns
        known = pd.DataFrame(table.to_numpy()[start:row], table.index[start:row], assets, copy=True)
        held = pd.Series(holdings, assets, copy=True)
        return Past(known, held, float(self.risk_free[row - 1]), seed, row, capacity(longest))


def make_plan(
    returns: Any, start: Any, refit: Any, window: Any, rebalance: Any, risk_free: Any, cost: Any
) -> Plan:
    table = complete_table(returns)
    if looks_like_percent(table):
        raise InputError("The returns look like percent, but wealth needs decimals. Divide by 100.")
    first = _first_row(table.index, start)
    if window is not None:
        window = arguments.whole_number("window", window, 1, 10**9)
    return Plan(
        table,
        _cash_returns(risk_free, table.index, first),
        first,
        _refit_rows(table.index, first, refit),
        window,
        arguments.whole_number("rebalance", rebalance, 1, 10**9),
        arguments.number("cost", cost, least=0, below=0.5),
    )


def complete_table(returns: Any) -> pd.DataFrame:
    table = as_table(returns)
    rows, columns = np.nonzero(table.isna().to_numpy())
    if len(rows):
        raise InputError(
            f"Every return is needed, but column {quoted(table.columns[columns[0]])} has none on "
            f"{when(table.index[rows[0]])} ({counted(len(rows), 'gap')} in all). Use weekly "
            "returns if the gaps are holidays; or align the prices first, with "
            "np.log(prices.dropna()).diff().dropna(); or leave out the column; or leave out those "
            "periods, and their gains and losses, with returns.dropna() or --drop-gaps."
        )
    return table


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _first_row(index: pd.Index, start: Any) -> int:
    if start is None:
        first = len(index) // 2
    elif isinstance(start, numbers.Integral) and not isinstance(start, bool):
        first = int(start)
    else:
        try:
            if not is_dated(index) or isinstance(start, numbers.Number) or start == "":
                raise TypeError
            first = int((_dates(index) < pd.Timestamp(start).tz_localize(None)).sum())
        except (TypeError, ValueError):
            kind = 'a date such as "2008-01-01", or ' * is_dated(index)
            raise InputError(f"`start` must be {kind}a number of rows, not {start!r}.") from None
    if not 1 <= first < len(index):
        raise InputError(
            f"`start` is {start!r}, but it must leave some rows to learn from and some to trade "
            f"in. There are {len(index):,}, from {when(index[0])} to {when(index[-1])}. A whole "
            "number counts rows; write a year as text."
        )
    return first


def _refit_rows(index: pd.Index, first: int, refit: Any) -> np.ndarray:
    since = np.arange(len(index)) - first
    if refit is None:
        return since == 0
    if not isinstance(refit, str):
        return (since >= 0) & (since % arguments.whole_number("refit", refit, 1, 10**9) == 0)
    if refit not in _CALENDAR or not is_dated(index):
        raise InputError(
            '`refit` must be a number of periods, None, or, for returns with dates, "monthly", '
            f'"quarterly" or "yearly". It is {refit!r}.'
        )
    return (since == 0) | ((since > 0) & ~_dates(index).to_period(_CALENDAR[refit]).duplicated())


def _cash_returns(risk_free: Any, index: pd.Index, first: int) -> np.ndarray:
    if isinstance(risk_free, pd.DataFrame) and risk_free.shape[1] == 1:
        risk_free = risk_free.iloc[:, 0]
    if isinstance(risk_free, pd.Series) and is_dated(index) and is_dated(risk_free.index):
        risk_free = _latest_rates(risk_free, index)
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
        raise InputError(f"`risk_free` has no rate for {date}. Extend it, or shorten the backtest.")
    typical, per_year = float(np.abs(used).mean()), periods_per_year(index) or 1
    advice = (
        f"`risk_free` is a decimal rate a {period_name(index)}, but it averages {typical:g}. "
        "Divide an annual rate by the periods in a year, and a percentage by 100."
    )
    if np.abs(used).max() >= 0.5:
        raise InputError(advice)
    if typical * per_year > 0.5:
        warnings.warn(advice, DataWarning, stacklevel=4)
    return rates.astype(float)


def _latest_rates(rates: pd.Series, index: pd.Index) -> np.ndarray:
    """The last rate on or before each date. One does not outlast the series' own longest gap."""
    rates = rates.set_axis(_dates(rates.index)).dropna().sort_index()
    rates = rates.loc[~rates.index.duplicated(keep="last")]
    longest = max(np.diff(rates.index.to_numpy()), default=pd.Timedelta(0))
    return rates.reindex(_dates(index), method="ffill", tolerance=longest).to_numpy()


def _dates(index: Any) -> pd.DatetimeIndex:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end")
    return index.tz_localize(None)
