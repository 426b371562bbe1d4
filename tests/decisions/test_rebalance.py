"""`rebalance` against cvxpy, skfolio, and the conditions that define each rule."""

import dataclasses

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, RiskBudgeting

import jaxregime as jr
from jaxregime import rules

NAMES = list("ABCDEF")
HELD = pd.Series([0.3, 0.25, 0.2, 0.15, 0.1, 0.0], NAMES)
CASH = 2e-4
FEW = {"scenarios": 2000}
seeds = st.integers(0, 10**6)


def market(seed=0):
    """A calm and a wild regime, so that shortfall and variance disagree."""
    rng = np.random.default_rng(seed)
    roots = rng.normal(0.2, 1, (2, 6, 12)) * [[[0.005]], [[0.012]]]
    means = pd.DataFrame(rng.normal([[0.004], [-0.015]], [[0.001], [0.008]], (2, 6)), columns=NAMES)
    return rules.normal_forecast(means, roots @ roots.mT, [0.9, 0.1])


FORECAST = market()


class InverseVolatility:
    def weights(self, forecast, risk_free=0.0):
        inverse = 1 / np.sqrt(np.diag(forecast.cov))
        return inverse / inverse.sum()


RULES = [
    rules.MinimumVariance(),
    rules.MinimumShortfall(**FEW),
    rules.RiskParity(),
    rules.RiskParity("shortfall", **FEW),
    rules.MeanVariance(20),
    rules.TargetVolatility(0.014),
    rules.TargetReturn(0.001),
    rules.CARA(10),
    InverseVolatility(),
]
every_rule = pytest.mark.parametrize("rule", RULES, ids=lambda rule: type(rule).__name__)


def solved(objective, weights, *constraints):
    cp.Problem(cp.Minimize(1e3 * objective), constraints).solve(cp.CLARABEL)
    return weights.value


@pytest.mark.parametrize(
    ("rule", "theirs"),
    [
        (rules.MinimumShortfall(0.025, **FEW), MeanRisk(risk_measure=RiskMeasure.CVAR)),
        (
            rules.MinimumShortfall(0.025, short_sales=True, **FEW),
            MeanRisk(risk_measure=RiskMeasure.CVAR, min_weights=None, max_weights=None),
        ),
        (rules.RiskParity("shortfall", **FEW), RiskBudgeting(risk_measure=RiskMeasure.CVAR)),
    ],
)
def test_shortfall_rules_match_skfolio_on_the_same_scenarios(rule, theirs):
    expected = theirs.set_params(cvar_beta=0.975).fit(FORECAST.sample(2000)).weights_
    assert_allclose(jr.rebalance(FORECAST, rule).weights, expected, atol=1e-4)


def test_variance_parity_matches_skfolio_and_shares_the_risk_equally():
    sample = FORECAST.sample(2000)
    weights = rules.RiskParity().weights(rules.normal_forecast(sample.mean(), sample.cov()))
    assert_allclose(weights, RiskBudgeting().fit(sample).weights_, atol=1e-4)
    shares = weights * (sample.cov() @ weights)
    assert_allclose(shares / shares.sum(), 1 / 6, atol=1e-5)


@settings(max_examples=10)
@given(seeds, st.sampled_from([1, 4]))
def test_mean_variance_with_costs_and_every_limit_matches_cvxpy(seed, payback):
    forecast, rng = market(seed), np.random.default_rng(seed)
    cost, means = rng.uniform(0, 0.002, 6), rng.normal(0.002, 0.004, 6)
    plan = jr.rebalance(
        forecast,
        rules.MeanVariance(8, max_leverage=1.1),
        HELD,
        cost,
        (-0.1, {"A": 0.25}),
        groups={"first": ["A", "B", "C"]},
        group_bounds={"first": (0.3, 0.7)},
        max_gross=1.2,
        max_turnover=0.6,
        means=means,
        risk_free=CASH,
        payback=payback,
    )
    w, held = cp.Variable(6), HELD.to_numpy()
    loss = 4 * cp.quad_form(w, forecast.cov.to_numpy()) - (means - CASH) @ w
    limits = w >= -0.1, w[0] <= 0.25, cp.sum(w) <= 1.1, cp.sum(w[:3]) >= 0.3, cp.sum(w[:3]) <= 0.7
    sizes = cp.norm1(w) <= 1.2, cp.norm1(w - held) <= 0.6
    expected = solved(loss + cost @ cp.abs(w - held) / payback, w, *limits, *sizes)
    assert_allclose(plan.weights, expected, atol=2e-5)
    assert plan.cost == pytest.approx(cost @ np.abs(expected - held), abs=1e-7)
    assert plan.status == "optimal"


