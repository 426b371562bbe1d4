"""The checked settings of a backtest, and the past as it stood on each date."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.backtesting.cash import cash_returns
from jaxregime.backtesting.past import Past
from jaxregime.backtesting.universe import Universe
from jaxregime.data import arguments
from jaxregime.data.calendar import periods_per_year
from jaxregime.data.checks import as_table, looks_like_percent
from jaxregime.data.schedule import first_row, refit_rows
from jaxregime.decisions.limits import by_asset
from jaxregime.decisions.rates import check_costs
from jaxregime.errors import InputError
from jaxregime.numerics.padding import capacity

_UNDATED_YEAR = 252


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
    delay: int
    universe: Universe

    def past(self, row: int, holdings: np.ndarray, seed: int, shown: np.ndarray) -> Past:
        """What a strategy may see of the assets that are `shown`."""
        table, end = self.returns, row - self.delay
        start = 0 if self.window is None else max(end - self.window, 0)
        longest = min(len(table) - 1, self.window or len(table))
        columns = slice(None) if shown.all() else shown
        assets = table.columns[columns]
        known = table.to_numpy()[start:end, columns]
        return Past(
            pd.DataFrame(known, table.index[start:end], assets, copy=True),
            pd.Series(holdings[columns], assets, copy=True),
            float(self.risk_free[row - 1]),
            seed,
            end,
            capacity(longest),
            tradable=pd.Series(self.universe.tradable[row, columns], assets, copy=True),
            cost=self.cost,
            _assets=table.columns,
            _opening=row == self.first,
        )


def make_plan(
    returns: ArrayLike,
    start: object,
    refit: object,
    window: object,
    rebalance: object,
    risk_free: ArrayLike,
    cost: object,
    delay: object,
    min_history: object,
    delisting_return: object,
) -> Plan:
    table = as_table(returns)
    if looks_like_percent(table):
        raise InputError(arguments.needs_decimals("wealth", fitted=False))
    first = first_row(table.index, start)
    delay = arguments.whole_number("delay", delay, 0, first - 1)
    check_costs(cost := arguments.number("cost", cost), most=0.5)
    if min_history is None:
        year = periods_per_year(table.index[:first]) or _UNDATED_YEAR
        min_history = max(min(round(year), (first - delay) // 2), 1)
    history = arguments.whole_number("min_history", min_history, 1, 10**9)
    on_delisting = by_asset("delisting_return", delisting_return, table.columns, 0.0)
    if (np.abs(on_delisting) > 1).any():
        raise InputError(
            "`delisting_return` is a decimal simple return from -1 to 1, as in -0.3 for a loss of "
            f"30%, not {on_delisting[np.abs(on_delisting).argmax()]:g}."
        )
    return Plan(
        table,
        cash_returns(risk_free, table, first),
        first,
        refit_rows(table.index, first, refit),
        arguments.optional_whole_number("window", window, 1, 10**9),
        arguments.whole_number("rebalance", rebalance, 1, 10**9),
        cost,
        delay,
        Universe.of(table, first, delay, history, on_delisting),
    )
