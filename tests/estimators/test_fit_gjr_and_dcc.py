import jax
import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy.optimize import minimize

import jaxregime as jr
from jaxregime.estimators.garch import mean_cautions
from tests.models.garch_loops import two_margins

PERIODS = 1500


@pytest.fixture(scope="module")
def truth():
    margins = two_margins()
    fields = {name: value for name, value in vars(margins).items() if name != "autoregression"}
    dynamics = {"reaction": [0.06], "memory": [0.9]}
    return jr.DCC(margins=jr.GJR(**fields), target=[[1, 0.5], [0.5, 1]], **dynamics)


@pytest.fixture(scope="module")
def returns(truth):
    return np.array(truth.simulate(jax.random.key(0), PERIODS).returns)


@pytest.fixture(scope="module")
def fit(returns):
    return jr.fit_dcc(returns)


@pytest.mark.parametrize(("kind", "their_kind"), [("observed", "classic"), ("sandwich", "robust")])
def test_gjr_matches_arch_in_likelihood_estimates_and_standard_errors(returns, kind, their_kind):
    fit = jr.fit_gjr(returns)
    theirs = [
        arch_model(x, o=1).fit(disp="off", backcast=first, cov_type=their_kind, tol=1e-12)
        for x, first in zip(returns.T, fit.model.initial_variance, strict=True)
    ]

    def table(m):
        return np.vstack([m.mean, m.intercept, m.reaction, m.leverage, m.memory]).T

    assert fit.log_likelihood == pytest.approx(sum(r.loglikelihood for r in theirs), abs=1e-6)
    np.testing.assert_allclose(table(fit.model), [r.params for r in theirs], atol=1e-4)
    errors = fit.uncertainty(kind).standard_errors
    np.testing.assert_allclose(table(errors), [r.std_err for r in theirs], rtol=5e-3)


def test_gjr_is_scale_equivariant(returns):
    percent, decimal = jr.fit_gjr(returns).model, jr.fit_gjr(returns / 100).model
    np.testing.assert_allclose(decimal.intercept, percent.intercept / 1e4, rtol=1e-3)
    np.testing.assert_allclose(decimal.leverage, percent.leverage, rtol=1e-3)


def test_a_weight_at_zero_is_exact_and_has_no_standard_error():
    daily = jr.example_returns("daily").dropna()[:PERIODS]
    fit = jr.fit_gjr(daily)
    assert fit.model.reaction[0, 0] == 0
    with pytest.warns(jr.ConvergenceWarning, match="reaction lies on a boundary"):
        errors = fit.standard_errors
    assert np.isnan(errors.reaction[0, 0])
    assert errors.leverage[0, 0] > 0


def test_an_explosive_column_is_named(returns):
    growing = returns * np.exp(np.linspace(0, [0, 5], PERIODS))
    with pytest.warns(jr.ConvergenceWarning, match=r"variance of .?1.? is not stationary"):
        jr.fit_gjr(growing)


def test_a_stale_column_cannot_choose_the_orders_for_the_others(returns):
    stale = returns.copy()
    stale[-300:, 1] = 0
    with pytest.raises(jr.InputError, match="shrinks to nothing"):
        jr.fit_gjr(stale, "aic")


def test_an_explosive_mean_is_flagged_for_its_asset_alone():
    weights, assets = np.array([[0.5, 0.7], [0.4, 0.4]]), pd.Index(["calm", "wild"])
    (caution,) = mean_cautions(weights, assets)
    assert caution.startswith("The mean of 'wild' is not stationary (autoregressive root 1.0728)")
    assert mean_cautions(weights[:1], assets) == mean_cautions(weights[:0], assets) == ()


def test_the_second_stage_is_the_maximum_that_scipy_finds(fit, returns):
    def loss(weights):
        dynamics = {"reaction": weights[:1], "memory": weights[1:]}
        return -jr.DCC(margins=fit.model.margins, target=fit.model.target, **dynamics).log_prob(
            returns
        )

    best = minimize(loss, [0.03, 0.8], method="Nelder-Mead", options={"fatol": 1e-8, "xatol": 1e-6})
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert fit.n_params == 10 + 1 + 2


