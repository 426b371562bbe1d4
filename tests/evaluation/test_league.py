"""The baselines and the scores, against plain NumPy, SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxregime as jr
from jaxregime.diagnostics import tail_scores

MODELS = ["riskmetrics", "historical", "filtered-historical"]
WEIGHTS, FIRST = np.array([0.9, -0.3]), 700


@pytest.fixture(scope="module")
def days():
    return jr.example_returns("daily").loc["2005":"2009"]


@pytest.fixture(scope="module")
def league(days):
    return jr.walk_forward(days, MODELS, FIRST, 250, WEIGHTS)


def test_riskmetrics_matches_its_recursion(days, league):
    cov, stds, scores = np.zeros((2, 2)), [], []
    for t, row in enumerate(days.to_numpy()):
        if t >= FIRST:
            stds.append(np.sqrt(WEIGHTS @ cov @ WEIGHTS))
            scores.append(stats.multivariate_normal(cov=cov).logpdf(row))
        cov = 0.94 * cov + 0.06 * np.outer(row, row)
    cut = stats.norm.isf([0.01, 0.025])
    assert_allclose(league.value_at_risk["riskmetrics"], np.outer(stds, cut), rtol=1e-8)
    shortfall = np.outer(stds, stats.norm.pdf(cut) / [0.01, 0.025])
    assert_allclose(league.expected_shortfall["riskmetrics"], shortfall, rtol=1e-8)
    assert_allclose(league.log_scores["riskmetrics"], scores, atol=1e-6)


def test_historical_simulation_is_the_quantile_of_its_window(days, league):
    windows = np.lib.stride_tricks.sliding_window_view(days.to_numpy() @ WEIGHTS, 500)
    windows = windows[FIRST - 500 : -1]
    assert_allclose(league.value_at_risk["historical"], -np.quantile(windows, [0.01, 0.025], 1).T)
    assert_allclose(league.expected_shortfall["historical"][0.01], -np.sort(windows)[:, :5].mean(1))
    assert league.log_scores[MODELS[1:]].isna().all(axis=None)


def test_filtered_simulation_rescales_each_asset_to_its_volatility_today(days, league):
    std = np.sqrt((days**2).ewm(alpha=0.06, adjust=False).mean().shift())
    scenarios = (days / std)[-501:-1] * std.iloc[-1]
    found = league.value_at_risk["filtered-historical"].iloc[-1]
    assert_allclose(found, -np.quantile(scenarios @ WEIGHTS, [0.01, 0.025]))


def test_the_scores_match_their_formulas(days, league):
    y, tests = days[FIRST:].to_numpy() @ WEIGHTS, league.tests.loc[0.025]
    for model in MODELS:
        v, e = -league.value_at_risk[model][0.025], -league.expected_shortfall[model][0.025]
        fz0 = -1.0 * (y <= v) * (v - y) / (0.025 * e) + v / e + np.log(-e) - 1
        pinball = np.maximum(0.025 * (y - v), 0.975 * (v - y))
        k, n = int((y < v).sum()), len(y)
        ratio = 2 * (stats.binom.logpmf(k, n, k / n) - stats.binom.logpmf(k, n, 0.025))
        found = tests.loc[model, ["fz0", "quantile_loss", "breaches", "kupiec_p"]].astype(float)
        assert_allclose(found, [fz0.mean(), pinball.mean(), k, stats.chi2.sf(ratio, 1)])


def test_diebold_mariano_is_a_regression_with_newey_west_errors(league):
    gap = league.losses()["riskmetrics"] - league.losses()["historical"]
    fitted = sm.OLS(gap, np.ones(len(gap))).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    found = league.diebold_mariano().loc["riskmetrics", "historical"]
    assert_allclose(found, [gap.mean(), fitted.tvalues.iloc[0], fitted.pvalues.iloc[0]])


def test_a_window_that_misses_the_crash_of_2008_leaves_the_confidence_set(league):
    p_values = league.confidence_set()
    assert (p_values.idxmin(), p_values.max()) == ("historical", 1)
    assert p_values["historical"] < 0.1
    assert league.summary().tables["models"].index[-1] == "historical"


def test_the_traffic_light_has_basels_zones():
    zones = [tail_scores.traffic_light(k, 250, 0.01) for k in range(12)]
    assert zones == 5 * ["green"] + 5 * ["yellow"] + 2 * ["red"]


@given(st.floats(0.5, 2), st.floats(0.5, 2))
def test_no_forecast_has_a_lower_fz0_loss_than_the_truth(a, b):
    y, cut = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000), stats.norm.isf(0.025)
    truth = np.array([cut, stats.norm.pdf(cut) / 0.025])
    losses = [tail_scores.fz0_loss(y, *each, 0.025).mean() for each in (truth, truth * [a, b])]
    assert losses[0] <= losses[1] + 1e-8


def test_later_rows_change_no_earlier_forecast_across_refits(days, league):
    changed = pd.concat([days[:1000], 3 * days[1000:]])
    other = jr.walk_forward(changed, MODELS, FIRST, 250, WEIGHTS)
    for model in MODELS:
        same = (other.expected_shortfall[model] == league.expected_shortfall[model]).all(axis=1)
        assert same[: 1001 - FIRST].all()
        assert not same.all()


def test_a_league_is_saved_whole_and_drawn(league, tmp_path):
    league.save(tmp_path / "league.npz")
    assert jr.load(tmp_path / "league.npz").record.equals(league.record)
    losses, scores = league.plot().axes
    gain = league.losses()["historical"] - league.losses()["riskmetrics"]
    assert scores.lines[1].get_ydata()[-1] == pytest.approx(gain.sum())
    assert_allclose(losses.lines[0].get_ydata(), league.value_at_risk["riskmetrics"][0.01])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"models": ["riskmetric"]}, "riskmetrics"),
        ({"models": [3]}, "must be names"),
        ({"weights": [0, 0]}, "all zero"),
        ({"levels": [0.99]}, "below 0.5"),
        ({"start": 3}, "Too few rows"),
    ],
)
def test_bad_input_is_refused(days, arguments, words):
    with pytest.raises(jr.InputError, match=words):
        jr.walk_forward(days, **{"models": "riskmetrics"} | arguments)
