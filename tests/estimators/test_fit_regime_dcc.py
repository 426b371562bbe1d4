"""All but one of these fits have three assets and pad to 1,024 rows, so they share programs."""

import dataclasses
import re

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxregime as jr
from jaxregime.estimators.regime_dcc_start import starting_model
from jaxregime.results.history import History
from tests.models.regime_dcc import plain

DAYS = pd.bdate_range("2010-01-04", periods=1000)
WEIGHTS = np.array([0.7, 0.5, -0.4])


@pytest.fixture(scope="module")
def days():
    truth = plain.example(leaders=0.0, initial_periods=50.0)
    return pd.DataFrame(
        np.array(truth.simulate(jax.random.key(1), 1000).returns), DAYS, list("ABC")
    )


@pytest.fixture(scope="module")
def fitted(days):
    return jr.fit_regime_dcc(days)


def test_the_fit_does_not_depend_on_units_or_the_order_of_assets(days, fitted):
    other = jr.fit_regime_dcc(100 * days[["C", "A", "B"]])
    assert other.log_likelihood == pytest.approx(
        fitted.log_likelihood - 3000 * np.log(100), abs=1e-3
    )
    assert_allclose(other.filtered, fitted.filtered, atol=1e-4)
    held = dict(zip("ABC", WEIGHTS, strict=True))
    risks = [fit.forecast().expected_shortfall(held) for fit in (other, fitted)]
    assert risks[0] == pytest.approx(100 * risks[1], rel=1e-4)


def test_the_parts_of_the_variance_add_up_and_jumps_widen_the_tail(fitted):
    parts, made = fitted.variance_parts(WEIGHTS), fitted.forecast()
    assert parts.sum() == pytest.approx(WEIGHTS @ made.cov @ WEIGHTS)
    assert (parts > 0).all()
    calm, wild, jump = (
        made.given(*case).value_at_risk([1, -1, 1]) for case in [(0,), (1,), (None, True)]
    )
    assert calm < made.value_at_risk([1, -1, 1]) < wild < jump


def test_an_asset_that_lists_after_the_fit_starts_from_its_peers_and_says_so(days):
    late = days.copy()
    late.iloc[:990, 2] = np.nan
    late["C"] *= 5
    early = jr.fit_regime_dcc(late[:900])
    before, after = (early.update(late[:rows]).forecast().cov for rows in (990, 1000))
    assert 0.3 < before.loc["C", "C"] / np.diag(before)[:2].mean() < 3
    assert after.loc["C", "C"] > 4 * before.loc["C", "C"]
    assert "The history of 'C' is short (10 returns" in " ".join(early.update(late).notes)


def test_a_move_across_a_halt_counts_but_is_no_jump(days, fitted):
    halted = days.copy()
    halted.iloc[990:999, 0], halted.iloc[999, 0] = np.nan, 5 * fitted.volatility.iloc[989, 0]
    early = dataclasses.replace(fitted, returns=halted[:999])
    assert early.forecast().cov.iloc[0, 0] > 3 * early.volatility.iloc[990, 0] ** 2
    quiet = halted.copy()
    quiet.iloc[999, 0] = 1e-5
    moved, still = (early.update(rows).forecast().cov.iloc[0, 0] for rows in (halted, quiet))
    assert moved > 1.1 * still
    assert early.update(halted).filtered_jump_probability.iloc[-1] < 0.1


def test_cash_beside_a_wild_asset_gets_its_own_scale_and_mean(days, fitted):
    mixed = days * [10, 1, 0]
    mixed["C"] = 1e-4 + 1e-5 * np.random.default_rng(0).normal(size=1000)
    made = jr.fit_regime_dcc(mixed).forecast()
    assert made.mean["C"] == pytest.approx(1e-4, rel=0.05)
    assert np.sqrt(made.cov.loc["C", "C"]) == pytest.approx(1e-5, rel=0.4)
    assert made.cov.loc["A", "A"] == pytest.approx(
        100 * fitted.forecast().cov.loc["A", "A"], rel=0.4
    )


def test_steady_interest_is_not_taken_for_a_market_that_closes_earlier(days):
    interest = 1e-4 * (1.5 + np.sin(np.arange(120) / 20))
    assert not starting_model(days[:120].assign(C=interest).to_numpy()).leaders.any()


