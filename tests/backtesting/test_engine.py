from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxregime as jr
from jaxregime.strategies import EqualWeight


def inverse_volatility(past):
    return (1 / past.std()) / (1 / past.std()).sum()


class Averaging:
    """Its state depends on every earlier refit and update, and on the seed."""

    def __init__(self, faults=None):
        self._faults, self._fitted = faults or {}, []

    def fit(self, past, previous):
        if fault := self._faults.get(len(past.returns)):
            raise fault
        self._fitted.append(len(past.returns))
        noise = np.random.default_rng(past.seed).random(2) / 10
        return {
            "weights": (
                inverse_volatility(past.returns) + noise + (previous or {"weights": 0})["weights"]
            )
            / 2
        }

    def update(self, past, state):
        return {"weights": state["weights"] + past.returns.iloc[-1]}

    def weights(self, past, state):
        return (state["weights"] + past.holdings) / 2


def test_the_books_match_a_worked_example_with_costs_and_drift():
    simple = np.array([[0, 0], [0.10, -0.05], [0.02, 0.04], [-0.10, 0.20]])
    settings = {"start": 1, "risk_free": np.log(1.01), "cost": 0.01, "rebalance": 2}
    result = jr.backtest(np.log1p(simple), {"w": lambda past: [0.5, 0.3]}, **settings)
    # 1. Of 1000, buying 80% costs 8. The 992 are 496, 297.6 and 198.4 of cash, and grow to
    #    545.6 + 282.72 + 200.384 = 1028.704.
    # 2. No trade: 556.512 + 294.0288 + 202.38784 = 1052.92864.
    # 3. Back to 526.46432 and 315.878592 trades 30.04768 + 21.849792, and costs 0.51897472. The
    #    rest earns −5% + 6% + 0.2%.
    last = (1052.92864 - 0.51897472) * 1.012
    np.testing.assert_allclose(1000 * result.wealth["w"], [1028.704, 1052.92864, last])
    np.testing.assert_allclose(result.turnover["w"], [0.8, 0, 51.897472 / 1052.92864])
    np.testing.assert_allclose(result.weights["w"].iloc[1], np.array([545.6, 282.72]) / 1028.704)
    np.testing.assert_allclose(result.gross_returns["w"].iloc[[0, 2]], [0.037, 0.012])


@given(st.integers(0, 10**6), st.sampled_from([0, 0.002]), st.integers(1, 4))
def test_wealth_matches_a_ledger_of_shares_and_cash(seed, cost, rebalance):
    rng = np.random.default_rng(seed)
    x, targets, rates = (
        rng.normal(0, 0.03, (12, 3)),
        rng.normal(0.3, 0.6, (12, 3)),
        rng.random(12) / 100,
    )
    result = jr.backtest(
        x, lambda past: targets[len(past)], 2, None, rates, cost, rebalance=rebalance
    )
    prices, shares, cash, ledger = np.exp(np.cumsum(x, 0)), np.zeros(3), 1.0, []
    for t in range(2, 12):
        if (t - 2) % rebalance == 0:
            wealth = cash + shares @ prices[t - 1]
            wealth -= cost * np.abs(targets[t] * wealth - shares * prices[t - 1]).sum()
            shares, cash = targets[t] * wealth / prices[t - 1], wealth * (1 - targets[t].sum())
        cash *= np.exp(rates[t])
        ledger.append(cash + shares @ prices[t])
    np.testing.assert_allclose(result.wealth.iloc[:, 0], ledger)


@pytest.mark.parametrize("window", [None, 30])
def test_a_strategy_is_handed_a_copy_of_the_past_and_nothing_else(weeks, window):
    seen, rates = [], pd.Series(np.arange(256) * 1e-6, weeks.index)

    class Spy:
        def weights(self, past, state):
            seen.append(past)
            return [0.5, 0.5]

    result = jr.backtest(weeks, Spy(), "2005-09-01", risk_free=rates, window=window)
    assert result.dates[0] == pd.Timestamp("2005-09-02")
    for date, past in zip(result.dates, seen, strict=True):
        before = weeks[weeks.index < date]
        pd.testing.assert_frame_equal(past.returns, before[-(window or 256) :])
        assert past.risk_free == rates[before.index[-1]]
        values = past.returns.to_numpy()
        while values.base is not None:
            values = values.base
        assert values.size == past.returns.size
    np.testing.assert_allclose(result.risk_free, rates[result.dates])


@pytest.mark.parametrize(
    ("refit", "rows"), [(60, [100, 160, 220]), (None, [100]), ("yearly", [100, 104, 156, 209])]
)
def test_refits_follow_the_schedule(weeks, refit, rows):
    strategy = Averaging()
    jr.backtest(weeks, strategy, 100, refit)
    assert strategy._fitted == rows


def test_a_failed_refit_keeps_the_last_state_and_is_listed(weeks):
    failing = Averaging({230: np.linalg.LinAlgError("singular")})
    with pytest.warns(jr.ConvergenceWarning, match="1 failed refit"):
        result = jr.backtest(weeks, {"s": failing}, 200, 30)
    expected = weeks.index[230], "s", 0, "failed refit", "LinAlgError: singular"
    assert list(result.events.itertuples(index=False)) == [expected]
    never = jr.backtest(weeks, {"s": Averaging()}, 200, None)
    pd.testing.assert_frame_equal(result.weights["s"], never.weights["s"])
    assert "failed refit" in result.summary()
    with pytest.raises(ZeroDivisionError):
        jr.backtest(weeks, Averaging({200: ZeroDivisionError()}), 200)


