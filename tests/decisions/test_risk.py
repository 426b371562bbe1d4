"""Money at risk, against a simulation and a revaluation that share no code with it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxregime as jr
from tests.released.interface import weekly_returns

BOOK = {"S&P 500": 600_000, "NASDAQ": -200_000, "WTI": 150_000}


@pytest.fixture(scope="module")
def days():
    return jr.example_returns("daily", oil=True).loc["2006":"2008"]


@pytest.fixture(scope="module")
def normal(days):
    return jr.estimators.RiskMetrics().fit(days)


def revalued(log_returns, money, level):
    """The value at risk, the shortfall, and each position's part of that."""
    losses = -np.expm1(log_returns) * money
    cut = np.quantile(losses.sum(1), 1 - level)
    parts = losses[losses.sum(1) >= cut].mean(0)
    return cut, parts.sum(), parts


def test_one_position_has_the_lognormal_risk(normal):
    std, cut = np.sqrt(normal.forecast().cov.loc["WTI", "WTI"]), stats.norm.ppf(0.01)
    for side in (1, -1):
        risk = jr.assess_risk(normal, {"WTI": side * 1e6})
        mean = np.exp(std**2 / 2) * stats.norm.cdf(cut - side * std) / 0.01
        exact = side * 1e6 * (1 - np.array([np.exp(side * cut * std), mean]))
        found = risk.measures.loc[1, 0.01].to_numpy()
        assert (np.abs(found[:2] - exact) < 4 * found[2:]).all()
        assert (found[2:] < 0.002 * exact).all()


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_long_short_book_matches_an_independent_revaluation(normal, horizon):
    risk, cov = jr.assess_risk(normal, BOOK, horizon), horizon * normal.forecast().cov
    drawn = np.random.default_rng(1).multivariate_normal(np.zeros(3), cov, 10**6)
    at_risk, shortfall, parts = revalued(drawn, list(BOOK.values()), 0.025)
    assert_allclose(
        [risk.value_at_risk[0.025], risk.expected_shortfall[0.025]], [at_risk, shortfall], 0.015
    )
    assert_allclose(risk.contributions[0.025], parts, atol=0.02 * shortfall)
    assert risk.contributions.loc["NASDAQ", 0.025] < 0


@pytest.mark.slow
def test_the_error_is_the_spread_over_seeds(normal):
    each = np.array(
        [
            jr.assess_risk(normal, BOOK, 2, [0.01], seed).measures.loc[2].iloc[0]
            for seed in range(16)
        ]
    )
    assert_allclose(each[:, :2].std(0, ddof=1), each[:, 2:].mean(0), rtol=0.5)


@settings(max_examples=10)
@given(st.lists(st.integers(-(10**6), 10**6), min_size=3, max_size=3), st.sampled_from([2, 1000]))
def test_contributions_add_up_and_risk_grows_with_the_book(normal, money, times):
    risk, larger = (jr.assess_risk(normal, k * np.array(money)) for k in (1, times))
    assert_allclose(risk.contributions.sum(), risk.expected_shortfall, atol=1e-6)
    assert_allclose(larger.expected_shortfall, times * risk.expected_shortfall, atol=1e-6)
    assert (risk.expected_shortfall >= risk.value_at_risk).all()


def test_money_weights_quantities_and_text_give_one_book(normal):
    prices = {"S&P 500": 2000, "NASDAQ": 4000, "WTI": 50}
    ways = [
        {"holdings": "s&p 500=600k, NASDAQ=-200,000, WTI=150000, cash=450000"},
        {"holdings": {name: x / 1e6 for name, x in BOOK.items()}, "value": 1e6},
        {"holdings": {name: x / prices[name] for name, x in BOOK.items()}, "prices": prices},
    ]
    for way in ways:
        assert jr.assess_risk(normal, **way).holdings.to_dict() == pytest.approx(BOOK)
    assert "equal weights" in jr.assess_risk(normal).notes[0]


def test_a_trade_gives_the_risk_of_the_book_after_it(normal):
    traded = jr.assess_risk(normal, BOOK).with_trade({"WTI": -150_000})
    assert traded.measures.equals(jr.assess_risk(normal, BOOK | {"WTI": 0}).measures)
    assert traded.cash == 150_000


