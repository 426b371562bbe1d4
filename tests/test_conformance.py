"""Every model does all that results, risk checks and backtests ask of one."""

import dataclasses
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import jaxregime as jr
from jaxregime.catalog import CATALOG
from jaxregime.results.history import History
from tests.backtesting.examples import counting_compilations
from tests.own_model import SmoothingEstimator
from tests.released.interface import weekly_returns

FITTED, ALL = 110, 142
SMALL = {"starts": 2, "chains": 2, "warmup": 20, "particles": 64, "points": 16}
STRESS = weekly_returns(ALL)["A"].abs().ewm(halflife=3).mean().rename("stress")
RAGGED = "regime-dcc", "mmsg", "adcc", "gjr", "garji", "factor-copula-equal"
# These are special cases of other entries, so they try those models' options too.
OPTIONS = {"hmm": {"drivers": STRESS}, "jumps": {"shocks": "t"}, "ccc": {"shocks": "t"}}

pytestmark = pytest.mark.filterwarnings(
    "ignore::jaxregime.errors.ConvergenceWarning", "ignore::jaxregime.errors.ModelWarning"
)


def small(name, **settings):
    entry = CATALOG[name]
    wishes = SMALL | {"draws": 10 if entry.bayesian else 1024}
    fields = [field.name for field in dataclasses.fields(entry.kind)]
    return jr.estimators.named(
        name, **settings, **{key: wishes[key] for key in wishes if key in fields}
    )


def with_gaps(returns):
    """A late start, a holiday and an empty row."""
    returns = returns.copy()
    returns.iloc[:6, -1] = returns.iloc[40, 0] = returns.iloc[70] = np.nan
    return returns


def check_conformance(estimator, folder, ragged=False, assets=2):
    """`ragged` puts gaps in the fitted rows too, which compiles another search."""
    complete = weekly_returns(ALL).iloc[:, : assets if estimator.joint else 1]
    returns = with_gaps(complete) if ragged else complete.copy()
    if estimator.takes_gaps:
        returns.iloc[120] = returns.iloc[125, 0] = np.nan
    weights = np.array([0.7, 0.3])[: returns.shape[1]]
    early = estimator.fit(returns[:FITTED])
    assert isinstance(early, jr.Result)
    assert early.estimator.name in early.summary(*[False] * isinstance(early, jr.Fit))
    assert early.converged or early.cautions

    # Updating, row by row or all at once, is filtering the whole sample.
    def figures(result):
        risk = result.forecast().value_at_risk(weights, 0.05)
        return [risk, result.log_likelihood, *result.belief, *result.filtered_volatility.iloc[-1]]

    figures(early)
    stepped = early.update(returns[: FITTED + 1])
    figures(stepped), stepped.volatility
    with counting_compilations() as compiled:
        stepped = stepped.update(returns[FITTED + 1 : FITTED + 2]).update(returns[:0])
        figures(stepped), stepped.volatility
    assert not compiled
    stepped = stepped.update(returns[FITTED:-1])
    stepped.save(folder / "result.npz")
    loaded = jr.load(folder / "result.npz")
    assert loaded.estimator == stepped.estimator
    assert_frame_equal(loaded.returns, returns[:-1], check_freq=False)
    assert_allclose(figures(loaded), figures(stepped), rtol=1e-9)
    assert stepped.belief.sum() == pytest.approx(1)
    assert (stepped.volatility[:FITTED] > 0).all(axis=None)

    # The model's own filter of a whole sample is its stepping.
    model, x = early.update(returns)._models()[0], returns.to_numpy()
    assert_allclose(
        stepped._histories[0].readings.log_likelihood,
        model.filter(x[:-1]).log_likelihoods,
        atol=1e-12,
    )
    state = model.observe(stepped._histories[0].state, x[-1])
    last = stepped.update(returns)
    assert_allclose(model.predict(state).cov, model.predict(last._histories[0].state).cov)

    # Forecasts, their draws, simulated paths and risk checks all describe one distribution.
    drawn, law = model.predict(state).sample(jax.random.key(0), 20_000), model.predict(state)
    atom = 0 if model.has_density else 1 / FITTED
    below = law.portfolio(weights).cdf(np.median(drawn @ weights))
    assert below == pytest.approx(0.5, abs=0.015 + atom)
    for horizon in (1, 3):
        totals = jr.simulate(last, horizon, 20_000).total_returns @ weights
        below = last.forecast(horizon).probability_below(weights, totals.quantile(0.05))
        assert below == pytest.approx(0.05, abs=0.008 + atom)
    checks, made = jr.check_forecasts(early, returns[FITTED:], weights), stepped.forecast()
    noise = 0.3 if model.simulated else 1e-6  # It takes fewer draws of such a model.
    assert checks.value_at_risk[0.05].iloc[-1] == pytest.approx(
        made.value_at_risk(weights, 0.05), noise
    )

    # A league scores that same fit, and no later row reaches an earlier forecast.
    changed = pd.concat([returns[:-4], returns[-4:] - 0.1])
    leagues = [
        jr.walk_forward(each, {"s": estimator}, FITTED, None, weights, [0.01, 0.05])
        for each in (returns, changed)
    ]
    scored = checks.transforms.index  # A league leaves an asset out of a period that it misses.
    at_risk, later = (league.value_at_risk["s"] for league in leagues)
    assert_allclose(at_risk.loc[scored], checks.value_at_risk.loc[scored])
    assert at_risk[:-3].equals(later[:-3])
    memoryless = isinstance(model, jr.JumpHMM) and model.regimes == 1
    assert at_risk.equals(later) == memoryless
    assert leagues[0].log_scores[:-4].equals(leagues[1].log_scores[:-4])
    assert leagues[0].log_scores["s"].loc[scored].notna().all() == model.has_density

    # A backtest trades on such a fit.
    rule = jr.rules.MinimumVariance()
    traded = jr.backtest(
        complete[: FITTED + 2], {"s": jr.strategies.FromForecast(estimator, rule)}, FITTED
    )
    same = estimator.fit(complete[:FITTED], pad_to=256) if ragged else early
    held, made = traded.weights["s"].iloc[1], same.update(complete[: FITTED + 1]).forecast()
    assert_allclose(held, rule.weights(made), atol=2e-3)
    expected = made.probability_below(held, returns.iloc[FITTED + 1] @ held)
    assert traded.transforms["s"].iloc[1] == pytest.approx(expected, abs=2e-3)

    # With the window moved on, a refit needs no other programs.
    moved = dataclasses.replace(early, returns=returns[1 : FITTED + 1])
    refitted = moved.refit()
    assert_array_equal(figures(refitted), figures(estimator.fit(moved.returns)))
    assert not np.array_equal(refitted.filtered_volatility, moved.filtered_volatility)


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOG)
def test_every_model_in_the_catalog_conforms(name, tmp_path):
    check_conformance(small(name, **OPTIONS.get(name, {})), tmp_path, name in RAGGED)


