import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import jaxregime as jr
from benchmarks.zoo import factor_sv
from jaxregime import rules
from jaxregime.numerics.vech import unvech
from tests.examples import forecast as forecast_of
from tests.examples import paper_model

seeds = st.integers(0, 10**6)
CASH = 0.001


def market(seed, assets=3):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(2, assets, assets + 2)) * [[[0.01]], [[0.025]]]
    mean = CASH + rng.normal(0.001, 0.002, assets)
    mean[0] = CASH + abs(mean[0] - CASH) + 1e-4
    return mean, *(roots @ roots.mT)


def slsqp(loss, short_sales, *constraints):
    bounds = None if short_sales else [(0, None)] * 3
    # It can stumble on its own rounding, or on its first linearisation.
    for start, tolerance in itertools.product([np.full(3, 1 / 3), *np.eye(3)], (1e-13, 1e-11)):
        found = optimize.minimize(
            loss,
            start,
            (),
            "SLSQP",
            bounds=bounds,
            constraints=constraints,
            tol=tolerance,
        )
        feasible = all(constraint["fun"](found.x) > -1e-7 for constraint in constraints)
        if feasible and found.status in (0, 8):  # 8: no step improves on rounding
            return found.x
    raise AssertionError(found.message)


INVESTED = {"type": "eq", "fun": lambda w: w.sum() - 1}
CAPPED = {"type": "ineq", "fun": lambda w: 1 - w.sum()}


def haas_mittnik(*vech):
    return np.asarray(unvech(np.array(vech)))


GAUSSIAN = 2.15, 1.40, 1.90, 2.97, 2.77, 5.11
CALM, WILD = (1.73, 0.94, 1.22, 2.09, 1.80, 3.52), (6.02, 5.56, 8.59, 10.6, 10.9, 20.8)


@pytest.mark.parametrize(
    ("vech", "expected"), [(GAUSSIAN, [0.676, 0.324, 0]), (WILD, [0.917, 0.083, 0])]
)
def test_minimum_variance_gives_haas_and_mittniks_weights(vech, expected):
    forecast = rules.normal_forecast(np.zeros(3), haas_mittnik(*vech))
    np.testing.assert_allclose(rules.MinimumVariance().weights(forecast), expected, atol=1e-3)


def test_a_very_averse_investor_hedges_the_wild_regime_as_in_haas_and_mittnik():
    covs = [haas_mittnik(*CALM), haas_mittnik(*WILD)]
    mixture = rules.normal_forecast([0.24, 0.21, 0.33], covs, [0.88, 0.12])
    normal = rules.normal_forecast([0.22, 0.19, 0.28], haas_mittnik(*GAUSSIAN))
    np.testing.assert_allclose(rules.CARA(100).weights(mixture), [0.917, 0.083, 0], atol=1e-3)
    np.testing.assert_allclose(rules.CARA(100).weights(normal), [0.676, 0.324, 0], atol=1e-3)
    assert rules.CARA(1).utility_cost(mixture) > 100 * rules.CARA(0.05).utility_cost(mixture) > 0
    assert rules.CARA(1).utility_cost(normal) < 1e-12


@given(seeds)
def test_with_short_sales_each_rule_matches_its_closed_form(seed):
    mean, cov, _ = market(seed)
    forecast, free = rules.normal_forecast(mean, cov), {"short_sales": True, "max_leverage": None}
    tangent, least = np.linalg.solve(cov, np.array([mean - CASH, np.ones(3)]).T).T
    squared_sharpe, least = tangent @ (mean - CASH), least / least.sum()
    expected = {
        rules.MinimumVariance(short_sales=True): least,
        rules.MeanVariance(4, **free): tangent / 4,
        rules.TargetReturn(0.003, **free): tangent * (0.003 - CASH) / squared_sharpe,
        rules.TargetVolatility(0.02, **free): tangent * 0.02 / squared_sharpe**0.5,
        rules.CARA(4, short_sales=True): least + (tangent - tangent.sum() * least) / 4,
    }
    for rule, weights in expected.items():
        np.testing.assert_allclose(rule.weights(forecast, CASH), weights, atol=1e-8)


@pytest.mark.parametrize("short_sales", [False, True])
@given(seeds)
def test_under_constraints_each_rule_matches_scipy(short_sales, seed):
    mean, cov, _ = market(seed)
    forecast, excess, unit = rules.normal_forecast(mean, cov), mean - CASH, np.trace(cov)
    goal, limit = 0.9 * excess.max(), 0.9 * np.sqrt(cov[0, 0])

    def variance(w):
        return w @ cov @ w / unit

    earns = {"type": "ineq", "fun": lambda w: w @ excess / goal - 1}
    safe = {"type": "ineq", "fun": lambda w: limit**2 / unit - variance(w)}
    problems = {
        rules.MinimumVariance(short_sales): (variance, INVESTED),
        rules.MeanVariance(3, short_sales=short_sales): (
            lambda w: 1.5 * variance(w) - w @ excess / unit,
            CAPPED,
        ),
        rules.TargetReturn(CASH + goal, short_sales=short_sales): (variance, earns, CAPPED),
        rules.TargetVolatility(limit, short_sales=short_sales): (
            lambda w: -w @ excess / goal,
            safe,
            CAPPED,
        ),
    }
    for rule, (loss, *constraints) in problems.items():
        expected = slsqp(loss, short_sales, *constraints)
        np.testing.assert_allclose(rule.weights(forecast, CASH), expected, atol=1e-4)


