import dataclasses
import io
import warnings
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot

import jaxregime as jr
from jaxregime.evaluation.forecast_checks import ForecastChecks
from jaxregime.report.plots.forecasts import compute_fan
from tests.report.figures import collisions, keyed, marked, renamed


@pytest.fixture(scope="module")
def policy(fit):
    return jr.allocate(fit)


def test_shading_covers_the_smoothed_turbulent_periods(fit):
    ax = jr.plots.regimes(fit)
    spells = np.array([path.get_extents().intervalx for path in ax.collections[0].get_paths()])
    midweek = dates.date2num(fit.returns.index[1:]) - 3
    shaded = ((spells[:, :1] < midweek) & (midweek < spells[:, 1:])).any(0)
    assert shaded.tolist() == (fit.smoothed[1].iloc[1:] > 0.5).tolist()
    assert "smoothed" in ax.get_title("left")


def test_the_largest_jump_is_marked_on_each_price(fit):
    date = fit.returns.abs().sum(axis=1).idxmax()
    prices = np.exp(fit.returns.loc[:date].sum())
    expected = [[dates.date2num(date), price] for price in prices]
    np.testing.assert_allclose(marked(jr.plots.regimes(fit, marks=1), "v"), expected)


def test_percent_returns_draw_the_same_prices_and_a_late_asset_starts_late(returns):
    late = returns.copy()
    late.iloc[:100, 1] = np.nan
    decimal, percent = (
        jr.plots.regimes(SimpleNamespace(returns=late * scale)).lines[1].get_ydata()
        for scale in (1, 100)
    )
    np.testing.assert_allclose(percent, decimal)
    assert np.isnan(decimal).sum() == 100


def test_the_line_is_filtered_and_the_area_is_smoothed(fit):
    ax = jr.plots.probabilities(fit, 0)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit.filtered[0])
    assert set(fit.smoothed[0]) <= set(ax.collections[0].get_paths()[0].vertices[:, 1])
    assert [label.split(":")[0] for label in keyed(ax)] == ["filtered", "smoothed"]


def test_correlations_include_the_jumps(fit):
    model = fit.model
    second = model.jump_cov + np.einsum("ki,kj->kij", model.jump_mean, model.jump_mean)
    cov = model.cov + model.jump_rate[:, None, None] * second
    expected = cov[:, 0, 1] / np.sqrt(cov[:, 0, 0] * cov[:, 1, 1])
    np.testing.assert_allclose(marked(jr.plots.correlations(fit), "o")[:, 1], expected)


def test_no_line_joins_losses_to_gains():
    table = pd.DataFrame({"data": [4, 1, 3, 2], "model": 0}, [1.0, -1.0, 0.0, -0.0])
    lines = [line for line in jr.plots.exceedance(table).lines if line.get_marker() == "o"]
    assert sorted(list(line.get_ydata()) for line in lines) == [[1, 2], [3, 4]]


def test_separate_fits_jump_together_only_on_a_shared_date(returns):
    chance = returns * 0
    chance.iloc[10], chance.iloc[20], chance.iloc[30] = (0.9, 0.6), (0.4, 0.9), (0.4, 0.4)
    ax = jr.plots.co_jumps(SimpleNamespace(returns=returns, jump_probability=chance))
    x = dates.date2num(returns.index)
    together, alone = (each.get_offsets().tolist() for each in ax.collections)
    assert (together, alone) == ([[x[10], 0], [x[10], 1]], [[x[20], 1]])


def test_weights_are_the_policys_at_each_belief(policy):
    ax = jr.plots.weights(policy)
    lines = dict(zip(keyed(ax)[1:], ax.lines, strict=True))
    for asset, weight in policy.weights([0.75, 0.25]).items():
        assert np.interp(0.25, *lines[asset].get_data()) == pytest.approx(weight)
    assert lines["now"].get_xdata()[0] == policy.belief[1]
    bars = [bar.get_width() for bar in jr.plots.allocation(policy, [1, 0]).patches]
    assert sum(bars) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_the_fan_is_right_between_the_horizons_that_were_computed(fit):
    quantiles, weights = compute_fan(fit, {"B": -0.2, "A": 1.0}, 52).quantiles, [1.0, -0.2]
    for horizon in (3, 7, 18, 40):
        levels = fit.forecast(horizon).probability_below(weights, quantiles[:, horizon])
        expected = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
        assert (abs(levels - expected) < 0.1 * np.minimum(expected, 1 - expected)).all()


def test_the_returns_beyond_their_value_at_risk_are_marked():
    losses = pd.DataFrame({0.05: 0.01, 0.01: [0.02, 0.02, 0.04]})
    came = pd.Series([-0.015, -0.03, -0.03])
    checks = ForecastChecks(came * 0, (0.05, 0.01), returns=came, value_at_risk=losses)
    assert marked(jr.plots.value_at_risk(checks), "v").tolist() == [[1, -0.03]]