@pytest.mark.slow
def test_skewed_shocks_conform(tmp_path):
    check_conformance(small("gjr", shocks="skewed-t"), tmp_path, assets=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mmsg", "regime-dcc"])
def test_drivers_move_the_transitions_and_leave_the_rest_of_a_model_alone(name):
    returns = with_gaps(weekly_returns(FITTED))
    fit = small(name).fit(returns, STRESS)
    assert fit.estimate.optima[0].objective > small(name).fit(returns).estimate.optima[0].objective
    own = fit.model.process
    densities = np.exp(History.of(own, returns.to_numpy()).readings.log_densities)
    probs, usual = np.array(own.predict(own.initial_state()).regime_probs), own.transition
    for date, density in zip(returns.index, densities, strict=True):
        assert fit.log_likelihoods[date] == pytest.approx(np.log(probs @ density))
        odds = usual * np.exp(fit.model.slopes[..., 0] * (STRESS[date] - STRESS[:FITTED].mean()))
        probs = probs * density / (probs @ density) @ (odds / odds.sum(1, keepdims=True))
    assert_allclose(fit.forecast().regime_probabilities, probs)


def test_a_model_from_outside_the_package_conforms(tmp_path):
    check_conformance(SmoothingEstimator(), tmp_path)
    program = "import sys, jaxregime; jaxregime.load(sys.argv[1])"
    ended = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "result.npz"], capture_output=True
    )
    assert b"Import the module that defines it" in ended.stderr


def test_a_model_from_outside_is_plotted_compared_and_batched():
    returns = weekly_returns(FITTED)
    fits = jr.fit_many(SmoothingEstimator(), {"a": returns, "b": -returns})
    assert fits["a"].log_likelihood == pytest.approx(fits["b"].log_likelihood)
    assert len(fits["a"].plot().axes) == 2
    table = jr.compare({"own": fits["a"], "hasty": SmoothingEstimator((0.1,)).fit(returns)})
    assert list(table.index) == ["own", "hasty"]
    with pytest.raises(AttributeError, match="no standard errors"):
        fits["a"].uncertainty()


def test_a_model_from_outside_refuses_gaps_until_it_declares_them():
    with pytest.raises(jr.InputError, match=r"'A' has no return on 2001-01-05.*takes_gaps = True"):
        SmoothingEstimator().fit(weekly_returns(FITTED).shift())


def test_a_refit_is_a_fit_of_every_row_seen():
    returns = weekly_returns(ALL)
    again = SmoothingEstimator().fit(returns[:FITTED]).update(returns).refit()
    assert_frame_equal(again.sample, returns, check_freq=False)
    assert again.log_likelihood == SmoothingEstimator().fit(returns).log_likelihood


def test_the_catalog_and_the_estimators_name_the_same_classes():
    classes = {name for name in jr.estimators.__all__ if name[0].isupper()}
    assert classes == {entry.estimator for entry in CATALOG.values()}


def test_a_process_that_leaves_out_a_required_method_cannot_be_made():
    class Unfinished(jr.Process):
        def initial_state(self):
            return ()

    with pytest.raises(TypeError, match="observe"):
        Unfinished()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"drivers": pd.Series([1.0])}, "takes no `drivers`"),
        ({"pad_to": 10}, "`pad_to` must be"),
        ({"start": 3}, "`start` must be"),
    ],
)
def test_options_that_a_fit_cannot_heed_are_refused(options, words):
    with pytest.raises(jr.InputError, match=words):
        SmoothingEstimator().fit(weekly_returns(FITTED), **options)
