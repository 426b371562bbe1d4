import json
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app
from jaxregime.data.drivers import Drivers
from tests.report.figures import collisions, keyed

PERIODS, FITTED = 1500, 1400
SLOPES = 0.3, -0.2
DATES = pd.date_range("1990-01-05", periods=PERIODS, freq="W-FRI")


@pytest.fixture(scope="module")
def sample():
    """Stress makes the calm regime end, and the wild one last."""
    rng, stress, regime, rows = np.random.default_rng(0), 20.0, 0, []
    for _ in range(PERIODS):
        stress = 20 + 0.8 * (stress - 20) + 3 * rng.normal()
        rows.append([rng.normal((0.003, -0.004)[regime], (0.01, 0.03)[regime]), stress])
        regime ^= rng.random() < expit((-3, -2)[regime] + SLOPES[regime] * (stress - 20))
    table = pd.DataFrame(rows, DATES, ["A", "stress"])
    return table["A"], table["stress"]


@pytest.fixture(scope="module")
def fit(sample):
    return jr.fit_jump_hmm(sample[0][:FITTED], jumps=False, starts=2, drivers=sample[1][:FITTED])


@pytest.mark.slow
def test_the_fit_matches_statsmodels_and_recovers_the_slopes(sample, fit):
    x, stress = (series.to_numpy()[:FITTED] for series in sample)
    # Its row t leads into period t, and is of the log odds of regime 0.
    leading = np.column_stack([np.ones(FITTED), np.roll(stress, 1) - stress.mean()])
    leading[0] = 100, 0  # Nothing switches before the first period.
    peer = MarkovRegression(100 * x, 2, switching_variance=True, exog_tvtp=leading)
    peer.initialize_known(fit.model.process.initial)
    theirs = peer.fit([2, -1, 0, 0, 0, 0, 1, 5], em_iter=0, maxiter=500, disp=False)
    slopes, errors = (m.slopes[[0, 1], [1, 0], 0] for m in (fit.model, fit.standard_errors))
    assert_allclose(slopes * [-1, 1], theirs.params[2:4], rtol=0.002)
    assert_allclose(errors, theirs.bse[2:4], rtol=0.005)
    assert (np.abs(slopes - SLOPES) < 2 * errors).all()

    own, p = fit.model.process, fit.model.process.transition
    ours = [
        *np.log(p[:, 0] / p[:, 1]),
        *slopes * [-1, 1],
        *100 * own.mean[:, 0],
        *1e4 * own.cov[:, 0, 0],
    ]
    same = peer.smooth(ours)
    assert_allclose(fit.log_likelihoods - np.log(100), same.llf_obs, atol=1e-8)
    assert_allclose(fit.smoothed, same.smoothed_marginal_probabilities, atol=1e-8)
    assert_allclose(fit.stay_probability[0][:-1], same.regime_transition[0, 0, 1:])
    assert fit.n_params == len(ours) + 1
    assert jr.regime_tests(fit).loc["constant transitions", "p_value"] < 1e-6


@pytest.mark.slow
def test_a_driver_moves_the_next_period_and_no_earlier_forecast(sample, fit):
    (returns, stress), date = sample, DATES[1450]
    changed = stress.mask(stress.index >= date, 45)
    before, after = (fit.update(returns, drivers=each) for each in (stress, changed))
    assert_array_equal(after.log_likelihoods[:date], before.log_likelihoods[:date])
    assert after.log_likelihoods.iloc[1451] != before.log_likelihoods.iloc[1451]

    # Further ahead, the drivers stay at their last values.
    calm, wild = after.stay_probability.iloc[-1]
    matrix = np.linalg.matrix_power([[calm, 1 - calm], [1 - wild, wild]], 3)
    assert_allclose(after.forecast(3).regime_probabilities, after.belief @ matrix)
    with pytest.raises(jr.InputError, match=r"'stress' ends on 2016-10-28.*drivers="):
        fit.update(returns)
    with pytest.raises(jr.InputError, match=r"model\.along"):
        fit.model.log_prob(returns)
    assert fit.model.along(stress.to_numpy()[:, None]).log_prob(returns) == pytest.approx(
        before.log_likelihood
    )


