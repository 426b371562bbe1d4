import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxregime as jr
from jaxregime.estimators.jump_hmm import _rows
from tests.examples import clear_model, local_jumps


def test_simulated_parameters_are_recovered(fit):
    truth, errors = clear_model(), fit.standard_errors
    assert fit.converged
    for name in ("transition", "mean", "cov", "jump_rate", "jump_mean", "jump_cov"):
        assert (
            np.abs(getattr(fit.model, name) - getattr(truth, name)) < 3.5 * getattr(errors, name)
        ).all()
    assert_allclose(fit.model.cov, truth.cov, rtol=0.35)
    path = truth.simulate(jax.random.key(3), 1000)
    assert np.mean(fit.smoothed.idxmax(axis=1).to_numpy() == path.regimes) > 0.9
    assert np.corrcoef(fit.jump_probability, path.jump_counts > 0)[0, 1] > 0.7


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in range(1, 5))]
)
@pytest.mark.parametrize(
    ("settings", "n_params", "reference"),
    [
        ({"regimes": 1, "jumps": False}, 65, 16_634.1),
        ({"regimes": 1, "shrinkage": 0}, 131, 17_135.8),
        ({"jumps": False}, 133, 17_191.8),
        ({}, 265, 17_396.0),
    ],
)
@pytest.mark.slow
def test_ten_countries_reach_the_reference_likelihoods(
    ten_countries, settings, n_params, reference, seed
):
    fit = jr.fit_jump_hmm(ten_countries, seed=seed, **settings)
    assert (fit.converged, fit.n_params) == (True, n_params)
    assert -0.05 < fit.log_likelihood - reference < 0.15


@pytest.mark.slow
def test_ten_countries_without_shrinkage_end_on_a_boundary_that_is_reported(ten_countries):
    fit = jr.fit_jump_hmm(ten_countries, shrinkage=0, starts=2)
    assert fit.converged
    assert fit.log_likelihood >= 17_415
    with pytest.warns(jr.ConvergenceWarning, match="jump_cov lies on a boundary"):
        errors = fit.standard_errors
    assert np.isnan(errors.jump_cov).any()
    assert np.isfinite(errors.mean).all()


def test_optima_are_distinct_sorted_and_account_for_every_start(ten_country_fit):
    optima = ten_country_fit.optima
    assert len(optima) > 1
    assert np.diff([optimum.objective for optimum in optima]).max() < -0.01
    assert sum(optimum.starts for optimum in optima) == 8
    assert optima[0].log_likelihood == pytest.approx(ten_country_fit.log_likelihood, abs=1e-9)


def test_results_are_labelled_float64_whatever_the_callers_precision(fit, returns):
    with jax.enable_x64(False):
        again = jr.fit_jump_hmm(returns)
        assert not jax.config.jax_enable_x64
        pd.testing.assert_frame_equal(again.filtered, fit.filtered, check_exact=True)
        assert again.model.cov.dtype == np.float64
    assert fit.smoothed.index.equals(returns.index)
    assert fit.aic == 2 * 25 - 2 * fit.log_likelihood
    assert fit.bic == pytest.approx(25 * np.log(1000) - 2 * fit.log_likelihood)


def test_fits_are_scale_equivariant(fit, returns):
    percent = jr.fit_jump_hmm(100 * returns)
    assert_allclose(percent.smoothed, fit.smoothed, atol=1e-3)
    assert_allclose(percent.model.jump_cov, 1e4 * fit.model.jump_cov, rtol=1e-3)
    assert percent.log_likelihood == pytest.approx(
        fit.log_likelihood - 2000 * np.log(100), abs=1e-3
    )


def test_pandas_polars_numpy_and_jax_give_the_same_fit(fit, returns):
    import polars

    x = returns.to_numpy()
    for table in (polars.from_numpy(x, ["A", "B"]), x, jax.numpy.asarray(x)):
        assert_array_equal(jr.fit_jump_hmm(table).model.jump_cov, fit.model.jump_cov)


def test_the_same_shapes_compile_once(fit, returns, caplog):
    with jax.log_compiles():
        jr.fit_jump_hmm(returns[::-1].to_numpy(), shrinkage=1.0, seed=5, tolerance=1e-5)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text


def test_stopping_early_is_reported(returns):
    with pytest.warns(jr.ConvergenceWarning, match="max_iterations"):
        fit = jr.fit_jump_hmm(returns, max_iterations=6)
    assert not fit.converged
    assert "NO" in fit.summary()


def test_a_50_sigma_row_is_fitted_as_a_jump(returns):
    spoiled = returns.copy()
    spoiled.iloc[500] = -50 * returns.std()
    fit = jr.fit_jump_hmm(spoiled)
    assert fit.converged
    assert fit.jump_probability.iloc[500] > 0.999
    assert fit.optima[0].objective < fit.log_likelihood < fit.optima[0].objective + 50


@pytest.mark.slow
def test_a_regime_collapsed_onto_rows_of_zeros_never_wins(returns):
    stale = returns.copy()
    stale.iloc[100:900] = 0
    with (
        pytest.warns(jr.DataWarning, match="zero in 800"),
        pytest.warns(jr.ConvergenceWarning, match="No start gave a sound|shrank to nothing"),
    ):
        fit = jr.fit_jump_hmm(stale, jumps=False)
    assert (fit.converged, fit.model.regimes) == (False, 2)
    assert_allclose(fit.model.cov, [np.cov(stale.T, ddof=0)] * 2)
    assert np.isfinite(fit.smoothed).all(axis=None)


