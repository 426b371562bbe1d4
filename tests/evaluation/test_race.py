import dataclasses

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import jaxregime as jr
from tests.own_model import SmoothingEstimator
from tests.report.figures import collisions, fit_of, keyed
from tests.rivals import noise, sample_of, saved

SETTINGS = {"thresholds": [0.5, -0.5, 0.0, -0.0, -9], "quantiles": [0.9, 0.1], "holdout": None}


def with_crashes(rate, cov):
    return jr.JumpHMM([1], [[1]], [[0, 0]], [cov], [rate], [[-4, -4]], [[[4, 3.9], [3.9, 4]]])


@pytest.fixture(scope="module")
def result():
    """The data has joint crashes. Its rival is a normal law with the same correlation."""
    truth = with_crashes(0.08, np.eye(2))
    returns = sample_of(truth, 500)
    fits = {
        "normal": fit_of(with_crashes(0.0, returns.cov().to_numpy()), returns),
        "truth": lambda rows: fit_of(truth, rows),
    }
    return jr.race(returns, fits, draws=100_000, **SETTINGS)


def test_the_true_model_wins_and_the_normal_one_is_rejected(result):
    table = result.table
    assert list(table.index) == ["truth", "normal"]
    assert table["p_value"]["normal"] < 0.01
    assert table["p_value"]["truth"] > 0.05
    data, low, _, high = result.loss_correlation.loc["truth"]
    assert low < data < high
    assert "Rejected at 5% normal" in " ".join(result.summary().split())


def test_the_curves_match_the_data_and_a_normal_copula(result):
    returns, curves = result.returns, result.exceedance_correlation
    assert list(map(str, curves.index)) == ["-0.5", "-0.0", "0.0", "0.5"]
    z = (returns - returns.mean()) / returns.std()
    assert curves["data"].iloc[0] == pytest.approx(z[(z < -0.5).all(axis=1)].corr().iloc[0, 1])
    both = stats.multivariate_normal(cov=returns.corr()).cdf([stats.norm.ppf(0.1)] * 2)
    assert_allclose(result.quantile_dependence["normal"], both / 0.1, atol=0.015)


def test_each_distance_is_the_root_mean_square_gap_on_its_side(result):
    gaps, tails = (
        (curves["normal"] - curves["data"]).to_numpy()
        for curves in (result.exceedance_correlation, result.quantile_dependence)
    )
    expected = [np.hypot(*gaps[:2]) / 2**0.5, np.hypot(*gaps[2:]) / 2**0.5, *abs(tails)]
    found = result.table.loc["normal", ["losses", "gains", "lower_tail", "upper_tail"]]
    assert_allclose(found.astype(float), expected)


def test_the_figure_names_each_model_and_is_legible(result):
    figure = result.plot()
    assert keyed(figure.axes[0]) == ["data", "normal", "truth"]
    assert_allclose(figure.axes[0].lines[0].get_ydata(), result.exceedance_correlation["data"])
    assert collisions(figure) == []
    pyplot.close(figure)


def test_a_model_that_did_not_converge_is_marked(result):
    fit = result.fits["truth"]
    estimate = dataclasses.replace(fit.estimate, status=jr.Status.ITERATION_LIMIT)
    fits = {"cut short": dataclasses.replace(fit, estimate=estimate)}
    assert "DID NOT CONVERGE" in jr.race(result.returns, fits, draws=100_000, **SETTINGS).summary()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxregime.ConvergenceWarning")
def test_a_posterior_is_scored_on_rows_that_it_was_not_fitted_to():
    posterior = saved("factor_sv")
    returns = posterior.returns
    found = jr.race(returns, {"sv": posterior}, draws=20_000, **SETTINGS | {"holdout": 0.25})
    settings = {"chains": 2, "warmup": 40, "draws": 10, "particles": 256}
    early = jr.fit_factor_sv(returns.iloc[:150], anchors=["A"], **settings)
    expected = early.update(returns.iloc[150:]).log_likelihoods.iloc[150:].mean()
    assert found.table["held_out_log_score"]["sv"] == pytest.approx(expected)
    assert found.table["losses"]["sv"] < 0.2


def never(returns):
    pytest.fail("A model was fitted before the arguments were checked.")


@pytest.mark.parametrize(
    ("returns", "settings", "cause"),
    [
        (noise(500, 1), {}, "two assets"),
        (noise(500, 2), {"models": []}, "must be names"),
        (noise(500, 2), {"models": {"first": never, "second": "garch"}}, "no model .garch"),
        (noise(500, 2), {"models": {"data": "ccc"}}, "kept for the returns"),
        (noise(500, 2), {"models": {"mine": 3}}, "mine. is of type int"),
        (noise(500, 2), {"holdout": 1}, "holdout"),
        (noise(500, 2), {"draws": 10}, "draws"),
        (noise(500, 2), {"min_count": 400}, "400 joint losses"),
        (
            noise(500, 2).shift(),
            {"models": {"first": never, "second": SmoothingEstimator()}},
            "cannot take gaps",
        ),
    ],
)
def test_bad_input_is_refused_before_any_fit(returns, settings, cause):
    with pytest.raises(jr.InputError, match=cause):
        jr.race(returns, **SETTINGS | {"models": {"first": never}} | settings)


def test_a_fit_of_other_returns_is_refused(result):
    with pytest.raises(jr.InputError, match="other returns"):
        jr.race(100 * result.returns, result.fits)
