"""The GARCH family on returns with gaps, against loops that condition on each row by itself."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxregime as jr
from jaxregime.models.factor_copula import empirical
from jaxregime.numerics.gaps import second_moments
from tests.models.garch_loops import (
    MMSGLoop,
    example_garji,
    garji_rows,
    gjr_paths,
    rich_mmsg,
    two_margins,
)
from tests.rivals import known_copula

X = np.random.default_rng(0).normal(0, 1.5, (30, 2))
X[:6, 1] = X[10, 0] = X[15] = X[20:23, 0] = X[-2:, 1] = np.nan
SEEN = ~np.isnan(X)


def conditional(second, row):
    """The mean and covariance of a row, given its entries that are not NaN."""
    seen = ~np.isnan(row)
    slopes = second[:, seen] @ np.linalg.inv(second[np.ix_(seen, seen)])
    return slopes @ row[seen], second - slopes @ second[seen]


def log_density(row, mean, cov, dof=None):
    seen = ~np.isnan(row)
    if not seen.any():
        return 0.0
    mean, cov = mean[seen], cov[np.ix_(seen, seen)]
    if dof is None:
        return stats.multivariate_normal(mean, cov).logpdf(row[seen])
    return stats.multivariate_t(mean, cov * (dof - 2) / dof, dof).logpdf(row[seen])


def test_dcc_matches_a_loop_whose_margins_see_only_their_own_returns():
    target = np.array([[1.1, 0.5], [0.5, 0.9]])
    model = jr.DCC(margins=two_margins(), target=target, reaction=0.05, leverage=0.06, memory=0.8)
    means, variances = np.zeros_like(X), np.ones_like(X)
    for i, seen in enumerate(SEEN.T):
        own = gjr_paths(model.margins, X[seen, i, None])
        means[seen, i], variances[seen, i] = (path[:, i] for path in own)
    driver, negative, expected = target, np.array(model.leverage_target), []
    for row, mean, variance in zip(X, means, variances, strict=True):
        scale, z = np.sqrt(variance / driver.diagonal()), (row - mean) / np.sqrt(variance)
        expected.append(log_density(row, mean, driver * np.outer(scale, scale)))
        driver = target + 0.8 * (driver - target)
        for weight, second, values in (0.05, target, z), (0.06, negative, np.minimum(z, 0)):
            filled, left = conditional(second, values)
            driver = driver + weight * (np.outer(filled, filled) + left - second)
    assert_allclose(model.filter(X).log_likelihoods, expected, atol=1e-10)
    stepped = model.filter_rows(model.initial_state(), X, len(X))[1]
    assert_allclose(stepped.log_likelihood, expected, atol=1e-10)


def test_mmsg_matches_a_loop_and_so_does_its_gradient_on_traced_gaps():
    def loop(model):
        state, rows = MMSGLoop(model), []
        level, probs = state.shares @ state.mean, state.shares
        for row in X:
            laws = zip(state.mean, state.covs[0][0], strict=True)
            joint = probs * np.exp([log_density(row, *law, state.dof) for law in laws])
            rows.append(np.log(joint.sum()))
            probs = joint / joint.sum() @ state.transition
            filled, left = conditional(np.array(model.initial_cov), row - level)
            state.observe(level + filled)
            state.news[0] = state.news[0] + left
            state.covs[0] = state.covs[0] + state.reaction[0] @ left @ state.reaction[0].mT
        return np.array(rows)

    model = rich_mmsg()
    stepped = model.filter_rows(model.initial_state(), X, len(X))[1]
    assert_allclose(stepped.log_likelihood, loop(model), atol=1e-10)
    level, slopes = jax.jit(jax.value_and_grad(jr.MMSG.log_prob))(model, X)
    assert level == pytest.approx(loop(model).sum(), abs=1e-9)
    for name in ("mean", "reaction", "initial_cov"):
        value = np.array(getattr(model, name))
        up, down = (loop(rich_mmsg(**{name: value * s})).sum() for s in (1.0001, 0.9999))
        assert np.vdot(getattr(slopes, name), value) == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_garji_with_gaps_is_garji_on_the_returns_that_there_are():
    model, x, seen = example_garji(autoregression=[0.1]), X[:, 0], SEEN[:, 0]
    filtered, jumps = jax.device_get((model.filter(x), model.filtered_jumps(x)))
    found = np.exp(filtered.log_likelihoods), filtered.variances, filtered.jump_rates, *jumps[:2]
    assert_allclose(np.array(found)[:, seen], garji_rows(model, x[seen]), rtol=1e-9)
    assert_allclose(filtered.log_likelihoods[~seen], 0, atol=1e-12)
    assert_allclose(jumps.expected_count[~seen], filtered.jump_rates[~seen])


@pytest.mark.slow
def test_a_copula_without_one_return_is_the_copula_of_the_other_assets():
    x = np.column_stack([X, np.full(len(X), np.nan)]) / 100
    found = known_copula((1.0, 1.8, 0.7)).filter(x).log_likelihoods
    pair = known_copula((1.0, 1.8))
    assert_allclose(found, pair.filter(x[:, :2]).log_likelihoods, atol=2e-3)
    margins = pair.margins.filter(x[:, :2])
    alone = empirical.smoothed(pair.residuals[:, 0], margins.residuals[:6, 0])[1]
    assert_allclose(found[:6], alone - np.log(margins.variances[:6, 0]) / 2, atol=2e-3)
    assert found[15] == 0


def test_a_short_column_keeps_its_quantiles_among_the_copulas_residuals():
    expected = np.nanquantile(X[:, 1], np.linspace(0, 1, len(X)))
    assert_allclose(jax.jit(empirical.stretched)(X[:, 1]), expected)


def test_the_correlation_of_a_late_starter_is_that_of_its_regression_on_the_rest():
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 30)
    x[:20, 1] = np.nan
    (slope,), (squares,) = np.linalg.lstsq(x[20:, :1], x[20:, 1])[:2]
    expected = np.mean(x[:, 0] ** 2) * np.outer([1, slope], [1, slope]) + np.diag([0, squares / 10])
    scale = np.sqrt(np.nanmean(x**2, 0) / expected.diagonal())
    assert_allclose(second_moments(x), expected * np.outer(scale, scale), rtol=1e-5)
