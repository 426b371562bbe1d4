"""The checked settings of a backtest, and the past as it stood on each date."""

import dataclasses
import numbers
import re
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.backtesting.cash import cash_returns
from jaxregime.backtesting.dates import plain_dates
from jaxregime.backtesting.past import Past
from jaxregime.data import arguments
from jaxregime.data.checks import as_table, looks_like_percent
from jaxregime.data.new_rows import is_dated
from jaxregime.data.remarks import when
from jaxregime.errors import InputError
from jaxregime.estimators.sizes import check_complete
from jaxregime.numerics.padding import capacity

_CALENDAR = {"monthly": "M", "quarterly": "Q", "yearly": "Y"}
_AMBIGUOUS_DATE = re.compile(r"\s*\d\d?[-/. ]\d\d?[-/. ]")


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
    returns: ArrayLike,
    start: object,
    refit: object,
    window: object,
    rebalance: object,
    risk_free: ArrayLike,
    cost: object,
) -> Plan:
    table = complete_table(returns)
    if looks_like_percent(table):
        raise InputError(arguments.needs_decimals("wealth", fitted=False))
    first = _first_row(table.index, start)
    if window is not None:
        window = arguments.whole_number("window", window, 1, 10**9)
    return Plan(
        table,
        cash_returns(risk_free, table.index, first),
        first,
        _refit_rows(table.index, first, refit),
        window,
        arguments.whole_number("rebalance", rebalance, 1, 10**9),
        arguments.number("cost", cost, least=0, below=0.5),
    )


def complete_table(returns: ArrayLike) -> pd.DataFrame:
    check_complete(
        table := as_table(returns),
        "Every return is needed",
        "Use weekly returns (--frequency weekly) if the gaps are holidays; or align the prices "
        "first, with np.log(prices.dropna()).diff().dropna(); or leave out the column; or leave "
        "out those periods, and their gains and losses, with returns.dropna() or --drop-gaps.",
    )
    return table


def _first_row(index: pd.Index, start: object) -> int:
    if len(index) < 2:
        raise InputError("A backtest needs rows to learn from and to trade in, but there is one.")
    if isinstance(start, str) and _AMBIGUOUS_DATE.match(start):
        raise InputError(f"`start` is {start!r}. Write the year first, as in 2008-01-31.")
    if start is None:
        first = len(index) // 2
    elif isinstance(start, numbers.Integral) and not isinstance(start, bool):
        first = int(start)
        years = plain_dates(index).year if is_dated(index) else None
        if years is not None and years[0] <= first <= years[-1]:
            raise InputError(
                f'`start` is {first}, which may be a year or a number of rows. Write "{first}" for '
                f"the year, or returns.index[{first}] for the row."
            )
    else:
        try:
            if not is_dated(index) or isinstance(start, numbers.Number) or start == "":
                raise TypeError
            day = pd.Timestamp(cast(str, start)).tz_localize(None)
            first = int(np.sum(plain_dates(index) < day))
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


def _refit_rows(index: pd.Index, first: int, refit: object) -> np.ndarray:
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
    opens_period = ~plain_dates(index).to_period(_CALENDAR[refit]).duplicated()
    return (since == 0) | ((since > 0) & opens_period)
