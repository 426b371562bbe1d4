"""Backtests in which assets list, close for holidays, and delist."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxregime as jr
from jaxregime import rules
from jaxregime.backtesting.universe import Universe
from jaxregime.data.quality import untradable
from jaxregime.strategies import EqualWeight, FromForecast, StaticMeanVariance

START, HISTORY, COST = 30, 20, 0.002
DATES = pd.bdate_range("2020-01-06", periods=90)
METRICS = jr.estimators.RiskMetrics()


def ragged_prices(seed=0):
    """One asset lists on row 25, one has its last price on row 55, and two have holidays."""
    rng = np.random.default_rng(seed)
    moves = rng.normal(0, [0.02, 0.015, 0.01, 0.01], (90, 4))
    prices = pd.DataFrame(50 * np.exp(moves.cumsum(0)), DATES, ["old", "shut", "new", "gone"])
    prices.iloc[:25, 2] = prices.iloc[56:, 3] = prices.iloc[[35, 36, 70], 1] = np.nan
    prices.iloc[rng.integers(31, 89), 0] = np.nan
    return prices


def returns_of(prices):
    return np.log(prices).ffill().diff().where(prices.notna()).iloc[1:]


RETURNS = returns_of(ragged_prices())


def inverse_volatility(past):
    return 0.9 * (1 / past.std()) / (1 / past.std()).sum()


def ledger(prices, every, on_delisting, rate):
    """Equal weights, kept as shares and cash. Costs are paid out of every position alike."""
    shares, cash, wealth = dict.fromkeys(prices, 0.0), 1.0, []
    for day in range(START, len(prices) - 1):
        known = prices.iloc[: day + 1]
        last = known.ffill().iloc[-1].fillna(0)
        if (day - START) % every == 0:
            values = {name: shares[name] * last[name] for name in prices}
            total = cash + sum(values.values())
            open_now = [n for n in prices if known[n].count() > HISTORY and known[n].iloc[-1] > 0]
            each = (cash + sum(values[name] for name in open_now)) / len(open_now)
            kept = 1 - COST * sum(abs(each - values[name]) for name in open_now) / total
            shares = {n: kept * (each / last[n] if n in open_now else shares[n]) for n in prices}
            cash = 0.0
        known, cash = prices.iloc[: day + 2], cash * np.exp(rate)
        last = known.ffill().iloc[-1].fillna(0)
        for name in prices:
            if shares[name] and (known.index[-1] - known[name].last_valid_index()).days > 14:
                cash, shares[name] = cash + shares[name] * last[name] * (1 + on_delisting), 0.0
        wealth.append(cash + sum(shares[name] * last[name] for name in prices))
    return wealth


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([1, 4]), st.sampled_from([0, -0.3, -1]))
def test_wealth_matches_a_ledger_of_shares_through_listings_and_a_delisting(seed, every, loss):
    prices, listing = ragged_prices(seed), {"min_history": HISTORY, "delisting_return": loss}
    result = jr.backtest(
        returns_of(prices), EqualWeight(), START, None, 1e-4, COST, rebalance=every, **listing
    )
    assert_allclose(result.wealth.iloc[:, 0], ledger(prices, every, loss, 1e-4), rtol=1e-12)


def test_the_result_says_which_assets_came_and_went():
    result = jr.backtest(RETURNS, EqualWeight(), START, min_history=HISTORY, delisting_return=-0.3)
    assert result.notes == (
        "Assets entered once they had 20 returns: 'new' on 2020-03-10.",
        "'gone' got no weight after 2020-04-07: it has had no price since 2020-03-23. Any position "
        "was closed with a delisting return of -30%.",
    )
    assert "delisting return of -30%" in " ".join(result.summary().split())
    held = result.weights["EqualWeight"]
    assert (held["new"] > 0).idxmax() == pd.Timestamp("2020-03-10")
    assert (held["gone"] == 0).idxmax() == pd.Timestamp("2020-04-08")


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["B", "W-FRI", None]))
def test_an_asset_is_out_on_just_the_dates_after_which_it_is_untradable(seed, step):
    rng = np.random.default_rng(seed)
    x = rng.normal(0, 0.01, (50, 3))
    for column, value in [(1, np.nan), (2, 0.0)]:
        x[(first := rng.integers(1, 40)) : first + rng.integers(1, 30), column] = value
    table = pd.DataFrame(x, step and pd.date_range("2020-01-03", periods=50, freq=step))
    with warnings.catch_warnings(action="ignore", category=jr.DataWarning):  # of the halts
        members = Universe.of(table, 20, 0, 1, np.zeros(3)).members
    for row in range(20, 50):
        assert set(np.flatnonzero(~members[row])) == set(untradable(table[:row]))


STRATEGIES = {
    "1/N": EqualWeight(),
    "function": inverse_volatility,
    "static": StaticMeanVariance(rules.MinimumVariance()),
    "forecast": FromForecast(METRICS, bounds={"new": (0, 0.5)}, cost=1e-4),
}


@pytest.mark.filterwarnings("ignore:Trading in", "ignore:.*takes no gaps")
@pytest.mark.parametrize("name", STRATEGIES)
def test_later_rows_change_no_earlier_weight_and_a_closed_market_is_not_traded(name):
    def run(returns):
        strategy, listing = {name: STRATEGIES[name]}, {"min_history": HISTORY}
        return jr.backtest(
            returns, strategy, START, 25, cost=COST, delisting_return=-0.3, **listing
        )

    result = run(RETURNS)
    held = result.weights[name]
    for cut in (50, 60):  # before the last price of "gone", and before its end can be known
        changed = RETURNS.copy()
        changed.iloc[cut:] = np.random.default_rng(1).normal(0, 0.02, (len(changed) - cut, 4))
        other, known = run(changed).weights[name], cut - START + 1
        assert_array_equal(other[:known], held[:known])
        assert not np.allclose(other[known:], held[known:])

    grown = held * np.exp(RETURNS[START:].fillna(0))
    drifted = grown.div(1 + result.gross_returns[name], axis=0).shift()
    closed = RETURNS.isna().shift(fill_value=False)[START:].to_numpy() & (held != 0).to_numpy()
    assert closed.sum() > 10
    assert_allclose(held.to_numpy()[closed], drifted.to_numpy()[closed])
    assert held.sum(axis=1).max() <= 1 + 1e-9


def test_a_strategy_sees_only_the_assets_that_it_can_hold_and_is_refitted_when_they_change():
    fits = []

    class Spy:
        def fit(self, past, previous):
            fits.append((" ".join(past.returns), previous))
            if "gone" not in past.returns:
                raise jr.InputError("No.")
            return len(fits)

        def weights(self, past, state):
            return {"old": 0.5, "gone": 0.5}

    with pytest.warns(jr.ConvergenceWarning) as caught:
        result = jr.backtest(RETURNS, Spy(), START, None, min_history=HISTORY)
    assert fits == [("old shut gone", None), ("old shut new gone", None), ("old shut new", None)]
    assert "The weight of 'gone' was left in cash" in str(caught[-1].message)
    assert result.weights["Spy"].iloc[-1].tolist() == [0.5, 0, 0, 0]


def test_a_strategy_that_takes_no_gaps_says_that_a_listing_cuts_its_sample():
    with pytest.warns(jr.ConvergenceWarning, match="20 periods since 'new' listed on 2020-02-11"):
        jr.backtest(RETURNS[:50], STRATEGIES["static"], START, None, min_history=HISTORY)


def test_a_frozen_price_gets_no_weight_and_a_long_halt_is_warned_of():
    returns = RETURNS[["old", "shut"]].copy()
    returns.iloc[10:60, 1] = 0.0
    with pytest.warns(jr.DataWarning, match="'shut' stopped for long enough"):
        result = jr.backtest(returns, EqualWeight(), 15)
    assert "has had the same price since" in result.notes[0]
    assert not result.weights["EqualWeight"]["shut"][10:45].any()


def test_a_delay_trades_on_the_same_signals_later(weeks):
    prompt, late = (jr.backtest(weeks, {"s": inverse_volatility}, 240, delay=d) for d in (0, 2))
    assert_array_equal(late.weights["s"][2:], prompt.weights["s"][:-2])
    assert "2 weeks after the signal" in late.summary()


@pytest.mark.filterwarnings("ignore:.*takes no gaps")
@pytest.mark.parametrize("name", ["static", "forecast"])
def test_a_run_resumes_across_a_listing_and_is_bound_to_its_delisting_return(name, tmp_path):
    def run(rows, **more):
        strategy = {name: STRATEGIES[name]}
        return jr.backtest(RETURNS[:rows], strategy, START, 40, min_history=HISTORY, **more)

    run(50, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(run(75, checkpoint=tmp_path).returns, run(75).returns)
    with pytest.raises(jr.InputError, match="other returns or settings"):
        run(75, checkpoint=tmp_path, delisting_return=-0.5)


def test_a_forecast_is_traded_from_the_drifted_holdings_as_rebalance_would():
    returns, rule = RETURNS.fillna(0.001)[:50], rules.RiskParity()
    each = {
        "aware": FromForecast(METRICS, rule, bounds=(0.1, 0.5), max_turnover=0.05, payback=3),
        "blind": FromForecast(METRICS, rule, cost=0),
        "1/N": EqualWeight(),
    }
    result = jr.backtest(returns, each, START, None, cost=COST)
    held, measures = result.weights["aware"], result.measures()
    grown = held.iloc[-2] * np.exp(returns.iloc[-2])
    forecast = METRICS.fit(returns[:START]).update(returns[:-1]).forecast()
    settings = {"max_turnover": 0.05, "payback": 3}
    plan = jr.rebalance(forecast, rule, grown / grown.sum(), COST, (0.1, 0.5), **settings)
    assert_allclose(held.iloc[-1], plan.weights, atol=1e-6)
    assert measures.loc["aware", "turnover"] < measures.loc["blind", "turnover"]
    assert_allclose(measures["costs"], COST * measures["turnover"])
    for label in ("costs", "turnover", "largest drawdown", "volatility"):
        assert f"{label}, difference: 95% interval" in result.summary()


def test_settings_at_their_defaults_stay_out_of_a_checkpoints_fingerprint():
    plain = f"FromForecast(estimator={METRICS!r}, rule=MinimumVariance(short_sales=False)"
    assert repr(FromForecast(METRICS)) == plain + ")"
    assert repr(FromForecast(METRICS, cost=0, max_gross=2)) == plain + ", cost=0, max_gross=2)"


def test_limits_that_come_to_conflict_stop_the_trade_and_not_the_run():
    strategy = FromForecast(METRICS, groups={"g": ["gone"]}, group_bounds={"g": (0.1, 1)})
    with pytest.warns(jr.ConvergenceWarning, match="Nothing was traded.*group 'g'"):
        jr.backtest(RETURNS[:70], strategy, 50, None)
    with pytest.raises(jr.InputError, match="cannot all hold"):
        jr.backtest(RETURNS, strategy, 80)


@pytest.mark.slow
def test_the_ragged_file_of_us_stocks_runs_as_it_is(real_data):
    with pytest.warns(jr.DataWarning, match="split|stale"):
        returns = jr.read_returns(real_data / "clean" / "us20_ragged_daily_prices.csv")
    each = {"least": FromForecast(METRICS), "1/N": EqualWeight()}
    result = jr.backtest(returns[:"2015"], each, "2015", "yearly", cost=0.001, rebalance=5)
    assert np.isfinite(result.returns).all(axis=None)
    assert result.notes == ("Assets entered once they had 252 returns: 'BABA' on 2015-09-22.",)
