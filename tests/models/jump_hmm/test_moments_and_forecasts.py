import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxregime.numerics.laws import quantile, tail_mean
from tests.examples import clear_model, local_jumps, log_emissions, paper_model

WEIGHTS = np.array([0.7, 0.3])
HISTORY = np.array(
    [[0.01, 0.0], [0.0, 0.01], [-0.01, 0.0], [0.0, 0.0], [0.02, 0.01], [-0.03, -0.02]]
)


def assert_within_monte_carlo_error(statistic, draws, expected):
    """Within four standard errors, which come from 50 batches and so allow for dependence."""
    batches = np.array([statistic(batch) for batch in np.split(np.asarray(draws), 50)])
    error = batches.std(0, ddof=1) / np.sqrt(50)
    assert (np.abs(statistic(np.asarray(draws)) - expected) < 4 * error).all()
    assert (error < 0.05 * np.abs(expected).max()).all()


@pytest.mark.slow
def test_moments_match_a_million_draws():
    model = clear_model(local_jumps=local_jumps())
    path = jax.device_get(model.simulate(jax.random.key(1), 1_000_000))
    bad = path.returns[path.regimes == 1][:300_000]
    for draws, moments in [
        (path.returns, model.moments()),
        (bad, jax.tree.map(lambda m: m[1], model.regime_moments())),
    ]:
        assert_within_monte_carlo_error(lambda x: x.mean(0), draws, moments.mean)
        assert_within_monte_carlo_error(lambda x: np.cov(x.T), draws, moments.cov)
        assert_within_monte_carlo_error(stats.skew, draws, moments.skewness)
        assert_within_monte_carlo_error(stats.kurtosis, draws, moments.excess_kurtosis)
    s = np.array([-5.0, 2.0])
    assert_within_monte_carlo_error(
        lambda x: np.exp(x @ s).mean(), path.returns, np.exp(model.log_mgf(s))
    )


def test_regime_figures_match_the_papers_table():
    model = paper_model(2)
    moments, parts = model.regime_moments(), model.correlation_parts()
    assert_allclose(100 * moments.mean[:, 0], [0.309, -0.331], atol=1e-3)
    assert_allclose(model.duration, [66.47, 30.71], rtol=0.015)
    assert_allclose(model.stationary, [0.033 / 0.048, 0.015 / 0.048])
    jumps = 0.203 * (0.903 * 6.446**2 + 2.829**2)
    variance = 3.339**2 + 0.203 * (6.446**2 + 2.829**2)
    assert_allclose(
        [part[1, 0, 1] for part in parts], np.array([0.668 * 3.339**2, jumps]) / variance
    )


def test_a_three_period_forecast_matches_a_mixture_over_paths():
    model = jax.device_get(clear_model())
    first = np.asarray(model.filter(HISTORY).probs[-1]) @ model.transition
    counts = np.array(list(itertools.product(range(9), repeat=3)))
    probs, means, covs = [], [], []
    for path in map(list, itertools.product(range(2), repeat=3)):
        chance = first[path[0]] * model.transition[path[:-1], path[1:]].prod()
        probs += list(chance * stats.poisson.pmf(counts, model.jump_rate[path]).prod(1))
        means += list(model.mean[path].sum(0) + counts @ model.jump_mean[path])
        covs += list(model.cov[path].sum(0) + np.tensordot(counts, model.jump_cov[path], 1))
    probs, means, covs = map(np.array, (probs, means, covs))
    mean = probs @ means
    forecast = model.forecast(HISTORY, 3)
    assert_allclose(forecast.mean, mean, rtol=1e-8)
    assert_allclose(
        forecast.cov,
        np.tensordot(probs, covs, 1) + (probs * means.T) @ means - np.outer(mean, mean),
        rtol=1e-8,
    )
    assert_allclose(forecast.regime_probs, first @ model.transition @ model.transition)

    centre, std = means @ WEIGHTS, np.sqrt(covs @ WEIGHTS @ WEIGHTS)
    cut = optimize.brentq(
        lambda v: probs @ stats.norm.cdf(v, centre, std) - 0.01, -2, 2, xtol=1e-14
    )
    z = (cut - centre) / std
    law = forecast.portfolio(WEIGHTS)
    assert_allclose(quantile(law, 0.01), cut, rtol=1e-7)
    assert_allclose(
        tail_mean(law, 0.01),
        probs @ (centre * stats.norm.cdf(z) - std * stats.norm.pdf(z)) / 0.01,
        rtol=1e-7,
    )
    assert_allclose(law.pdf(cut), probs @ stats.norm.pdf(cut, centre, std), rtol=1e-7)


@pytest.fixture(scope="module")
def portfolio_paths():
    """A million draws of the eight periods after `HISTORY`, in plain NumPy."""
    model, rng = jax.device_get(clear_model(local_jumps=local_jumps())), np.random.default_rng(2)
    local, paths = model.local_jumps, np.empty((8, 1_000_000))
    # Each term's mean and variance in the portfolio. The local jump is of the second asset.
    diffusion = model.mean @ WEIGHTS, model.cov @ WEIGHTS @ WEIGHTS
    jump = model.jump_mean @ WEIGHTS, model.jump_cov @ WEIGHTS @ WEIGHTS
    own = local.mean[:, 0, 1] * WEIGHTS[1], local.cov[:, 0, 1, 1] * WEIGHTS[1] ** 2
    turbulent = float((model.filter(HISTORY).probs[-1] @ model.transition)[1])
    for period in paths:
        k = (rng.random(len(period)) < turbulent).astype(int)
        jumps, alone = rng.poisson(model.jump_rate[k]), rng.random(len(k)) < local.probability[k, 0]
        mean, variance = (diffusion[i][k] + jumps * jump[i][k] + alone * own[i][k] for i in (0, 1))
        period[:], turbulent = rng.normal(mean, np.sqrt(variance)), model.transition[k, 1]
    return paths.T


@pytest.mark.parametrize(("horizon", "cumulative"), [(1, True), (8, True), (8, False)])
def test_value_at_risk_matches_a_million_draws(portfolio_paths, horizon, cumulative):
    model = clear_model(local_jumps=local_jumps())
    law = model.forecast(HISTORY, horizon, cumulative=cumulative).portfolio(WEIGHTS)
    paths = portfolio_paths[:, :horizon]
    draws = paths.sum(1) if cumulative else paths[:, -1]
    assert_within_monte_carlo_error(lambda x: np.quantile(x, 0.01), draws, quantile(law, 0.01))
    assert_within_monte_carlo_error(
        lambda x: x[x <= np.quantile(x, 0.01)].mean(), draws, tail_mean(law, 0.01)
    )


def test_the_predictive_density_mixes_the_regimes_densities():
    model = clear_model()
    forecast = model.forecast(HISTORY, 8, cumulative=False)
    expected = np.log(np.exp(log_emissions(model, HISTORY)) @ forecast.regime_probs)
    assert_allclose(forecast.log_density(HISTORY), expected, atol=1e-10)