@pytest.mark.slow
def test_the_command_fits_and_saves_what_another_process_opens(sample, fit, tmp_path, monkeypatch):
    for series in sample:
        series[:FITTED].to_csv(tmp_path / f"{series.name}.csv")
    files = tmp_path / "A.csv", "--drivers", tmp_path / "stress.csv", "--save", tmp_path / "fit.npz"
    flags = ["--kind", "log-returns", "--starts", "2", "--json"]
    found = json.loads(CliRunner().invoke(app, ["fit", "hmm", *map(str, files), *flags]).stdout)
    assert found["log_likelihood"] == pytest.approx(fit.log_likelihood)
    assert found["standard_errors"]["slope of stress, to regime 1"]["regime 0"] > 0
    program = "import sys, jaxregime; print(jaxregime.load(sys.argv[1]).estimator.name)"
    name = subprocess.check_output([sys.executable, "-c", program, files[-1]], text=True)
    assert name.strip() == "Gaussian HMM with 2 regimes, driven by 'stress'"


@pytest.mark.slow
def test_the_plot_shows_each_switch_against_the_driver_with_its_logit_band(sample, fit):
    ax, stress = fit.plot().axes[-1], sample[1][:FITTED]
    assert (ax.get_xlabel(), keyed(ax)) == ("stress", ["calm to turbulent", "turbulent to calm"])
    assert not collisions(ax.figure)
    pyplot.close(ax.figure)
    x, y = ax.lines[0].get_data()
    assert_allclose(x[[0, -1]], [stress.min(), stress.max()])

    def log_odds(model):
        stay, leave = model.process.transition[0]
        return jnp.log(leave / stay) + model.slopes[0, 1, 0] * (x - stress.mean())

    middle, error, _ = map(np.asarray, fit.uncertainty().delta(log_odds))
    assert_allclose(y, expit(middle))
    outline = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    assert_allclose(outline.min(), expit(middle - 1.959964 * error), rtol=1e-5)
    assert_allclose(outline.max(), expit(middle + 1.959964 * error), rtol=1e-5)
    with pytest.raises(jr.InputError, match="no driver 'vix'"):
        jr.plots.transitions(fit, "vix")
    with pytest.raises(jr.InputError, match="a fit with drivers"):
        jr.plots.transitions(sample[0])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--drivers", "stress.csv", "--drivers-delay", "6"], "'stress' starts on 1990-01-11"),
        (["--drivers", "stress.csv", "--drivers-delay", "-1"], "from 0 to"),
        (["--drivers-delay", "6"], "needs --drivers"),
    ],
)
def test_the_command_dates_each_driver_when_it_was_published(
    sample, flags, cause, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for series in sample:
        series[:200].to_csv(f"{series.name}.csv")
    ran = CliRunner().invoke(app, ["fit", "hmm", "A.csv", "--kind", "log-returns", *flags])
    assert ran.exit_code == 2
    assert cause in " ".join(ran.stderr.split())


def test_each_period_gets_the_last_value_known_at_its_end():
    days = pd.Series(
        [1, 2, np.nan, 4.0],
        pd.to_datetime(["2024-01-03", "2024-01-04", "2024-01-05", "2024-01-08"]),
    )
    known = Drivers.of(days).known_at
    assert_array_equal(
        known(pd.to_datetime(["2024-01-03", "2024-01-05", "2024-01-12"]))[:, 0], [1, 2, 4]
    )
    assert_array_equal(known(pd.period_range("2024-01-05", periods=2, freq="W-FRI"))[:, 0], [2, 4])
    # A day's value is not known during that day, and a time is an instant in any zone.
    hours = pd.to_datetime(["2024-01-04 10:00", "2024-01-05 10:00"]).tz_localize("Asia/Tokyo")
    assert_array_equal(known(hours)[:, 0], [1, 2])
    closes = days.shift(freq="16h").tz_localize("America/New_York")
    assert_array_equal(Drivers.of(closes).known_at(hours)[:, 0], [1, 2])
    with pytest.raises(jr.InputError, match="starts on"):
        Drivers.of(closes).known_at(hours - pd.Timedelta(hours=5))


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        (lambda d: d[5:], {}, "'stress' starts on 1990-02-09"),
        (lambda d: d[:-5], {}, "'stress' ends on"),
        (lambda d: d.to_numpy(), {}, "Only one of the returns and the drivers has dates"),
        (lambda d: 0 * d + 3, {}, "is constant"),
        (lambda d: pd.DataFrame({"a": d, "b": 1 - 2 * d}), {}, "a mix of the others"),
        (lambda d: d * np.nan, {}, "'stress' is empty"),
        (lambda d: "vix.csv", {}, "read_table"),
        (lambda d: d, {"regimes": 1}, "`regimes` of 2 or more"),
        (lambda d: d, {"mixture": True}, "cannot go with"),
    ],
)
def test_drivers_that_cannot_be_used_are_refused_by_name(sample, change, settings, cause):
    with pytest.raises(jr.InputError, match=cause):
        jr.fit_mmsg(sample[0], drivers=change(sample[1]), **settings)