def test_a_market_that_closes_earlier_is_measured_and_carried_over(days, fitted):
    news = np.random.default_rng(0).normal(0, 0.01, (2, 1001))
    east = news[0, 1:] + news[1, :-1]
    west = news[0, 1:] + news[1, 1:]
    returns = days.assign(A=east + 0.2 * days["A"], B=west + 0.2 * days["B"])
    returns.iloc[-1, :2] = 0.0001, 0.03
    fit = jr.fit_regime_dcc(returns)
    measured = re.search(
        r"'A' has a correlation of (\S+) with 'B' of the day before", " ".join(fit.notes)
    )
    assert float(measured[1]) == pytest.approx(returns["A"].corr(returns["B"].shift()), abs=0.02)
    assert fit.forecast().mean["A"] > 0.005
    assert not fitted.model.leaders.any()


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda r: r[:20], "at least 30 returns"), (lambda r: r.assign(C=0.001), "'C' is constant")],
)
def test_what_cannot_be_fitted_is_refused(days, change, words):
    with pytest.raises(jr.InputError, match=words):
        jr.fit_regime_dcc(change(days))


@pytest.mark.slow
def test_with_one_regime_simulated_parameters_are_recovered_within_their_errors():
    one = {
        "transition": [[1.0]],
        "market_mean": 0.0,
        "market_variance": 0.8,
        "residual_variance": 0.9,
    }
    truth = plain.example(
        8, leaders=0.0, initial_periods=50.0, mean=0.0, damping=0.0, jump_rate=0.02, **one
    )
    fit = jr.fit_regime_dcc(np.asarray(truth.simulate(jax.random.key(2), 6000).returns), regimes=1)
    for name in ("variance_slopes", "correlation_weights", "jump_rate", "jump", "fall", "dof"):
        found, error, true = (getattr(x, name) for x in (fit.model, fit.standard_errors, truth))
        level = int(name == "variance_slopes")  # The constant trades off with the two variances.
        assert (np.abs(found - true) < 3 * error).ravel()[level:].all(), name
    assert fit.standard_errors.variance_slopes[1:4].max() < 0.1


@pytest.mark.slow
def test_simulated_regimes_jumps_and_risk_are_recovered():
    truth = plain.example(8, leaders=0.0, initial_periods=50.0, mean=0.0)
    path = truth.simulate(jax.random.key(2), 6000)
    fit = jr.fit_regime_dcc(x := np.asarray(path.returns))
    assert_allclose(fit.model.transition, truth.transition, atol=0.015)
    # A fit in stages gives up some likelihood: here, about 0.002 for each return.
    assert abs(fit.log_likelihood - float(truth.log_prob(x))) < 0.003 * x.size
    assert (fit.smoothed[1].round() == path.regimes).mean() > 0.7
    # Even the true model cannot date every jump, so it sets the standard.
    known = History.of(truth, x).filtered()["jump_probability"]
    lifts = [p[np.asarray(path.jumped)].mean() / p.mean() for p in (fit.jump_probability, known)]
    assert lifts[0] > 0.8 * lifts[1] > 5
    risks = [
        jr.check_forecasts(each, *rows).expected_shortfall[0.01]
        for each, *rows in [(fit,), (truth, x)]
    ]
    assert np.abs(np.log(risks[0] / risks[1])).mean() < 0.06


@pytest.mark.slow
def test_there_may_be_more_assets_than_periods():
    truth = plain.example(80, leaders=0.0, initial_periods=50.0)
    x = np.asarray(truth.simulate(jax.random.key(3), 160).returns)
    fit = jr.fit_regime_dcc(x[:60])
    assert fit.n_params < 4 * 80
    assert np.linalg.eigvalsh(fit.forecast().cov).min() > 0
    alone = -0.5 * (np.log(2 * np.pi * x[60:].var(0)) + 1).sum()
    assert fit.update(x).log_likelihoods[60:].mean() > alone + 10


@pytest.mark.slow
def test_the_turbulent_regime_marks_the_crises_that_a_reader_remembers():
    fit = jr.fit_regime_dcc(jr.example_returns())
    turbulent = fit.filtered[1]
    assert min(turbulent[month].max() for month in ("2008-10", "2011-08", "2018-12")) > 0.8
    assert max(turbulent[year].mean() for year in ("2005", "2013", "2017")) < 0.15
    assert fit.model.transition.diagonal().min() > 0.95
    assert len(fit.plot().axes) == 2
