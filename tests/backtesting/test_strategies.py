import dataclasses
import gc
import types

import jax
import numpy as np
import pandas as pd
import pytest

import jaxregime as jr
from jaxregime import rules, strategies
from jaxregime.backtesting.jump_dates import JumpDates
from jaxregime.backtesting.strategies.means import shrink_to_grand_mean
from jaxregime.numerics.status import Status
from jaxregime.results.history import History
from tests.backtesting.examples import counting_compilations
from tests.examples import forecast
from tests.own_model import SmoothingEstimator

START, REFIT = 226, 12
# Weights that no constraint pins, so that any news would move them.
FREE = rules.MeanVariance(20, short_sales=True, max_leverage=None)
BELLMAN = {
    "risk_aversion": 20,
    "horizon": 4,
    "short_sales": True,
    "max_leverage": None,
    "starts": 2,
}
QUICK = {
    "1/N": strategies.EqualWeight(),
    "static": strategies.StaticMeanVariance(FREE),
    "static, shrunk": strategies.StaticMeanVariance(FREE, means="shrunk"),
    "regimes": strategies.RegimeBellman(**BELLMAN),
    "regimes, shrunk": strategies.RegimeBellman(**BELLMAN, means="shrunk"),
}
EVERY = {
    **strategies.shrinkage_benchmarks(**BELLMAN),
    **QUICK,
    "regimes, constrained": strategies.RegimeBellman(**BELLMAN, means="constrained"),
    "mmsg": strategies.RegimeGARCH(rules.CARA(20, short_sales=True), starts=2),
    "volatility": strategies.VolatilityTiming(FREE),
    "garji, recent": strategies.JumpTiming(FREE),
    "jump-hmm, median": strategies.JumpTiming(FREE, detector="jump-hmm", replacement="median"),
    "svcj, third": strategies.JumpTiming(FREE, detector="svcj", replacement="third"),
}


def named(*names):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in names]


class Recording:
    """Keeps each date's state."""

    def __init__(self, strategy):
        self._strategy, self.states = strategy, []

    def __getattr__(self, name):
        return getattr(self._strategy, name)

    def weights(self, past, state):
        self.states.append(state)
        return self._strategy.weights(past, state)


@pytest.mark.filterwarnings("ignore::jaxregime.errors.ConvergenceWarning")
@pytest.mark.parametrize("name", named(*EVERY))
def test_changing_the_future_leaves_earlier_weights_unchanged(weeks, name):
    def weights(returns, rates):
        return (
            jr.backtest(returns, {name: EVERY[name]}, START, REFIT, rates).weights[name].to_numpy()
        )

    rates = np.full(len(weeks), 2e-4)
    held = weights(weeks, rates)
    for cut in (START + 5, START + REFIT):  # between refits, and on one
        changed, later = weeks.copy(), np.arange(len(weeks)) >= cut
        changed[later] = -0.01 - 1.5 * weeks[later]
        other, known = weights(changed, rates + 1e-3 * later), cut - START + 1
        np.testing.assert_array_equal(other[:known], held[:known])
        assert name == "1/N" or np.abs(other[known:] - held[known:]).max() > 1e-3


def test_regime_weights_are_the_policys_at_the_filtered_belief(weeks):
    spy = Recording(EVERY["regimes"])
    result = jr.backtest(weeks, {"s": spy}, START, REFIT, 2e-4)
    model = spy.states[-1]["estimate"]["result"].model
    policy = jr.allocate(model, 20, 4, 2e-4, None, short_sales=True)
    held = result.weights["s"].iloc[-1]
    np.testing.assert_allclose(held, policy.weights(model.filter(weeks[:-1]).probs[-1]), atol=1e-9)


@pytest.mark.parametrize("name", named("regimes", "mmsg", "volatility"))
@pytest.mark.parametrize("window", [None, 200])
def test_refits_after_the_first_compile_nothing(weeks, name, window):
    jr.backtest(weeks[: START + 1], EVERY[name], START, window=window)
    with counting_compilations() as compiled:
        jr.backtest(weeks[: START + 6], EVERY[name], START, 1, window=window)
    assert not compiled


@pytest.mark.slow
def test_a_backtests_fit_of_a_window_is_the_ordinary_fit():
    """On this window, the optimum depends on which starts are run to the end."""
    returns, spy = (
        jr.example_returns().iloc[200:561],
        Recording(strategies.RegimeBellman(horizon=4)),
    )
    jr.backtest(returns, spy, 300, 60, seed=1)
    for rows in (300, 360):
        made, fit = (
            spy.states[rows - 300]["estimate"]["result"],
            jr.fit_jump_hmm(returns[:rows], seed=1),
        )
        assert made.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-4)
        np.testing.assert_allclose(made.model.transition, fit.model.transition, atol=1e-4)


