import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxregime as jr
from tests.examples import clear_model, paper_model


def test_weights_are_labelled_capped_and_default_to_the_fits_belief(fit):
    policy = jr.allocate(fit, risk_aversion=2.0, max_leverage=0.5)
    assert policy.converged
    assert policy.weights().equals(policy.weights(fit.belief))
    calm = policy.decide([1, 0])
    assert list(calm.weights.index) == ["A", "B"]
    assert calm.weights.sum() == pytest.approx(0.5)
    assert policy.weights([0, 1]).sum() == 0
    assert_allclose(policy.weights([1, 0], periods_left=1), calm.myopic)
    assert "Certainty equivalent" in policy.summary()


def test_a_labelled_policy_can_be_used_inside_vmap_in_float32(fit):
    beliefs = np.array([[1, 0], [0.99, 0.01]])
    with jax.enable_x64(False):
        policy = jr.allocate(fit, risk_aversion=10.0)
        batch = np.asarray(jax.vmap(policy.weights)(beliefs))
    assert batch.sum() > 0
    assert_allclose(batch, [policy.weights(belief) for belief in beliefs], atol=1e-4)


def test_leverage_that_only_ruin_limits_is_flagged():
    with pytest.warns(jr.ConvergenceWarning, match="ruin"):
        jr.allocate(paper_model(2), 0.5, 4, max_leverage=None).weights([1, 0])


def test_an_annual_rate_passed_as_weekly_is_flagged(fit):
    with pytest.warns(jr.DataWarning, match="Divide an annual rate by 52"):
        jr.allocate(fit, risk_free=0.0185)


@pytest.mark.parametrize(
    ("changes", "settings", "cause"),
    [
        ({}, {"risk_aversion": 0}, "risk_aversion"),
        ({}, {"horizon": 0}, "horizon"),
        ({}, {"max_leverage": -1}, "max_leverage"),
        ({}, {"risk_free": 2}, "risk_free"),
        ({"transition": [[0.9, 0.2], [0.1, 0.8]]}, {}, "sum to 1 in each row"),
        ({"cov": [np.ones((2, 2)) * 1e-4] * 2}, {}, "positive definite"),
        ({"jump_rate": [-1, 0]}, {}, "jump_rate"),
        ({"cov": [4 * np.eye(2)] * 2}, {}, "percent"),
    ],
)
def test_an_impossible_problem_is_refused(changes, settings, cause):
    with pytest.raises(jr.InputError, match=cause):
        jr.allocate(clear_model(**changes), **settings)


def test_a_grid_too_large_for_memory_is_refused():
    with pytest.raises(jr.InputError, match="GB"):
        jr.allocate(paper_model(3), divisions=10_000)


@pytest.mark.parametrize("belief", [[0.5, 0.6], [1], [-0.1, 1.1], [np.nan, 1], None])
def test_an_impossible_belief_is_refused(belief):
    with pytest.raises(jr.InputError, match="belief"):
        jr.allocate(clear_model()).weights(belief)


@pytest.mark.slow
def test_a_cost_keeps_todays_weights_between_the_holdings_and_the_aim(fit):
    held, calm = np.array([0.05, 0.6]), [1, 0]
    aim = jr.allocate(fit, 20).weights(calm)
    assert_allclose(jr.allocate(fit, 20, holdings=held).trades(calm), aim - held)
    assert_allclose(jr.allocate(fit, 20, holdings=held, cost=1e-9).weights(calm), aim, atol=1e-5)
    some = jr.allocate(fit, 20, holdings=held, cost=0.01).trades(calm).abs().sum()
    assert 0 < some < (aim - held).abs().sum() - 0.01
    assert not jr.allocate(fit, 20, holdings=held, cost=0.02, payback=1).trades(calm).any()


@pytest.mark.slow
def test_todays_trade_is_near_the_best_of_simulated_utility_less_costs(fit):
    held, cost = np.array([0.05, 0.6]), 3e-4
    policy = jr.allocate(fit, 20, 1, holdings=held, cost=cost)
    model, rng, count = fit.model, np.random.default_rng(0), 50_000

    def draws(regime):
        normal = rng.multivariate_normal([0, 0], model.cov[regime], count)
        jump = rng.multivariate_normal([0, 0], model.jump_cov[regime], count)
        jumps = stats.poisson.ppf((np.arange(count) + 0.5) / count, model.jump_rate[regime])[
            :, None
        ]
        centre, noise = (
            model.mean[regime] + jumps * model.jump_mean[regime],
            normal + jumps**0.5 * jump,
        )
        return np.expm1(np.concatenate([centre + noise, centre - noise]))

    each = [draws(regime) for regime in (0, 1)]

    def loss(w):
        level = model.transition[0] @ [np.mean((1 + x @ w) ** -19) for x in each]
        return 1e3 * (np.log(level) / 19 + cost * np.abs(w - held).sum())

    found = policy.weights([1, 0]).to_numpy()
    best = optimize.minimize(loss, found, method="Nelder-Mead", bounds=[(0, 1)] * 2, tol=2e-3).x
    assert np.abs(found - held).max() > 0.02
    assert_allclose(found, best, atol=0.01)


@pytest.mark.slow
def test_a_policy_for_the_regime_dcc_keeps_the_moments_of_todays_forecast(returns):
    fit = jr.fit_regime_dcc(returns)
    policy, forecast = jr.allocate(fit, 20, 1, holdings={"A": 0.5}, cost=0.001), fit.forecast()
    frozen = policy.model.predict(policy.belief @ policy.model.transition)
    assert_allclose(frozen.mean, forecast.mean, atol=1e-9)
    assert_allclose(frozen.cov, forecast.cov, rtol=0.05)
    assert policy.converged
    assert "today's values" in policy.summary()
