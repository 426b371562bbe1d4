import jax
import numpy as np
import pytest
from scipy import stats

import jaxregime as jr
from tests.models.garch_loops import assert_mean_is, dcc_covariances, gjr_paths, two_margins

X = np.random.default_rng(0).normal(0, 1.5, (30, 2))
DYNAMICS = {
    "constant": {},
    "asymmetric": {"reaction": [0.05, 0.03], "leverage": [0.06], "memory": [0.5, 0.3]},
    "diagonal": {"reaction": [[0.2, 0.3]], "leverage": [[0.25, 0.1]], "memory": [[0.9, 0.88]]},
}


def dcc(name):
    return jr.DCC(margins=two_margins(), target=[[1.1, 0.5], [0.5, 0.9]], **DYNAMICS[name])


def test_gjr_of_higher_orders_matches_a_numpy_loop():
    lags = {"reaction": [0.05, 0.02], "leverage": [0.1, 0.03, 0.01], "memory": [0.5, 0.3]}
    model = jr.GJR(mean=0.1, intercept=0.05, initial_variance=2, autoregression=[0.2, 0.1], **lags)
    means, variances = gjr_paths(model, X[:, :1])
    filtered = model.filter(X[:, 0])
    np.testing.assert_allclose(filtered.variances, variances)
    expected = stats.norm.logpdf(X[:, :1], means, np.sqrt(variances))[:, 0]
    np.testing.assert_allclose(filtered.log_likelihoods, expected)


@pytest.mark.parametrize("name", DYNAMICS)
def test_dcc_matches_a_numpy_loop(name):
    model = dcc(name)
    means, covs = dcc_covariances(model, X)
    found = jax.jit(lambda m: (m.covariances(X), m.log_prob(X)))(model)
    np.testing.assert_allclose(found[0], covs)
    expected = sum(map(stats.multivariate_normal.logpdf, X, means, covs))
    assert found[1] == pytest.approx(expected, abs=1e-9)


def test_dcc_simulates_from_the_covariances_that_it_filters():
    model = dcc("diagonal")
    returns, covs = jax.device_get(model.simulate(jax.random.key(0), 30))
    np.testing.assert_allclose(covs, dcc_covariances(model, returns)[1])


def test_the_default_leverage_target_is_that_of_gaussian_residuals():
    model = dcc("constant")
    falls = np.minimum(np.random.default_rng(0).multivariate_normal([0, 0], model.target, 10**5), 0)
    assert_mean_is(falls[:, :, None] * falls[:, None], np.array(model.leverage_target))


def test_dcc_forecasts_the_next_period_as_the_loop_does():
    model = dcc("asymmetric")
    means, covs = dcc_covariances(model, X)
    forecast = model.forecast(X[:-1])
    np.testing.assert_allclose(forecast.mean, means[-1])
    np.testing.assert_allclose(forecast.cov, covs[-1])


@pytest.mark.parametrize("cumulative", [True, False])
def test_gjr_forecast_moments_match_a_numpy_simulation(cumulative):
    model, rng = two_margins(), np.random.default_rng(0)
    paths = np.concatenate([np.repeat(X[-8:, None], 50_000, 1), np.zeros((4, 50_000, 2))])
    for t in range(8, 12):
        means, variances = gjr_paths(model, paths[: t + 1])
        paths[t] = rng.normal(means[-1], np.sqrt(variances[-1]))
    draws = paths[8:].sum(0) if cumulative else paths[-1]
    forecast = model.forecast(X[-8:], 4, cumulative=cumulative)
    centred = draws - np.array(forecast.mean)
    assert_mean_is(centred, 0)
    assert_mean_is(centred[:, :, None] * centred[:, None], np.array(forecast.cov))


def test_dcc_gradients_stay_finite_in_float32_under_vmap():
    model = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), dcc("diagonal"))
    samples = np.stack([X, 100 * X, 0 * X])
    slopes = jax.jit(jax.vmap(jax.grad(lambda m, x: m.log_prob(x)), (None, 0)))(model, samples)
    assert all(s.dtype == np.float32 and np.isfinite(s).all() for s in jax.tree.leaves(slopes))
