"""The sentences that open a page say what the numbers say."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import jaxregime as jr
from jaxregime.evaluation.forecast_checks import ForecastChecks
from jaxregime.report import backtest_findings, findings
from jaxregime.report.analysis import MIX, POLICY, Analysis
from jaxregime.report.evidence import Evidence, _optima
from tests.examples import clear_model
from tests.report.figures import fit_of


@pytest.fixture(scope="module")
def analysis(fit):
    return Analysis.of(fit, jr.allocate(fit), 52, [])


def evidence(moved=(0.0,), beliefs=None, data=0.5):
    optima = pd.DataFrame({"wealth_moved": moved, "filtered_probability": beliefs or 0.9})
    tails = pd.DataFrame({"data": data, "lower": 0.4, "upper": 0.6}, [-1.0, -0.0, 0.0, 1.0])
    return Evidence(None, None, "Too peaked.", optima, tails, None)


def with_weights(analysis, *shares):
    return dataclasses.replace(analysis, weights=analysis.weights.assign(weights=shares))


def test_the_regime_now_is_the_filtered_one_and_dated_from_its_last_change(analysis):
    turbulent = analysis.fit.filtered[1] > 0.5
    since = turbulent.index[turbulent != turbulent.shift()][-1]
    finding = findings.regime_now(analysis, evidence())
    assert ("turbulent" if turbulent.iloc[-1] else "calm") in finding.headline.lower()
    assert f"since {since:%Y-%m-%d}." in " ".join(finding.sentences)


@pytest.mark.parametrize(
    ("shares", "headline"),
    [
        ((0.0, 1e-9), "All in cash"),
        ((0.2, 0.5), "70% invested, 30% in cash"),
        ((1.0, 0.5), "150% invested, 50% borrowed"),
        ((3.0, -2.1), "300% long, 210% short, 10% in cash"),
    ],
)
def test_the_headline_hides_no_short_sale_or_loan(analysis, shares, headline):
    finding = findings.weights(with_weights(analysis, *shares))
    assert (finding.headline, finding.doubtful) == (headline, "short" in headline)


@pytest.mark.parametrize(
    ("found", "doubt"),
    [
        (evidence(moved=(0, 0.1), data=(0.5, 0.5, 0.9, 0.9)), None),
        (evidence(moved=(0, 0.4)), "rival fits disagree"),
        (evidence(moved=(0, np.nan), beliefs=(0.9, 0.1)), "rival fits disagree"),
        (evidence(data=(0.7, 0.7, 0.5, 0.5)), "joint losses"),
    ],
)
def test_doubts_reach_the_headline(analysis, found, doubt):
    finding = findings.confidence(analysis, found)
    assert finding.doubtful == (doubt is not None)
    assert (doubt or "means are uncertain") in finding.headline


def test_a_rival_that_believes_otherwise_qualifies_the_regime_now(analysis):
    assert not findings.regime_now(analysis, evidence()).doubtful
    finding = findings.regime_now(analysis, evidence(moved=(0, 0), beliefs=(0.9, 0.1)))
    assert finding.doubtful
    assert finding.headline.endswith("a rival fit disagrees")


def test_a_failed_fit_and_a_refused_forecast_are_said_plainly(analysis):
    estimate = dataclasses.replace(analysis.fit.estimate, status=jr.Status.STALLED)
    failed = dataclasses.replace(analysis, fit=dataclasses.replace(analysis.fit, estimate=estimate))
    assert findings.confidence(failed, evidence()).headline == "The fit did not converge"
    assert findings.risk(analysis, evidence()).sentences == ["Too peaked."]


def risk_after(analysis, scores):
    """The finding for a model that always forecast 2% a week, when these multiples of it came."""
    columns = ["annual_volatility", "value_at_risk_1%", "expected_shortfall_1%"]
    risk = pd.DataFrame(0.02 * 52**0.5, [MIX, POLICY], columns)
    checks = ForecastChecks(pd.Series(norm.cdf(scores)), (0.01,), (), pd.Series(0.02 * scores))
    return findings.risk(analysis, evidence()._replace(risk=risk, checks=checks))


def test_a_risk_forecast_is_doubted_when_its_record_is_poor(analysis):
    scores = np.random.default_rng(0).normal(size=1000)
    assert not risk_after(analysis, scores).doubtful
    assert "too often" in risk_after(analysis, 1.4 * scores).headline
    scores[-13:] = 3
    assert risk_after(analysis, scores).headline.endswith(f"but {0.06 * 52**0.5:.0%} of late")


def test_a_rival_optimum_is_judged_by_its_own_weights(returns):
    gloomy = clear_model(mean=[[-0.01, -0.01], [-0.01, -0.01]])
    fit = fit_of(clear_model(mean=[[0.01, 0.01], [0.03, 0.03]]), returns, [gloomy])
    table = _optima(Analysis.of(fit, jr.allocate(fit), 52, []))
    expected = pd.DataFrame({"invested": [1, 0], "wealth_moved": [0, 1], "behind_by": [0, 3]})
    np.testing.assert_allclose(table[expected.columns], expected, atol=1e-6)


def opening(returns, strategies):
    result = jr.backtest(returns, strategies, start=100)
    comparison = backtest_findings.Comparison.of(result, result.summary(), result.benchmark)
    return backtest_findings.opening(comparison)


def test_a_real_edge_is_told_from_luck(returns):
    returns = returns.iloc[:400].assign(B=returns["A"] + returns["B"] / 100)
    fixed = {"first": lambda past: [1, 0], "second": lambda past: [0, 1]}
    outcome, *_, sure = opening(returns + np.array([0.001, 0]), fixed)
    assert outcome.headline.startswith("“first” beat “second”")
    assert (sure.headline, sure.doubtful) == ("The gap is larger than chance", False)
    level = returns.iloc[100:].mean()
    outcome, *_, sure = opening(returns - level, fixed)
    assert outcome.headline.startswith("No clear winner")
    assert sure.headline == "The gap could be luck"


def test_a_strategy_that_looks_ahead_never_leads(returns):
    class Oracle:
        looks_ahead = True

        def weights(self, past, state):
            return (returns.iloc[len(past.returns)] > 0) / 2

    strategies = {"oracle": Oracle(), "cash": lambda _: [0, 0], "1/N": jr.strategies.EqualWeight()}
    outcome = opening(returns.iloc[:200], strategies)[0]
    assert "“cash”" in outcome.headline
    assert "oracle" not in outcome.headline
    assert "“oracle” looks ahead, so nobody could have traded it." in outcome.sentences


def test_a_lone_ruined_strategy_still_has_its_findings(returns):
    with pytest.warns(jr.DataWarning):
        outcome, risk, *_ = opening(returns.iloc[:200], {"rash": lambda past: [60, 0]})
    assert outcome.doubtful
    assert "lost everything" in " ".join(outcome.sentences)
    assert risk.headline == "Fell at most 100.0% from a peak"
