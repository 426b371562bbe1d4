"""Every kind of table and label gives the same weights."""

import dataclasses

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxregime as jr
from jaxregime import rules, strategies
from jaxregime.data.checks import as_table

PAIRS = [("US", "A"), ("UK", "B")]
FORMS = {
    "levels": lambda x: x.set_axis(pd.MultiIndex.from_tuples(PAIRS, names=["a", "b"]), axis=1),
    "tuples": lambda x: x.set_axis(pd.Index(PAIRS, tupleize_cols=False), axis=1),
    "integers": lambda x: x.set_axis([1, 0], axis=1),
    "nullable": lambda x: x.astype("Float64"),
    "arrow": lambda x: x.astype("float64[pyarrow]"),
    "periods": lambda x: x.to_period("W-FRI"),
    "polars": lambda x: pl.from_pandas(x.rename_axis("date").reset_index()),
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def by_asset(table, first, second):
    """As a user of such a table would write it, and in the other order."""
    if isinstance(table, pl.DataFrame):
        return pl.Series([first, second], dtype=pl.Float64)
    return pd.Series([first, second], table.columns, table.dtypes.iloc[0]).iloc[::-1]


@every_form
@pytest.mark.slow
def test_allocate(fit, form):
    def trades(table):
        same = dataclasses.replace(fit, returns=as_table(table))
        held, cost = by_asset(table, 0.5, 0.1), by_asset(table, 0.001, 0.002)
        policy = jr.allocate(same, 20, 1, holdings=held, cost=cost)
        assert "trades" in policy.summary()
        return policy.trades([1, 0])

    assert_allclose(trades(form(fit.returns)), trades(fit.returns))


@every_form
def test_rules_and_rebalance(returns, form):
    def weights(table):
        fit, first = jr.estimators.RiskMetrics().fit(table), as_table(table).columns[0]
        plan = jr.rebalance(
            fit,
            rules.MeanVariance(),
            by_asset(table, 0.5, 0.1),
            by_asset(table, 1e-4, 2e-4),
            (0, by_asset(table, 0.6, 0.2)),
            groups={"one": [first]},
            group_bounds={"one": (0, 0.55)},
            means=by_asset(table, 0.008, 0.009),
        )
        assert "Turnover" in plan.summary()
        parity = rules.RiskParity().weights(fit.forecast())
        return plan.weights, parity, jr.rebalance(fit, bounds={first: (0, 0.1)}).weights

    assert_allclose(weights(form(returns[:40])), weights(returns[:40]))


@every_form
def test_backtest(returns, form):
    def net(change):
        table = change(x)
        each = {
            "forecast": strategies.FromForecast(
                jr.estimators.RiskMetrics(), bounds=(0, by_asset(table, 1, 0.6))
            ),
            "static": strategies.StaticMeanVariance(means=by_asset(table, 0.001, 0.002)),
            "own": lambda past: past.std() / past.std().sum(),
        }
        rates = change(cash)
        rates = rates[:, :2] if isinstance(rates, pl.DataFrame) else rates.iloc[:, 0]
        loss = by_asset(table, -0.1, -0.3)
        return jr.backtest(table, each, 24, "yearly", rates, 0.001, delisting_return=loss).returns

    x = returns[:30].copy()
    x.iloc[26:, 1] = np.nan
    cash = returns[:30] * 0 + 1e-4
    assert_allclose(net(form), net(lambda table: table))