@pytest.mark.slow
def test_local_jumps_are_found_by_date_and_group(returns):
    path = clear_model(local_jumps=local_jumps()).simulate(jax.random.key(0), 1000)
    table = pd.DataFrame(np.array(path.returns), returns.index, returns.columns)
    fit = jr.fit_jump_hmm(table, local_jumps={"second": "B"})
    assert (fit.converged, fit.n_params) == (True, 31)
    assert np.corrcoef(fit.local_jump_probability["second"], path.local_group == 0)[0, 1] > 0.8
    assert_allclose(fit.model.local_jumps.mean[:, 0], [[0, 0.12]] * 2, atol=0.03)


@pytest.mark.slow
def test_a_stand_in_has_the_shape_that_was_asked_for(returns):
    stale = returns.assign(B=returns["B"].where(np.arange(1000) % 10 == 0, 0))
    with pytest.warns(jr.ConvergenceWarning):
        fit = jr.fit_jump_hmm(stale, regimes=1, local_jumps={"second": "B"})
    assert fit.statistics().loc["jump probability of second", "regime 0"] == 0
    assert "No start gave a sound" in fit.summary()


@pytest.mark.slow
def test_daily_prices_are_fitted_with_their_holidays_left_in(real_data):
    with warnings.catch_warnings(action="ignore", category=jr.DataWarning):
        daily = jr.read_returns(real_data / "clean" / "world7_local_daily_prices.csv").loc[
            "2018":"2020"
        ]
    fit = jr.fit_jump_hmm(daily, jumps=False)
    assert fit.converged
    assert daily.isna().any(axis=1).mean() > 0.3
    assert fit.filtered.index.equals(daily.index)
    assert fit.optima[0].objective == pytest.approx(fit.log_likelihood, abs=1e-6)
    assert fit.smoothed.loc["2020-03-16", 1] > 0.99


def with_cell(table, value):
    table = table.copy()
    table.loc["2001-01-05", "B"] = value
    return table


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda r: 100 * np.exp(r.cumsum()), "'A' looks like prices"),
        (lambda r: r.assign(B=0.01), "'B' is constant"),
        (lambda r: r.assign(C=r["A"]), "'C' duplicates column 'A'"),
        (lambda r: r.iloc[:20], "Too few rows.*25 parameters"),
        (lambda r: r.assign(B=r["B"].iloc[:9]), "Too few rows: column 'B'"),
        (
            lambda r: pd.concat([r["A"].iloc[:500], r["B"].iloc[500:]], axis=1, sort=True),
            "share only 0",
        ),
        (lambda r: with_cell(r, np.inf), "'B' is infinite on 2001-01-05"),
    ],
)
def test_bad_data_is_refused_with_its_cause(returns, spoil, cause):
    with pytest.raises(jr.InputError, match=cause):
        jr.fit_jump_hmm(spoil(returns))


@pytest.mark.parametrize(
    "argument",
    [
        {"regimes": 0},
        {"regimes": 2.5},
        {"regimes": 10**6},
        {"jumps": "no"},
        {"shrinkage": -1},
        {"shrinkage": np.nan},
        {"starts": 0},
        {"seed": None},
        {"equal_means": True},
        {"local_jumps": 3},
        {"local_jumps": {"x": ["A", "Z"]}},
    ],
)
def test_an_impossible_argument_is_refused_by_name(returns, argument):
    with pytest.raises(jr.InputError, match=next(iter(argument))):
        jr.fit_jump_hmm(returns, **argument)


def test_a_sample_that_is_barely_long_enough_is_flagged(returns):
    with pytest.raises(jr.DataWarning, match="25 parameters, and the 40 rows"):
        jr.fit_jump_hmm(returns.iloc[:40])


def test_a_fit_too_large_for_memory_is_refused():
    with pytest.raises(jr.InputError, match="GB"):
        jr.fit_jump_hmm(np.random.default_rng(0).normal(size=(5000, 20)), regimes=10, starts=1000)


@pytest.mark.parametrize("jumps", [False, True])
def test_padding_a_sample_with_gaps_changes_no_step_and_keeps_the_shapes(returns, jumps):
    x = returns.to_numpy()[:230].copy()
    x[::7, 0], x[:40, 1] = np.nan, np.nan

    def problem(periods, pad_to):
        rows, mask = _rows(pd.DataFrame(x[:periods]), pad_to)
        return jr.JumpHMMProblem(rows, max_jumps=11 * jumps, mask=mask)

    step = jax.jit(lambda problem: problem.step(clear_model())[:2])
    found, expected = (jax.tree.leaves(step(problem(229, pad_to))) for pad_to in (256, None))
    for ours, plain in zip(found, expected, strict=True):
        assert_allclose(ours, plain, rtol=1e-8)
    today, tomorrow = ([*map(np.shape, jax.tree.leaves(problem(n, 256)))] for n in (229, 230))
    assert today == tomorrow