def test_a_cost_adds_to_a_shortfall_as_a_round_trip():
    w, held, x = cp.Variable(6), HELD.to_numpy(), FORECAST.sample(2000).to_numpy()
    root, cost = np.linalg.cholesky(FORECAST.cov).T, 0.002 * cp.norm1(w - held)
    shortfalls = {
        rules.MinimumVariance(): 2.3378 * cp.norm2(root @ w),
        rules.MinimumShortfall(**FEW): cp.sum_largest(-x @ w, 50) / 50,
    }
    for rule, shortfall in shortfalls.items():
        plan = jr.rebalance(FORECAST, rule, HELD, 0.001)
        assert_allclose(
            plan.weights, solved(shortfall + cost, w, w >= 0, cp.sum(w) == 1), atol=1e-4
        )
        assert 0 < plan.turnover < jr.rebalance(FORECAST, rule, HELD).turnover


def test_cara_with_costs_matches_cvxpy():
    law, w = FORECAST._parts[0].mixture, cp.Variable(6)
    parts = zip(law.weights, law.means, law.covs, strict=True)
    exponents = [np.log(p) - 10 * mean @ w + 50 * cp.quad_form(w, cov) for p, mean, cov in parts]
    loss = cp.log_sum_exp(cp.hstack(exponents)) / 10 + 3e-4 * cp.norm1(w - HELD.to_numpy())
    expected = solved(loss, w, w >= 0, w <= 0.28, cp.sum(w) == 1)
    plan = jr.rebalance(FORECAST, rules.CARA(10), HELD, 3e-4, (0, 0.28))
    assert_allclose(plan.weights, expected, atol=2e-4)


@every_rule
def test_with_no_costs_or_limits_the_weights_are_the_rules_own(rule):
    plan = jr.rebalance(FORECAST, rule, HELD, risk_free=CASH)
    assert_allclose(plan.weights, rule.weights(FORECAST, CASH), atol=2e-5)
    assert_allclose(plan.trades, plan.weights - HELD)


@every_rule
def test_a_higher_cost_trades_less_and_a_high_one_not_at_all(rule):
    held = jr.rebalance(FORECAST, rule, bounds=(0.12, 0.19)).weights
    plans = [jr.rebalance(FORECAST, rule, held, cost, payback=0.1) for cost in (0, 1e-5, 0.02)]
    assert plans[0].turnover >= plans[1].turnover >= plans[2].turnover == 0
    assert plans[0].turnover > 0
    assert "No trade earns back its cost" in plans[2].notes[0]


@every_rule
def test_every_rule_keeps_within_every_limit(rule):
    groups = {"groups": {"pair": ["A", "F"]}, "group_bounds": {"pair": (0.33, None)}}
    plan = jr.rebalance(FORECAST, rule, HELD, 1e-5, {"B": (0, 0.1)}, max_turnover=0.7, **groups)
    assert plan.weights.min() >= 0
    assert plan.weights["B"] <= 0.1 + 1e-6
    assert plan.weights[["A", "F"]].sum() >= 0.33 - 1e-6
    assert plan.turnover <= 0.7 + 1e-6
    assert plan.weights.sum() <= 1 + 1e-6


def test_a_volatility_target_is_approached_from_both_sides_despite_costs():
    rule = rules.TargetVolatility(0.006)
    aim = rule.weights(FORECAST)
    for scale in (0.5, 1.5):
        weights = jr.rebalance(FORECAST, rule, scale * aim, 0.001).weights
        assert 0.0055 < np.sqrt(weights @ FORECAST.cov @ weights) < 0.006 + 1e-8