@given(seeds, st.sampled_from([0.5, 5, 60]))
def test_cara_under_a_mixture_matches_scipy(seed, aversion):
    mean, *covs = market(seed)
    means, covs, probs = np.array([mean, -2 * mean]), np.array(covs), [0.85, 0.15]

    def loss(w):
        exponents = -aversion * means @ w + aversion**2 * (covs @ w @ w) / 2
        return 1000 * special.logsumexp(exponents, b=probs) / aversion

    rule, forecast = rules.CARA(aversion), rules.normal_forecast(means, covs, probs)
    weights = rule.weights(forecast).to_numpy()
    np.testing.assert_allclose(weights, slsqp(loss, False, INVESTED), atol=1e-4)
    assert rule.certainty_equivalent(forecast, weights) == pytest.approx(-loss(weights) / 1000)


@pytest.mark.slow
def test_cara_on_a_jump_hmm_equals_cara_on_its_sum_over_jump_counts():
    model, x = jax.device_get(paper_model(3)), pd.DataFrame(np.full((4, 3), -0.04))
    model = jax.tree.map(lambda f: f * [1, 0.6, 1.2] if f.shape == (2, 3) else f, model)
    forecast, counts = forecast_of([model], x, 1, True), np.arange(30)
    probs = stats.poisson.pmf(counts[:, None], model.jump_rate) * [forecast.regime_probabilities]
    means = model.mean + np.multiply.outer(counts, model.jump_mean)
    covs = model.cov + np.multiply.outer(counts, model.jump_cov)
    mixture = rules.normal_forecast(np.concatenate(means), np.concatenate(covs), probs)
    rule = rules.CARA(10)
    np.testing.assert_allclose(rule.weights(forecast), rule.weights(mixture), atol=1e-8)


def test_a_target_out_of_reach_holds_the_best_asset_and_says_so():
    forecast = rules.normal_forecast(pd.Series({"a": 0.001, "b": 0.002}), 1e-4 * np.eye(2))
    with pytest.warns(jr.DataWarning, match="the highest is held"):
        weights = rules.TargetReturn(0.01).weights(forecast)
    assert weights.to_dict() == pytest.approx({"a": 0, "b": 1})
    assert not rules.TargetVolatility(0.01).weights(forecast, risk_free=0.003).any()
    assert not rules.TargetReturn(0.001).weights(forecast, risk_free=0.0015).any()


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: rules.CARA(0), "risk_aversion"),
        (lambda: rules.TargetVolatility(-0.1), "target"),
        (lambda: rules.MeanVariance(max_leverage=0), "max_leverage"),
        (lambda: rules.MinimumVariance().weights(np.eye(2)), "takes a forecast"),
        (lambda: rules.normal_forecast([0, 0], np.ones((2, 2))), "positive definite"),
        (lambda: rules.normal_forecast([0, 0], np.eye(3)), "same assets"),
        (lambda: rules.normal_forecast([0], [[[1]], [[2]]], [0.5, 0.6]), "sum to 1"),
    ],
)
def test_bad_settings_are_refused(attempt, words):
    with pytest.raises(jr.InputError, match=words):
        attempt()


@pytest.mark.slow
def test_cara_refuses_student_tails():
    model = jr.MMSG(
        transition=[[1.0]], mean=[0, 0], intercept=[np.eye(2)], initial_cov=np.eye(2), dof=5
    )
    with pytest.raises(jr.InputError, match="normal mixture"):
        rules.CARA().weights(forecast_of([model], pd.DataFrame(np.eye(2) / 100), 1, True))


@pytest.mark.slow
def test_utility_refuses_a_fit_in_percent_but_a_variance_does_not():
    model = jax.device_get(paper_model(3))
    forecast = forecast_of([model], pd.DataFrame(np.full((4, 3), -0.4)), 1, True)
    for rule in (rules.CARA(), rules.MeanVariance()):
        with pytest.raises(jr.InputError, match="look like percent"):
            rule.weights(forecast)
    np.testing.assert_allclose(rules.MinimumVariance().weights(forecast), 1 / 3)


def test_cara_refuses_factor_sv_although_its_forecast_is_drawn_as_normals():
    forecast = forecast_of([factor_sv(2)], pd.DataFrame(np.full((5, 2), 0.01)), 1, True)
    with pytest.raises(jr.InputError, match="minus infinity"):
        rules.CARA(5).weights(forecast)
