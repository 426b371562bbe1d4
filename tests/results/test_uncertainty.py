import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import jaxregime as jr
from jaxregime.results.uncertainty import interval_ends
from tests.examples import clear_model


@pytest.mark.slow
def test_one_gaussian_asset_matches_statsmodels(returns):
    series = 100 * returns["A"]
    fit = jr.fit_jump_hmm(series, jumps=False, tolerance=1e-10)
    model = fit.model

    class SameStart(MarkovRegression):
        """statsmodels moves its initial probabilities on before the first period. This does not."""

        def regime_transition_matrix(self, params, exog_tvtp=None):
            moves = np.repeat(super().regime_transition_matrix(params), self.nobs, axis=2)
            moves[:, :, 0] = np.eye(2)
            return moves

    def pack(model):
        return np.concatenate([model.transition[:, 0], model.mean[:, 0], model.cov[:, 0, 0]])

    peer = SameStart(series.to_numpy(), 2, switching_variance=True)
    peer.initialize_known(model.initial)
    assert_allclose(fit.log_likelihood, peer.loglike(pack(model)), atol=1e-6)
    assert_allclose(
        pack(fit.standard_errors), peer.smooth(pack(model), cov_type="approx").bse, rtol=1e-3
    )
    sandwich = fit.uncertainty("sandwich").standard_errors
    assert_allclose(pack(sandwich), peer.smooth(pack(model), cov_type="robust").bse, rtol=1e-3)


def test_the_delta_method_and_wald_test_match_the_textbook_for_one_gaussian(returns):
    uncertainty = jr.fit_jump_hmm(returns, regimes=1, jumps=False).uncertainty()
    correlation = uncertainty.delta(lambda model: {"rho": model.moments().correlation[0, 1]})
    rho = returns.corr().iloc[0, 1]
    assert_allclose(correlation.value["rho"], rho)
    assert_allclose(correlation.standard_error["rho"], (1 - rho**2) / np.sqrt(1000), rtol=1e-6)

    mean = returns.mean().to_numpy()
    statistic = 1000 * mean @ np.linalg.solve(np.cov(returns.T, ddof=0), mean)
    redundant = uncertainty.wald(lambda model: jnp.append(model.mean[0], model.mean.sum()))
    assert_allclose(redundant, (statistic, 2, stats.chi2.sf(statistic, 2)), rtol=1e-6)


def test_the_interval_of_one_variance_is_the_textbook_one_on_the_log_scale(returns):
    uncertainty = jr.fit_jump_hmm(returns, regimes=1, jumps=False).uncertainty()
    lower, upper = uncertainty.interval(lambda model: (model.mean[0, 0], model.cov[0, 0, 0]), 0.9)
    x, reach = returns.iloc[:, 0], stats.norm.ppf([0.05, 0.95]) / np.sqrt(len(returns))
    assert_allclose([lower[0], upper[0]], x.mean() + reach * x.std(ddof=0), rtol=1e-5)
    assert_allclose([lower[1], upper[1]], x.var(ddof=0) * np.exp(reach * np.sqrt(2)), rtol=1e-5)
    with pytest.raises(jr.InputError, match="coverage"):
        uncertainty.interval(lambda model: model.mean, 95)


def test_an_interval_reaches_the_boundary_at_which_its_coordinate_folds():
    with jax.enable_x64():
        ends = interval_ends(jnp.square, jnp.array([0.7, 3.0]), jnp.eye(2), 0.95)
    z = stats.norm.ppf(0.975)
    assert_allclose(ends, np.square([[0, 3 - z], [0.7 + z, 3 + z]]), atol=1e-12)


def test_the_table_gives_the_reason_for_a_missing_error(fit):
    table = fit.uncertainty().table()
    assert table.loc["initial[0]", "note"] == "boundary"
    assert table.index[table["standard error"].isna()].tolist() == ["initial[0]", "initial[1]"]
    assert table.loc["jump_rate[1]", "standard error"] == fit.standard_errors.jump_rate[1]
    assert table["lower"].isna().equals(table["standard error"].isna())
    stay, error, _, *ends = table.loc["transition[0, 0]"]
    reach = stats.norm.ppf([0.025, 0.975]) * error / (stay * (1 - stay))
    assert_allclose(special.logit(ends), special.logit(stay) + reach)


def test_twin_regimes_give_a_singular_information_matrix(fit):
    twins = jax.device_get(
        clear_model(transition=np.full((2, 2), 0.5))._take_regimes(np.array([1, 1]))
    )
    optimum = dataclasses.replace(fit.optima[0], model=twins)
    twin_fit = dataclasses.replace(
        fit, estimate=dataclasses.replace(fit.estimate, optima=(optimum,))
    )
    with pytest.warns(jr.ConvergenceWarning, match="singular"):
        uncertainty = twin_fit.uncertainty()
    assert uncertainty.table().loc["transition[0, 0]", "note"] == "not identified"


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_information_matrix(fit):
    bootstrap = fit.bootstrap(80)
    assert bootstrap.failures <= 2
    for name in ("mean", "cov"):
        ratio = getattr(bootstrap.standard_errors, name) / getattr(fit.standard_errors, name)
        assert_allclose(ratio, 1, atol=0.35)
    lower, upper = bootstrap.interval(lambda model: model.duration)
    assert ((lower < fit.model.duration) & (fit.model.duration < upper)).all()


@pytest.mark.slow
def test_the_papers_wald_tests_reach_its_verdicts(ten_country_fit):
    tests = jr.regime_tests(ten_country_fit)
    assert tests["degrees_of_freedom"].tolist() == [10, 10, 45, 1, 10, 1, 1]
    assert tests.loc["means not lower", "statistic"] < 0
    assert (tests.loc[["equal volatilities", "equal correlations"], "p_value"] < 0.01).all()
    assert (tests.loc[["equal means", "equal jump rates"], "p_value"] > 0.05).all()
    assert_allclose(np.diag(ten_country_fit.standard_errors.transition), [0.007, 0.015], atol=0.002)


def test_the_summary_shows_estimates_with_their_errors(fit):
    summary = fit.summary()
    rate, error = fit.model.jump_rate[1], fit.standard_errors.jump_rate[1]
    assert f"{rate:.4g} ({error:.2g})" in repr(summary)
    assert summary.tables["standard errors"].loc["jump rate", "regime 1"] == pytest.approx(error)