def test_dcc_recovers_its_parameters_within_two_stage_standard_errors(fit, truth):
    errors = fit.standard_errors
    for name in ("target", "reaction", "memory"):
        miss = np.abs(getattr(fit.model, name) - np.array(getattr(truth, name)))
        np.testing.assert_array_less(miss, 3 * getattr(errors, name))
    assert 0.005 < errors.reaction[0] < 0.02


@pytest.mark.slow
def test_aic_finds_that_correlation_moves_and_that_constant_correlation_does_not(fit, returns):
    chosen = jr.fit_dcc(returns, "aic")
    assert chosen.aic <= fit.aic
    assert min(chosen.specification.orders[::2]) > 0
    unrelated = np.column_stack([returns[:, 0], np.roll(returns[:, 1], PERIODS // 2)])
    constant = jr.fit_dcc(unrelated, "aic")
    assert constant.specification.name.startswith("CCC")


def test_diagonal_weights_fit_no_worse_and_keep_the_intercept_positive_definite(fit, returns):
    diagonal = jr.fit_dcc(returns, diagonal=True)
    assert diagonal.converged
    assert diagonal.log_likelihood > fit.log_likelihood
    (a,), (b,) = diagonal.model.reaction, diagonal.model.memory
    assert np.linalg.eigvalsh(diagonal.model.target * (1 - np.outer(a, a) - np.outer(b, b)))[0] > 0


def test_a_saved_dcc_fit_has_the_same_likelihood(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    assert jr.load(tmp_path / "fit.npz").log_likelihood == fit.log_likelihood


@pytest.fixture(scope="module")
def ragged(returns):
    """The second asset lists late, and both have holidays."""
    x = np.where(np.random.default_rng(0).random(returns.shape) < 0.04, np.nan, returns)
    x[:800, 1] = np.nan
    return x


@pytest.mark.slow
def test_gjr_with_gaps_matches_arch_on_each_columns_own_returns(ragged):
    fit = jr.fit_gjr(ragged)
    theirs = [
        arch_model(x[~np.isnan(x)], o=1).fit(disp="off", backcast=first, tol=1e-12)
        for x, first in zip(ragged.T, fit.model.initial_variance, strict=True)
    ]
    assert fit.log_likelihood == pytest.approx(sum(r.loglikelihood for r in theirs), abs=1e-6)
    np.testing.assert_allclose(fit.model.memory[0], [r.params.iloc[-1] for r in theirs], atol=1e-4)


@pytest.mark.slow
def test_a_late_start_does_not_shrink_the_correlation(ragged, truth, fit):
    found = jr.fit_dcc(ragged)
    errors = found.standard_errors
    for name in ("target", "reaction", "memory"):
        miss = np.abs(getattr(found.model, name) - np.array(getattr(truth, name)))
        np.testing.assert_array_less(miss, 3 * getattr(errors, name))
    assert 1.2 < errors.target[0, 1] / fit.standard_errors.target[0, 1] < 2


@pytest.mark.parametrize("name", ["dcc", "mmsg", "factor-copula"])
def test_assets_with_too_few_returns_or_no_dates_in_common_are_named(returns, name):
    x = pd.DataFrame(returns, columns=["old", "new"])
    x.loc[:800, "new"] = x.loc[800:, "old"] = np.nan
    with pytest.raises(jr.InputError, match="'old', 'new' share only 0 periods"):
        jr.estimators.named(name).fit(x)
    with pytest.raises(jr.InputError, match="'new' has 20 returns"):
        jr.estimators.named(name).fit(x[:821])


def test_dcc_of_one_column_points_to_gjr(returns):
    with pytest.raises(jr.InputError, match="fit_gjr"):
        jr.fit_dcc(returns[:, 0])