def test_a_users_strategy_gets_the_risk_checks_of_its_fit(weeks):
    class Own:
        def fit(self, past, previous):
            return SmoothingEstimator().fit(past.returns)

        def update(self, past, fit):
            return fit.update(past.returns)

        def weights(self, past, fit):
            return [0.7, 0.3]

    result = jr.backtest(weeks[:142], {"own": Own()}, 110, None)
    checks = jr.check_forecasts(SmoothingEstimator().fit(weeks[:110]), weeks[110:142], [0.7, 0.3])
    np.testing.assert_allclose(result.check_forecasts("own").transforms, checks.transforms)


def test_each_refit_frees_the_last_ones_arrays_at_once(weeks):
    alive = []

    class Counting(Recording):
        def weights(self, past, state):
            alive.append(len(jax.live_arrays()))
            return self._strategy.weights(past, state)

    gc.disable()  # a cycle would hold its arrays until the next collection
    try:
        jr.backtest(weeks[: START + 12], Counting(EVERY["regimes"]), START, 1)
    finally:
        gc.enable()
    assert max(alive[2:]) <= alive[1]


@pytest.mark.filterwarnings("ignore::jaxregime.errors.ConvergenceWarning")
@pytest.mark.parametrize("name", named("static", "regimes, shrunk", "mmsg", "garji, recent"))
def test_a_model_resumes_from_a_checkpoint_exactly(weeks, name, tmp_path):
    whole = jr.backtest(weeks, {name: EVERY[name]}, START, REFIT)
    for returns in (weeks[: START + REFIT + 3], weeks):
        resumed = jr.backtest(returns, {name: EVERY[name]}, START, REFIT, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(resumed.weights[name], whole.weights[name], check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fitter", "part"),
    [
        ("regimes", lambda x: jr.fit_jump_hmm(x, starts=2), lambda s: s["estimate"]),
        ("mmsg", lambda x: jr.fit_mmsg(x, starts=2), lambda s: s),
        ("volatility", lambda x: jr.fit_dcc(x, (1, 1, 1), diagonal=True), lambda s: s),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxregime.errors.ConvergenceWarning")
def test_a_padded_fit_and_its_filter_match_the_ordinary_ones(weeks, name, fitter, part):
    spy, returns = Recording(EVERY[name]), weeks[: START + 1]
    result = jr.backtest(returns, {"s": spy}, START)
    estimate, fit = part(spy.states[0])["result"].optima[0], fitter(weeks[:START])
    assert estimate.objective == pytest.approx(fit.optima[0].objective, abs=1e-3)

    held = result.weights["s"].iloc[0]
    made = forecast([estimate.model], weeks[:START], 1, True)
    expected = made.probability_below(held, returns.iloc[-1] @ held)
    assert result.transforms["s"].iloc[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_filtering_between_refits_matches_the_whole_filter_of_cleaned_returns(weeks):
    spy = Recording(EVERY["garji, recent"])
    crashed = weeks.copy()
    crashed.iloc[240] = -0.15
    jr.backtest(crashed, spy, START, None)
    state, seen = spy.states[-1], crashed[:-1]
    flags = [
        d["result"].model.filtered_jumps(seen[a]).probability >= 0.5
        for d, a in zip(state["detectors"], seen, strict=True)
    ]
    cleaned, jumps = seen.copy(), np.transpose(flags)
    cleaned[jumps] = seen.clip(seen.rolling(8, 1).min().shift(), seen.rolling(8, 1).max().shift())
    assert jumps[240].all()
    model = state["timing"]["result"].model
    np.testing.assert_allclose(
        spy.risk_forecast(None, state).cov, model.forecast(cleaned).cov, rtol=1e-9
    )
    np.testing.assert_allclose(state["timing"]["means"], np.expm1(weeks[:START]).mean())


@pytest.mark.slow
def test_a_model_that_stops_converging_is_kept_as_it_was(weeks, monkeypatch):
    search = jr.estimators.MMSG.search

    def stalling(self, returns, start, pad_to):
        stalled = {"status": Status.STALLED} if len(returns) > START else {}
        return dataclasses.replace(search(self, returns, start, pad_to), **stalled)

    never = jr.backtest(weeks, {"s": EVERY["mmsg"]}, START, None)
    monkeypatch.setattr(jr.estimators.MMSG, "search", stalling)
    with pytest.warns(jr.ConvergenceWarning, match="2 failed refits.*did not converge"):
        result = jr.backtest(weeks, {"s": EVERY["mmsg"]}, START, REFIT)
    pd.testing.assert_frame_equal(result.weights["s"], never.weights["s"])
    assert len(result.check_forecasts("s").transforms) == 30


@pytest.mark.slow
def test_planted_co_jumps_are_listed_and_using_them_is_labelled_as_look_ahead(weeks):
    crashed = weeks.copy()
    crashed.iloc[[20, 110]], crashed.iloc[80, 0] = -0.15, -0.15
    found = jr.detect_jumps(crashed)
    assert set(weeks.index[[20, 110]]) <= set(found.systemic_dates())
    assert found.co_jumps(1).loc[weeks.index[80], "assets"] == ("A",)
    result = jr.backtest(crashed, strategies.JumpTiming(FREE, detector=found), 250)
    assert "LOOK-AHEAD" in result.summary()


@pytest.mark.slow
def test_garji_does_not_take_ordinary_returns_for_jumps(real_data):
    """By likelihood alone, nearly every week of both is a jump."""
    table = pd.read_csv(real_data / "clean" / "world34_local_weekly_logreturns.csv", index_col=0)
    found = jr.detect_jumps(table.loc[:"1996-11", ["AEX", "NDX"]].to_numpy()[:256])
    assert found.probability.notna().all(axis=None)
    assert (found.jumps.mean() < 0.1).all()


@pytest.mark.slow
def test_a_detector_that_sees_jumps_everywhere_is_set_aside(weeks, monkeypatch):
    everywhere = lambda self: {"jump_probability": np.full(self.periods, 0.9)}  # noqa: E731
    monkeypatch.setattr(History, "filtered", everywhere)
    with pytest.warns(jr.ConvergenceWarning, match="no jumps detected. The fit takes 100%"):
        found = jr.detect_jumps(weeks[["A"]])
    pd.testing.assert_frame_equal(found.cleaned("third"), weeks[["A"]])


def test_each_replacement_rule_cuts_a_jump_back_as_described():
    from jaxregime.backtesting.jump_dates import JumpDates

    returns = pd.DataFrame([-0.09, 0.01, -0.02, 0.03, -0.01, 0.01, 0.02, -0.01, 0.01, -0.3, 0.24])
    dates = JumpDates(returns, 1.0 * (returns.abs() > 0.05), 0.5)
    expected = {"recent": [-0.02, 0.03], "median": [-0.05, 0.075], "third": [-0.1, 0.08]}
    for rule, ends in expected.items():
        np.testing.assert_allclose(dates.cleaned(rule)[0], [*returns[0][:9], *ends])


def test_the_shrinkage_share_minimises_the_squared_error_of_the_means():
    rng, truth = np.random.default_rng(0), np.linspace(-0.2, 0.2, 40)
    estimates = truth + rng.normal(size=(4000, 40)) / 50**0.5
    shares = np.linspace(0, 1, 101)[:, None, None]
    errors = (
        (estimates + shares * (estimates.mean(1, keepdims=True) - estimates) - truth) ** 2
    ).mean((1, 2))
    share = 1 - shrink_to_grand_mean(truth, np.eye(40), 50)[0] / truth[0]
    assert share == pytest.approx(errors.argmin() / 100, abs=0.02)


def test_static_weights_are_markowitzs_and_can_be_frozen(weeks):
    both = {"moving": EVERY["static"], "frozen": dataclasses.replace(EVERY["static"], frozen=True)}
    weights = jr.backtest(weeks, both, 200, 40).weights
    for name, rows in {"moving": 240, "frozen": 200}.items():
        simple = np.expm1(weeks[:rows])
        expected = np.linalg.solve(simple.cov(), simple.mean()) / 20
        np.testing.assert_allclose(weights[name].iloc[-1], expected)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: strategies.RegimeBellman(means="equal"),
        lambda: strategies.RegimeBellman(risk_aversion=-1),
        lambda: strategies.RegimeGARCH(rule=5.0),
        lambda: strategies.VolatilityTiming(orders=(1, 1)),
        lambda: strategies.JumpTiming(detector="garch"),
        lambda: strategies.JumpTiming(replacement="zero"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(attempt):
    with pytest.raises(jr.InputError):
        attempt()


def test_a_threshold_applies_to_jumps_that_were_dated_before(weeks):
    found = JumpDates(weeks, weeks * 0 + 0.7, 0.6)
    past = types.SimpleNamespace(returns=weeks)
    assert strategies.JumpTiming(detector=found)._jumps(past, []).all()
    assert not strategies.JumpTiming(detector=found, threshold=0.9)._jumps(past, []).any()
