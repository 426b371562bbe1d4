"""A portfolio's forecasts: the next as a fan, and past ones against what came."""

from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Array
from matplotlib.axes import Axes

from jaxregime.data.arguments import Weights, portfolio_weights, whole_number
from jaxregime.data.calendar import period_name
from jaxregime.decisions.simulated import Simulation
from jaxregime.decisions.simulation import simulate
from jaxregime.errors import InputError
from jaxregime.evaluation.forecast_checks import ForecastChecks
from jaxregime.report.plots import readings, style
from jaxregime.results.forecast import MAX_HORIZON
from jaxregime.results.posterior import Posterior
from jaxregime.results.result import Result

TAILS = (0.01, 0.05, 0.25)
_SHADES = "#DCEBF5", "#AACFE6", "#6CAED4"
# Each horizon compiles a program of its own, so only a few are computed.
_KNOTS = 6
_PATHS = 40_000


class Fan(NamedTuple):
    quantiles: np.ndarray
    """By rising level and by horizon from 0: the lower `TAILS`, the median, the upper tails."""
    history: np.ndarray
    """The cumulative return, ending at zero."""
    subject: str
    period: str


def fan(
    result: Result, weights: Weights | None = None, horizon: int = 26, *, ax: Axes | None = None
) -> Axes:
    """Draw the forecast range of a portfolio's cumulative log return.

    The quantiles are computed at six horizons, and interpolated between them.

    Args:
        result: A fit or posterior.
        weights: The portfolio's weights, which are equal by default.
        horizon: The number of periods to look ahead.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The result has no forecast, or the weights do not match its assets.
    """
    return draw_fan(compute_fan(result, weights, horizon), ax)


def value_at_risk(checks: ForecastChecks, *, ax: Axes | None = None) -> Axes:
    """Draw each return against the value at risk that was forecast for it.

    Args:
        checks: The result of `check_forecasts`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The checks are those of a backtest, which keeps no value at risk.
    """
    readings.required(checks, "levels", "the result of `check_forecasts`")
    if (losses := checks.value_at_risk) is None or checks.returns is None:
        raise InputError("A backtest keeps no value at risk. Use `check_forecasts` on a fit.")
    level, unit = min(losses.columns), 100.0 if checks._in_percent else 1.0
    returns, floor = checks.returns.to_numpy() / unit, -losses[level].to_numpy() / unit
    ax = style.styled(ax, "Returns against the filtered value at risk", height=2.8)
    x, beyond = style.time_axis(ax, losses.index), returns < floor
    (came,) = ax.plot(x, returns, color=style.GREY, linewidth=0.7 * style.stroke(len(x)))
    (limit,) = ax.plot(x, floor, color=style.BLUE, linewidth=1)
    (marks,) = ax.plot(x[beyond], returns[beyond], "v", color=style.RED, markersize=4)
    count = f"{beyond.sum()} beyond it; {level * np.isfinite(returns).sum():.1f} expected"
    style.percent_axis(ax.yaxis)
    key = (came, "portfolio"), (limit, f"{100 * level:g}% value at risk"), (marks, count)
    style.legend(ax, key)
    return ax


def compute_fan(result: Result, weights: Weights | None, horizon: int) -> Fan:
    from scipy.interpolate import PchipInterpolator

    returns, unit = readings.returns_of(result), readings.unit(result)
    readings.check_joint(result)
    horizon, assets = whole_number("horizon", horizon, 1, MAX_HORIZON), returns.shape[1]
    subject = "the portfolio" if weights is not None else "an equal mix"
    subject = style.literal(returns.columns[0]) if weights is None and assets == 1 else subject
    weights = portfolio_weights("weights", weights, returns.columns)

    knots = _knots(horizon)
    quantiles = _simulated if isinstance(result, Posterior) else _from_forecasts
    exact = np.vstack([np.zeros(2 * len(TAILS) + 1), quantiles(result, weights, knots)])
    # Against the root of time, a quantile is nearly a straight line.
    curves = PchipInterpolator(np.sqrt([0, *knots]), exact)(np.sqrt(np.arange(horizon + 1)))
    past = np.cumsum([0, *(returns.fillna(0).to_numpy()[-horizon:] @ weights)])
    return Fan(curves.T / unit, (past - past[-1]) / unit, subject, period_name(returns.index))


def draw_fan(fan: Fan, ax: Axes | None) -> Axes:
    ax = style.styled(ax, f"Forecast of {fan.subject}, from the filtered state")
    ahead, curves = np.arange(fan.quantiles.shape[1]), fan.quantiles
    key = []
    for depth, (tail, shade) in enumerate(zip(TAILS, _SHADES, strict=True)):
        band = ax.fill_between(ahead, curves[depth], curves[-1 - depth], color=shade, linewidth=0)
        key.insert(0, (band, f"{1 - 2 * tail:.0%}"))
    (median,) = ax.plot(ahead, curves[len(TAILS)], color=style.INK, linewidth=1.2, linestyle="--")
    (past,) = ax.plot(np.arange(1 - len(fan.history), 1), fan.history, color=style.INK, lw=1.2)
    ax.set_xlabel(f"{fan.period}s from the last date")
    ax.set_ylabel("cumulative log return")
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    ax.margins(x=0.005)
    style.percent_axis(ax.yaxis)
    style.legend(ax, [(past, "past"), (median, "median"), *key])
    return ax


def _from_forecasts(fit: Result, weights: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    rows = []
    for horizon in horizons:
        loss = fit.forecast(int(horizon)).value_at_risk
        lower = [-loss(weights, level) for level in (*TAILS, 0.5)]
        rows.append(lower + [loss(-weights, level) for level in reversed(TAILS)])
    return np.array(rows)


def _simulated(posterior: Result, weights: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """A posterior's own forecasts mix many models, so that so many quantiles would take minutes."""

    def totals(returns: Array) -> Array:
        return (returns @ weights).cumsum()[horizons - 1]

    paths = simulate(posterior, int(horizons[-1]), _PATHS, statistic=totals)
    found = cast(Simulation, paths).statistic
    return np.quantile(found, [*TAILS, 0.5, *(1 - tail for tail in reversed(TAILS))], axis=0).T


def _knots(horizon: int) -> np.ndarray:
    """Closer at first, where jumps change the shape fastest."""
    return np.unique(np.round(np.geomspace(1, horizon, _KNOTS))).astype(int)
