import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxregime as jr
from jaxregime.models.factor_sv.guided import GuidedPaths
from jaxregime.models.factor_sv.pilot import Pilot
from tests.rivals import known_volatility

path_log_prob = jax.jit(jr.FactorSV.path_log_prob)


def plain_log_prob(model, x, alpha, mixing):
    """Each period's returns and next α as one dense normal vector."""
    m, n = jax.tree.map(np.asarray, model), model.assets
    total = stats.norm.logpdf(
        alpha[0], 0, m.vol_of_log_variance / np.sqrt(1 - m.persistence**2)
    ).sum()
    total += (stats.gamma.logpdf(mixing, m.dof / 2, scale=2 / m.dof) + np.log(mixing)).sum()
    for t, row in enumerate(x):
        root = (
            np.hstack([np.eye(n) / np.sqrt(mixing[t]), m.loadings]) * m.scale * np.exp(alpha[t] / 2)
        )
        cross = root * m.leverage * m.vol_of_log_variance
        cov = np.block([[root @ root.T, cross], [cross.T, np.diag(m.vol_of_log_variance**2)]])
        following = alpha[t + 1] if t + 1 < len(x) else np.nan
        gap = np.append(row - m.mean, following - m.persistence * alpha[t])
        seen = ~np.isnan(gap)
        if seen.any():
            total += stats.multivariate_normal.logpdf(gap[seen], cov=cov[np.ix_(seen, seen)])
    return total


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.4]))
def test_the_path_density_matches_dense_normals(seed, missing):
    rng = np.random.default_rng(seed)
    model = known_volatility(rng.normal(size=(4, 2)), leverage=rng.uniform(-0.9, 0.9, 6))
    x = np.where(rng.random((5, 4)) < missing, np.nan, rng.normal(0, 0.03, (5, 4)))
    alpha, mixing = rng.normal(0, 0.4, (5, 6)), rng.gamma(4, 1 / 4, 5)
    expected = plain_log_prob(model, x, alpha, mixing)
    assert path_log_prob(model, x, alpha, mixing) == pytest.approx(expected, abs=1e-8)


def test_the_guided_coordinates_count_their_jacobian():
    rng, model = np.random.default_rng(0), known_volatility()
    pilot = Pilot(model.loadings, *rng.normal(size=(2, 4, 6)), rng.random((4, 6)))

    @jax.jit
    def both(pilot, point):
        paths = GuidedPaths.of(jnp.zeros((3, 6)), jax.tree.map(jnp.asarray, pilot))
        slopes = jax.jacfwd(lambda z: jnp.append(*paths.unfold(model, z)[:2]))(point)
        return slopes, paths.unfold(model, point)[2]

    slopes, claimed = both(pilot, rng.normal(size=30))
    assert claimed == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-9)


def test_simulated_paths_have_the_models_variance_leverage_and_mixing():
    model = known_volatility()
    x, factors, alpha, mixing = map(np.asarray, model.simulate(jax.random.key(0), 200_000))
    m = jax.tree.map(np.asarray, model)
    variances = m.scale**2 * np.exp(m.vol_of_log_variance**2 / (1 - m.persistence**2) / 2)
    expected = np.diag(variances[:3] * 7 / 5) + variances[3] * m.loadings @ m.loadings.T
    assert_allclose(np.cov(x.T), expected, rtol=0.04)
    noise = (x - m.mean - factors @ m.loadings.T) * np.sqrt(mixing)[:, None]
    shocks = np.hstack([noise, factors]) / (m.scale * np.exp(alpha / 2))
    news = (alpha[1:] - m.persistence * alpha[:-1]) / m.vol_of_log_variance
    assert_allclose(shocks[:-1].T @ news / len(news), np.diag(m.leverage), atol=0.01)
    assert stats.kstest(mixing, stats.gamma(3.5, scale=1 / 3.5).cdf).pvalue > 0.01


def prior_paths(model, x, count=400_000):
    """Importance sampling with no resampling: the log-likelihood of each prefix of `x`."""
    m, rng = jax.tree.map(np.asarray, model), np.random.default_rng(0)
    alpha = rng.normal(size=(count, 3)) * m.vol_of_log_variance / np.sqrt(1 - m.persistence**2)
    weights, totals = np.ones(count), []
    for row in x:
        std = m.scale * np.exp(alpha / 2)
        std[:, :2] /= np.sqrt(rng.gamma(m.dof / 2, 2 / m.dof, (count, 1)))
        shocks = rng.normal(size=(count, 3))
        implied = (row - m.mean - (std * shocks)[:, 2:] * m.loadings.T) / std[:, :2]
        seen = ~np.isnan(row)
        shocks[:, :2] = np.where(seen, implied, shocks[:, :2])
        weights = weights * (np.exp(-(implied**2) / 2) / std[:, :2] / np.sqrt(2 * np.pi))[
            :, seen
        ].prod(1)
        news = m.leverage * shocks + np.sqrt(1 - m.leverage**2) * rng.normal(size=(count, 3))
        alpha = (m.persistence * alpha + m.vol_of_log_variance * news).clip(-40, 40)
        totals.append(np.log(weights.mean()))
    return np.array(totals)


STRONG = {"leverage": np.array([-0.8, 0.7, -0.9]), "vol_of_log_variance": 0.6, "persistence": 0.6}
ROWS = np.array([[-0.04, -0.01], [np.nan, 0.002], [0.05, 0.02]])


def test_the_particle_filter_matches_plain_importance_sampling():
    model = known_volatility((1.0, 0.6), particles=40_000, **STRONG)
    expected = prior_paths(model, ROWS)
    assert_allclose(np.cumsum(model.filter(ROWS).log_likelihoods), expected, atol=0.04)
    without_leverage = known_volatility((1.0, 0.6), **STRONG | {"leverage": 0.0})
    assert abs(prior_paths(without_leverage, ROWS) - expected).max() > 0.12


@pytest.mark.slow
def test_forecasts_match_the_filter_and_reach_the_long_run_covariance():
    model = known_volatility((1.0, 0.6), particles=40_000, **STRONG)
    density = model.forecast(ROWS[:2]).log_density(ROWS[2:])
    assert density[0] == pytest.approx(np.diff(prior_paths(model, ROWS))[-1], abs=0.05)
    variances = np.array([0.01, 0.01, 0.02]) ** 2 * np.exp(0.36 / 0.64 / 2)
    expected = np.diag(variances[:2] * 7 / 5) + variances[2] * np.outer([1, 0.6], [1, 0.6])
    assert_allclose(model.forecast(ROWS[:2], 15, cumulative=False).cov, expected, rtol=0.05)