def test_ruin_ends_the_run_and_is_reported(weeks):
    crash = weeks.copy()
    crash.iloc[230] = np.log(0.45)
    strategies = {"geared": lambda past: [1, 1], "1/N": EqualWeight()}
    with pytest.warns(jr.DataWarning, match="ruined"):
        result = jr.backtest(crash, strategies, 200)
    assert result.ruin == {"geared": weeks.index[230]}
    assert result.returns["geared"].iloc[30] == -1
    assert result.returns["geared"].iloc[31:].isna().all()
    assert (result.wealth["geared"].iloc[30:] == 0).all()
    measures = result.measures().loc["geared"]
    assert (measures["growth"], measures["max_drawdown"]) == (-1, 1)
    assert np.isnan(measures["sharpe_ratio"])
    assert result.by_year().loc["geared", "growth"].tolist()[0] > -1
    assert "All wealth was lost" in result.summary()


def test_an_interrupted_run_resumes_from_its_last_refit(weeks, tmp_path):
    settings = {"start": 200, "refit": 10, "cost": 0.002}
    whole = jr.backtest(weeks, Averaging(), **settings)
    with pytest.raises(KeyboardInterrupt):
        jr.backtest(
            weeks[:245], Averaging({230: KeyboardInterrupt()}), **settings, checkpoint=tmp_path
        )
    strategy = Averaging()
    resumed = jr.backtest(weeks, strategy, **settings, checkpoint=tmp_path)
    assert strategy._fitted == [230, 240, 250]
    pd.testing.assert_frame_equal(resumed.returns, whole.returns, check_exact=True)

    for returns, change in [(1.01 * weeks, {}), (weeks, {"refit": 5}), (weeks[:220], {})]:
        with pytest.raises(jr.InputError, match="other returns or settings"):
            jr.backtest(returns, Averaging(), **settings | change, checkpoint=tmp_path)


def test_repeats_show_the_spread_over_seeds(weeks):
    strategies = {"s": Averaging(), "1/N": EqualWeight()}
    result = jr.backtest(weeks, strategies, 200, seed=3, repeats=3)
    by_seed = result.by_seed()["sharpe_ratio"]
    assert (by_seed["s"].nunique(), by_seed["1/N"].nunique()) == (3, 1)
    assert (
        by_seed["s", 5]
        == jr.backtest(weeks, strategies, 200, seed=5).measures().loc["s", "sharpe_ratio"]
    )
    assert "Sharpe ratio over 3 seeds" in result.summary()


def test_measures_are_annual_and_match_pandas_overall_and_by_year(weeks):
    strategies = {"1/N": EqualWeight(), "s": inverse_volatility}
    result = jr.backtest(weeks, strategies, 104, risk_free=4e-4, cost=0.001)
    for found, net in [
        (result.measures().loc["s"], result.returns["s"]),
        (result.by_year().loc["s", 2004], result.returns["s"]["2004"]),
    ]:
        excess = net - np.expm1(4e-4)
        assert found["sharpe_ratio"] == pytest.approx(52**0.5 * excess.mean() / excess.std())
        assert found["growth"] == pytest.approx((1 + net).prod() ** (52 / len(net)) - 1)
        assert found["certainty_equivalent"] == pytest.approx(((1 + net) ** -4).mean() ** -13 - 1)
    gain = result.differences().loc["s", "sharpe_ratio"]
    assert gain["estimate"] == pytest.approx(result.measures()["sharpe_ratio"].diff()["s"])
    assert gain["lower"] < gain["estimate"] < gain["upper"]


def test_a_result_survives_saving_and_an_old_file_still_opens(weeks, tmp_path):
    result = jr.backtest(weeks, {"s": Averaging(), "1/N": EqualWeight()}, 230, 10, 1e-4, 0.001)
    result.save(tmp_path / "result.npz")
    for path in (
        tmp_path / "result.npz",
        Path(__file__).parents[1] / "released/format1/backtest.npz",
    ):
        pd.testing.assert_frame_equal(jr.load(path).by_year(), result.by_year())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: {"returns": 100 * x}, "percent"),
        (lambda x: {"min_history": 200}, "no asset has both a current price and 200 returns"),
        (lambda x: {"delisting_return": -30}, "as in -0.3"),
        (lambda x: {"delay": 128}, "delay"),
        (lambda x: {"start": "2030"}, "some to test on"),
        (lambda x: {"start": 1980}, "year as text"),
        (lambda x: {"start": 2004}, "a year or a number of rows"),
        (lambda x: {"start": "soon"}, "must be a date"),
        (lambda x: {"start": "01/02/2004"}, "year first"),
        (lambda x: {"refit": "weekly"}, "refit"),
        (lambda x: {"cost": -0.01}, "cost"),
        (lambda x: {"risk_free": 2.0}, "Divide an annual rate"),
        (lambda x: {"risk_free": x["A"][:200] * 0}, "no risk-free rate for 2004-11-12"),
        (lambda x: {"strategies": {}}, "empty"),
        (lambda x: {"strategies": {"s": EqualWeight}}, r"EqualWeight\(\)"),
        (lambda x: {"strategies": {"s": [0.5, 0.5]}}, "no strategy"),
        (lambda x: {"strategies": {"s": lambda past: [np.nan, 1]}}, "'s', before 2003-06-20"),
        (lambda x: {"strategies": jr.strategies.RegimeBellman(), "start": 9}, "Too few rows"),
    ],
)
def test_bad_input_is_refused(weeks, change, words):
    with pytest.raises(jr.InputError, match=words):
        jr.backtest(**{"returns": weeks, "strategies": EqualWeight()} | change(weeks))


def test_an_annual_rate_given_as_a_weekly_one_draws_a_warning(weeks):
    with pytest.warns(jr.DataWarning, match="per week"):
        jr.backtest(weeks, EqualWeight(), 250, risk_free=0.02)
