import jax
import jax.numpy as jnp
import numpy as np
import pytest
from arch.univariate import SkewStudent
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxregime as jr
from jaxregime.models.factor_copula import empirical
from jaxregime.models.factor_copula.latent import Latent
from jaxregime.models.factor_copula.moments import CopulaMoments, orientation
from jaxregime.numerics.skew_t import SkewT
from tests.rivals import known_copula

log_joint, margins = jax.jit(Latent._log_joint), jax.jit(Latent.margins)


def latent(loadings, dof, skew, region_loadings=0.0, regions=()):
    own = jnp.broadcast_to(jnp.array(region_loadings), len(loadings))
    return Latent(jnp.array(loadings), own, SkewT(jnp.array(dof), jnp.array(skew)), regions)


def dense_rule(dof, skew, points):
    """Nodes, and weights that include arch's density."""
    angles, step = np.linspace(-8, 8, points, retstep=True)
    nodes = np.sinh(angles)
    density = np.exp(SkewStudent().loglikelihood([dof, skew], nodes, np.ones(points), True))
    return nodes, density * np.cosh(angles) * step


def noise(dof):
    return stats.t(dof, scale=np.sqrt(1 - 2 / dof))


@settings(max_examples=12)
@given(st.floats(2.3, 60), st.floats(-0.8, 0.8), st.integers(0, 10**6))
def test_the_latent_density_and_margins_match_a_dense_quadrature(dof, skew, seed):
    rng = np.random.default_rng(seed)
    loadings, y = rng.uniform(-1, 3, 3), 2 * rng.standard_t(3, 3).clip(-5, 5)
    law, (nodes, weights) = latent(loadings, dof, skew), dense_rule(dof, skew, 20_001)
    rest = y[:, None] - np.outer(loadings, nodes)
    assert log_joint(law, y) == pytest.approx(
        np.log(noise(dof).pdf(rest).prod(0) @ weights), abs=5e-3
    )
    log_odds = np.log((noise(dof).cdf(rest) @ weights) / (noise(dof).sf(rest) @ weights))
    assert_allclose(margins(law).log_odds(y[:, None])[:, 0], log_odds, atol=5e-3, rtol=2e-3)


def test_the_density_with_a_region_matches_a_dense_double_quadrature():
    loadings, own, y = np.array([1.0, 2.0, 0.5]), np.array([0.7, 0, 0.7]), np.array([-4, -1, -6.0])
    (common, first), (regional, second) = dense_rule(4, -0.3, 801), dense_rule(4, 0, 801)
    rest = y - common[:, None, None] * loadings - regional[:, None] * own
    expected = np.log(first @ noise(4).pdf(rest).prod(2) @ second)
    assert log_joint(latent(loadings, 4.0, -0.3, own, ((0, 2),)), y) == pytest.approx(
        expected, abs=1e-3
    )


def test_the_smoothed_residual_law_is_a_density_close_to_the_sample():
    sample = np.sort(np.random.default_rng(0).standard_t(5, 700))
    grid, step = np.linspace(-25, 25, 100_001, retstep=True)
    log_odds, log_density = jax.jit(empirical.smoothed)(sample, grid)
    cdf = special.expit(log_odds)
    assert_allclose(np.cumsum(np.exp(log_density)) * step, cdf, atol=1e-3)
    assert stats.kstest(sample, lambda z: np.interp(z, grid, cdf)).statistic < 0.025


@pytest.fixture(scope="module")
def pair():
    model = known_copula((1.0, 1.8))
    return model, np.asarray(model.simulate(jax.random.key(0), 40_000).returns)


def independent_draws(loadings, dof, skew, count=200_000):
    rng = np.random.default_rng(0)
    common = SkewStudent(seed=rng).simulate([dof, skew])(count)
    return np.outer(common, loadings) + noise(dof).rvs((count, len(loadings)), rng)


def test_simulated_residuals_have_the_empirical_margins_and_the_factor_models_copula(pair):
    model, x = pair
    z, y = np.asarray(model.margins.filter(x).residuals), independent_draws([1.0, 1.8], 4, -0.4)
    values = np.asarray(model.residuals[:, 0])
    assert np.isin(z.round(7), values.round(7)).mean() > 0.999
    assert stats.ks_2samp(z[:, 1], values).statistic < 0.01
    assert stats.spearmanr(z).statistic == pytest.approx(stats.spearmanr(y).statistic, abs=0.01)
    for quantile in (0.05, 0.95):
        both = [
            (np.abs(stats.rankdata(s, axis=0) / len(s) - round(quantile)) < 0.05) for s in (z, y)
        ]
        assert both[0].all(1).mean() == pytest.approx(both[1].all(1).mean(), abs=0.002)


@pytest.mark.slow
def test_the_joint_density_has_mass_one_and_the_forecasts_moments_and_tail(pair):
    model, x = pair
    forecast = model.forecast(x[:50])
    angles, step = np.linspace(-3.2, 3.2, 101, retstep=True)
    std = np.sqrt(np.diag(forecast.cov))
    points = np.stack(np.meshgrid(*np.outer(std, np.sinh(angles))), -1).reshape(-1, 2)
    cells = np.outer(np.cosh(angles), np.cosh(angles)).ravel() * step**2 * std.prod()
    mass = np.exp(forecast.log_density(points)) * cells
    assert mass.sum() == pytest.approx(1, abs=0.005)
    assert_allclose(mass @ points, forecast.mean, atol=0.01 * std[0])
    assert_allclose(np.cov(points.T, aweights=mass, bias=True), forecast.cov, rtol=0.04)
    cut = -2 * std.mean()
    below = mass @ stats.norm.cdf(cut, points.mean(1), 0.05 * std.mean())
    assert forecast.portfolio(jnp.array([0.5, 0.5])).cdf(cut) == pytest.approx(below, rel=0.1)


def test_simulated_moments_match_the_ranks_of_independent_draws():
    loadings = np.array([0.7, -1.5, 2.0])
    y = independent_draws(loadings, 4, -0.4)
    ranks = jnp.asarray(stats.rankdata(y, "ordinal", axis=0).T - 1)
    signs = jax.jit(orientation)(ranks)
    assert_allclose(signs, np.sign(loadings))
    log_odds = special.logit(stats.qmc.Sobol(4, rng=0).random(2**15).T)
    problem = CopulaMoments(ranks, signs, jnp.asarray(log_odds), (0.01, 0.1, 0.9), (), False)

    @jax.jit
    def both(problem):
        point = problem.encode(latent(loadings, 4.0, -0.4))
        return problem.simulated(point), problem.observed(jnp.full(len(y), 1 / len(y)))

    grades = stats.rankdata(y * np.sign(loadings), axis=0) / len(y)
    tails = [1.0 * t.T @ t / t.sum(0) for t in (grades <= 0.01, grades <= 0.1, grades > 0.9)]
    expected = np.ravel([(pairs.sum(1) - 1) / 2 for pairs in (np.corrcoef(grades.T), *tails)])
    simulated, observed = both(problem)
    assert_allclose(observed, expected, atol=0.006)
    assert_allclose(simulated, observed, atol=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"regions": [[0, 1], [1, 2]]}, "twice"), ({"region_loadings": [1, 2]}, "region_loadings")],
)
def test_a_malformed_copula_is_refused(changes, cause):
    with pytest.raises(jr.InputError, match=cause):
        known_copula(**changes)