def test_stresses_match_a_regression_and_a_search_of_history(days, normal):
    risk, cov = jr.assess_risk(normal, BOOK, shock="S&P 500=-10%"), normal.forecast().cov
    moves = np.expm1(np.log(0.9) * cov["S&P 500"] / cov.loc["S&P 500", "S&P 500"])
    assert risk.stress.loc["shock", "loss"] == pytest.approx(-moves @ pd.Series(BOOK))
    losses = -np.expm1(days.fillna(0).rolling(5).sum()) @ pd.Series(BOOK)
    worst = risk.stress.loc[f"worst 5 days, to {losses.idxmax():%Y-%m-%d}", "loss"]
    assert worst == pytest.approx(losses.max())


def test_the_track_record_says_when_the_model_lost_or_cannot_be_judged(days):
    risk = jr.assess_risk(days, BOOK, model="historical")
    assert "WORSE than RiskMetrics" in risk.verdict
    assert "too many" in risk.verdict
    weights = pd.Series(BOOK) / 950_000
    league = jr.walk_forward(days, "riskmetrics", -(-len(days) // 2), None, weights)
    assert risk.track_record.loc["riskmetrics"].equals(league.record.loc["riskmetrics"])
    assert "too short" in jr.assess_risk(days[:300], BOOK, model="historical").verdict
    assert "too short" in jr.assess_risk(days[:60], BOOK, model="historical").summary()


@pytest.mark.filterwarnings("ignore::jaxregime.errors.ConvergenceWarning")
def test_a_model_that_ignores_correlation_warns_of_a_portfolio_alone():
    fit = jr.fit_gjr(weekly_returns(110))
    fit.forecast().value_at_risk([1, 0])
    with pytest.warns(jr.ModelWarning, match="independent"):
        fit.forecast().value_at_risk([0.5, 0.5])
    with pytest.warns(jr.ModelWarning, match="independent"):
        jr.assess_risk(fit).summary()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"holdings": {"NASDAK": 1e5}}, "no prices for 'NASDAK'.*NASDAQ"),
        ({"holdings": {"WTI": np.nan}}, "finite"),
        ({"holdings": BOOK, "value": 1e6}, "holdings are weights"),
        ({"holdings": BOOK, "prices": {"WTI": 50}}, "no positive price"),
        ({"shock": {"WTI": -10}}, "above -100%"),
        ({"horizon": 0}, "horizon"),
        ({"model": "dcc"}, "has its model already"),
    ],
)
def test_bad_input_is_refused(normal, arguments, words):
    with pytest.raises(jr.InputError, match=words):
        jr.assess_risk(normal, **arguments)


def test_returns_in_percent_are_refused(days):
    with pytest.raises(jr.InputError, match="percent"):
        jr.assess_risk(100 * days, BOOK)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxregime.errors.DataWarning")
def test_a_ragged_book_matches_an_independent_simulation(real_data):
    returns = jr.read_returns(real_data / "clean" / "us20_ragged_daily_prices.csv")
    money = np.random.default_rng(0).normal(30_000, 100_000, 20)
    risk = jr.assess_risk(returns, money)
    law, rng = risk.result.forecast()._parts[0].as_mixture(), np.random.default_rng(1)
    counts, dof = rng.multinomial(2 * 10**6, np.asarray(law.weights)), float(law.dof)
    each = zip(np.asarray(law.means), np.asarray(law.covs), counts, strict=True)
    laws = [(stats.multivariate_t(m, c * (1 - 2 / dof), dof), k) for m, c, k in each]
    drawn = rng.permutation(np.vstack([one.rvs(k, rng) for one, k in laws]))
    for level in risk.levels:
        batches = np.array([revalued(x, money, level)[:2] for x in np.split(drawn, 10)])
        found = risk.measures.loc[1, level].to_numpy()
        error = np.hypot(found[2:], batches.std(0, ddof=1) / 10**0.5)
        assert (np.abs(found[:2] - batches.mean(0)) < 3.5 * error).all()
    assert_allclose(risk.contributions.sum(), risk.expected_shortfall)
    parts = revalued(drawn, money, 0.025)[2]
    assert_allclose(risk.contributions[0.025], parts, atol=0.02 * parts.sum())

    # The components are by regime, and then ordinary, falling or with a jump.
    for case, chosen in {"turbulent regime": [3, 4, 5], "systemic jump": [2, 5]}.items():
        shares = np.asarray(law.weights)[chosen]
        counts = rng.multinomial(400_000, shares / shares.sum())
        drawn = np.vstack([laws[i][0].rvs(k, rng) for i, k in zip(chosen, counts, strict=True)])
        shortfall = revalued(drawn, money, 0.025)[1]
        assert risk.stress.loc[case, "expected_shortfall"] == pytest.approx(shortfall, rel=0.03)
