"""The checked settings of a backtest, and the past as it stood on each date."""

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.backtesting.cash import cash_returns
from jaxregime.backtesting.past import Past
from jaxregime.data import arguments
from jaxregime.data.checks import as_table, looks_like_percent
from jaxregime.data.schedule import first_row, refit_rows
from jaxregime.decisions.rates import check_costs
from jaxregime.errors import InputError
from jaxregime.estimators.sizes import check_complete
from jaxregime.numerics.padding import capacity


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
    first = first_row(table.index, start)
    if window is not None:
        window = arguments.whole_number("window", window, 1, 10**9)
    check_costs(cost := arguments.number("cost", cost), most=0.5)
    return Plan(
        table,
        cash_returns(risk_free, table, first),
        first,
        refit_rows(table.index, first, refit),
        window,
        arguments.whole_number("rebalance", rebalance, 1, 10**9),
        cost,
    )


def complete_table(returns: ArrayLike) -> pd.DataFrame:
    check_complete(
        table := as_table(returns),
        "Every return is needed",
        "Use weekly returns if the gaps are holidays, or leave out the column.",
    )
    return table