def test_a_target_return_out_of_reach_holds_the_highest_mean_within_the_limits():
    with pytest.warns(jr.DataWarning, match="the highest is held"):
        plan = jr.rebalance(FORECAST, rules.TargetReturn(0.01), HELD, 0.001, (0, 0.5))
    assert plan.weights[FORECAST.mean.nlargest(2).index].tolist() == [0.5, 0.5]


def test_the_risk_before_and_after_is_the_forecasts():
    plan = jr.rebalance(FORECAST, rules.MinimumShortfall(**FEW), {"A": 0.6, "cash": 0.4}, 0.001)
    for moment, weights in {"before": {"A": 0.6}, "after": plan.weights}.items():
        found = plan.risk.loc["expected_shortfall", moment]
        assert found == pytest.approx(FORECAST.expected_shortfall(weights, 0.025))
    assert plan.risk.loc["volatility", "before"] == pytest.approx(0.6 * FORECAST.cov.A.A**0.5)
    assert "Shortfall, 2.5%" in plan.summary()


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"bounds": (0, 0.1)}, ["upper `bounds`", "sum to 1"]),
        ({"bounds": {"A": (0, 0.1)}, "max_turnover": 0.3}, ["upper", "sum to 1", "max_turnover"]),
        ({"max_gross": 0.9}, ["sum to 1", "`max_gross` of 0.9"]),
        (
            {
                "groups": {"x": ["A", "B"], "y": "A", "z": "C"},
                "group_bounds": {"x": (0, 0.2), "y": (0.3, 1), "z": (0, 0.5)},
            },
            ["short sales", "group 'x'", "group 'y'"],
        ),
    ],
)
@pytest.mark.parametrize("rule", RULES[:3], ids=lambda rule: type(rule).__name__)
def test_limits_that_conflict_are_named_and_no_others(rule, limits, named):
    with pytest.raises(jr.InputError, match="cannot all hold") as caught:
        jr.rebalance(FORECAST, rule, HELD, **limits)
    said = str(caught.value).split("; ")
    assert all(name in each for name, each in zip(named, said, strict=True))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"holdings": {"A": 120_000}}, "are weights"),
        ({"holdings": {"Z": 0.5}}, "no prices for 'Z'"),
        ({"cost": {"A": 0.001}}, "must name each asset"),
        ({"cost": 10}, "basis points"),
        ({"cost": -0.001}, "at least 0"),
        ({"bounds": (0.5, 0.1)}, "lower one first"),
        ({"bounds": 0.5}, "must be a pair"),
        ({"groups": {"x": ["A"]}}, "group_bounds"),
        ({"groups": {"x": ["Z"]}, "group_bounds": {"x": (0, 1)}}, "It names 'Z'"),
        ({"group_bounds": {"x": (0, 1)}}, "`groups` has none"),
        ({"means": [np.nan] * 6}, "finite"),
        ({"payback": 0}, "payback"),
        ({"rule": rules.RiskParity}, "`rule` must be"),
        ({"forecast": FORECAST.cov}, "takes a forecast"),
    ],
)
def test_bad_input_is_refused(change, words):
    with pytest.raises(jr.InputError, match=words):
        jr.rebalance(**{"forecast": FORECAST} | change)


@pytest.fixture(scope="module")
def history():
    dates = pd.date_range("2020-01-03", periods=200, freq="W-FRI")
    return jr.estimators.Historical().fit(FORECAST.sample(2000)[:200].set_axis(dates))


def test_historical_simulation_gives_its_own_scenarios(history):
    expected = MeanRisk(risk_measure=RiskMeasure.CVAR).fit(history.returns).weights_
    assert_allclose(rules.MinimumShortfall(0.05).weights(history.forecast()), expected, atol=1e-4)


@every_rule
def test_an_asset_with_no_current_price_gets_no_weight(history, rule):
    returns = history.returns.copy()
    returns.iloc[-10:, 1] = np.nan
    forecast = dataclasses.replace(history, returns=returns).forecast()
    with pytest.warns(jr.DataWarning, match="'B' gets no weight: it has had no price since"):
        plan = jr.rebalance(forecast, rule, HELD, 0.001)
    assert (plan.weights["B"], plan.trades["B"]) == (0, -0.25)
    assert "Closing 'B'" in plan.notes[1]