def test_wealth_and_drawdown_match_a_worked_example_with_ruin():
    simple = pd.DataFrame({"A": [0, -0.1, 0.5, -0.2, 0.0], "B": [0, 0.01, 0.0, -0.12, 0.01]})
    both = {"a": lambda past: [1, 0], "b": lambda past: [0, 10]}
    with warnings.catch_warnings(action="ignore"):
        result = jr.backtest(np.log1p(simple), both, start=1)
    result = dataclasses.replace(result, look_ahead=("b",))
    ax = jr.plots.wealth(result)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [0.9, 1.35, 1.08, 1.08])
    assert marked(ax, "X").tolist() == [[3, 1.1]]
    assert keyed(ax) == ["a", "b (looks ahead)"]
    falls = [line.get_ydata() for line in jr.plots.drawdown(result).lines]
    np.testing.assert_allclose(falls, [[-0.1, 0, -0.2, -0.2], [0, 0, -1, -1]], atol=1e-12)


def test_the_trace_defaults_to_the_number_that_mixed_worst():
    draws = np.random.default_rng(0).normal(size=(2, 100, 3))
    draws[1, :, 1] += 3
    divergent = np.arange(200).reshape(2, 100) == 107
    posterior = SimpleNamespace(draws={"fixed": draws * 0, "rate": draws}, divergent=divergent)
    ax = jr.plots.trace(posterior)
    assert ax.get_title("left").startswith("rate[1]:")
    assert marked(ax, "x").tolist() == [[7, draws[1, 7, 1]]]
    shown = jr.plots.trace(posterior, "rate[2]").lines[0].get_ydata()
    np.testing.assert_array_equal(shown, draws[0, :, 2])
    with pytest.raises(jr.InputError, match="'rate'"):
        jr.plots.trace(posterior, "fixed")


def test_volatility_is_annual_and_inside_its_band(returns):
    paths = returns * 0 + [0.01, 0.02]
    posterior = SimpleNamespace(
        returns=returns,
        volatility=paths,
        volatility_band=lambda level: (paths * (1 - level), paths * (1 + level)),
    )
    ax = jr.plots.volatility(posterior, "B", 0.5)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 0.02 * 52**0.5)
    band = ax.collections[0].get_paths()[0].get_extents().intervaly
    np.testing.assert_allclose(band, np.array([0.01, 0.03]) * 52**0.5)


@pytest.mark.parametrize("names", [["$x$", "_a"], ["<b>50%", r"\$^{"]])
def test_names_are_drawn_as_written(fit, names):
    for plot in (jr.plots.regimes, jr.plots.co_jumps):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            plot(renamed(fit, names)).figure.savefig(svg := io.StringIO(), format="svg")
        texts = ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")
        assert set(names) <= {text.text for text in texts}


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1000),
        pd.period_range("1930-01", periods=1000, freq="M"),
        pd.date_range("2024-01-01", periods=1000, freq="h", tz="Asia/Tokyo"),
    ],
)
def test_any_index_is_drawn_with_no_collision(fit, index):
    assert not collisions(dataclasses.replace(fit, returns=fit.returns.set_axis(index)).plot())


def test_plots_draw_on_the_given_axes_and_change_no_setting(fit, policy):
    before = dict(matplotlib.rcParams)
    figure, axes = pyplot.subplots(3)
    plots = (jr.plots.regimes, fit), (jr.plots.co_jumps, fit), (jr.plots.weights, policy)
    for ax, (plot, result) in zip(axes, plots, strict=True):
        assert plot(result, ax=ax) is ax
    assert pyplot.get_fignums() == [figure.number]
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("name", jr.plots.__all__)
def test_a_plot_of_the_wrong_thing_says_what_it_takes(name, returns):
    with pytest.raises(jr.InputError, match="This plot takes"):
        getattr(jr.plots, name)(returns)
    assert not pyplot.get_fignums()


def test_a_local_groups_jump_is_shared(returns):
    chance = pd.DataFrame(0.0, returns.index, ["both", "second"])
    chance.iloc[10, 0] = chance.iloc[20, 1] = 0.9
    result = SimpleNamespace(
        returns=returns,
        jump_probability=pd.Series(0.1, returns.index),
        local_jump_probability=chance,
        specification=SimpleNamespace(groups=((0, 1), (1,))),
    )
    together, alone = (each.get_offsets() for each in jr.plots.co_jumps(result).collections)
    assert (together[:, 1].tolist(), alone[:, 1].tolist()) == ([0, 1], [1])


def test_dates_that_were_not_smoothed_are_not_shown_as_calm(returns):
    smoothed = pd.DataFrame({0: 1.0, 1: 0.0}, returns.index)
    smoothed.iloc[-50:] = np.nan
    (band,) = jr.plots.regimes(SimpleNamespace(returns=returns, smoothed=smoothed)).patches
    assert band.get_width() == 50 * 7


def test_a_backtests_plots_grey_the_chosen_benchmark_and_draw_no_prices(returns):
    both = {"first": lambda past: [1, 0], "second": lambda past: [0, 1]}
    result = jr.backtest(returns[:20], both)
    for benchmark, behind in (None, [False, True]), ("first", [True, False]):
        lines = jr.plots.wealth(result, benchmark=benchmark).lines
        assert [line.get_zorder() < 2 for line in lines] == behind
    with pytest.raises(jr.InputError, match="use `wealth`"):
        jr.plots.regimes(result)


def test_large_weights_do_not_make_returns_percent(fit):
    checks = jr.check_forecasts(fit, weights=[60, 40])
    np.testing.assert_allclose(jr.plots.value_at_risk(checks).lines[0].get_ydata(), checks.returns)
