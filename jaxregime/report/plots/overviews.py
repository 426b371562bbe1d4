"""The figures that results' `plot` methods draw."""

import contextlib
from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxregime.backtesting.result import Backtest
from jaxregime.decisions.policy import Policy
from jaxregime.decisions.risk import Risk
from jaxregime.errors import InputError
from jaxregime.evaluation.forecast_checks import check_forecasts
from jaxregime.evaluation.league import League
from jaxregime.report.plots import (
    chains,
    decisions,
    drivers,
    history,
    jumps,
    league,
    performance,
    readings,
    risk,
    style,
)
from jaxregime.report.plots.dependence import exceedance
from jaxregime.report.plots.forecasts import value_at_risk
from jaxregime.report.plots.race import plot_race as plot_race
from jaxregime.report.plots.volatility import volatility
from jaxregime.results.fit import Fit
from jaxregime.results.posterior import Posterior
from jaxregime.results.posterior_by_asset import PosteriorByAsset

Panel = tuple[float, Callable[..., Axes]]
"""A height in inches, and a plot that waits for its `ax`."""

_TRACES = 2


def plot_result(result: Fit | Posterior | PosteriorByAsset) -> Figure:
    figure = _plot_fit(result) if isinstance(result, Fit) else _plot_posterior(result)
    # A figure travels without the warning that came with its fit.
    if not result.converged:
        look: style.Look = {"color": style.RED, "fontsize": style.FONT_SIZE + 1}
        figure.suptitle("This fit did not converge. See its summary.", fontweight="bold", **look)
    return figure


def _plot_fit(fit: Fit) -> Figure:
    """Prices with regimes and jumps; then each regime's probability, or else a check of risk;
    then the effect of each driver."""
    regimes = range(1, readings.smoothed_regimes(fit).shape[1])
    panels: list[Panel] = [(3.4, partial(history.regimes, fit))]
    panels += [(2.0, partial(history.probabilities, fit, regime)) for regime in regimes]
    # To simulate a forecast for every date is too slow for a glance.
    if not regimes and not fit.model.simulated:
        with contextlib.suppress(InputError):  # too few periods to check
            panels.append((2.8, partial(value_at_risk, check_forecasts(fit, levels=[0.01]))))
    elif not regimes and fit.returns.shape[1] > 1:
        panels.append((3.0, partial(exceedance, fit)))
    panels += [(2.8, partial(drivers.transitions, fit, name)) for name in drivers.names(fit)]
    return _stack(panels)


def _plot_posterior(posterior: Posterior | PosteriorByAsset) -> Figure:
    """Prices with jumps, volatility with bands, and the traces that mixed worst."""
    assets = posterior.returns.shape[1]
    panels: list[Panel] = [(3.0, partial(history.regimes, posterior))]
    panels.append((2.6, partial(volatility, posterior)))
    if assets > 1 and readings.likely_jumps(posterior) is not None:
        panels.append((style.rows_height(assets), partial(jumps.co_jumps, posterior)))
    # One of each parameter, or a symmetric matrix would show the same number twice.
    worst = {}
    for trace in chains.worst_first(posterior):
        worst.setdefault(trace.field, (1.9, partial(chains.draw_trace, trace)))
    panels += list(worst.values())[:_TRACES]
    return _stack(panels)


def plot_policy(policy: Policy) -> Figure:
    """The weights against the belief; with one regime, the weights."""
    others = range(1, policy.model.regimes)
    if not others:
        height = style.rows_height(len(policy.assets) + 1)
        return _stack([(height, partial(decisions.allocation, policy))])
    return _stack([(3.4, partial(decisions.weights, policy, regime)) for regime in others])


def plot_backtest(result: Backtest) -> Figure:
    """Wealth, drawdown, and the share of wealth invested."""
    plots = (3.4, performance.wealth), (2.2, performance.drawdown), (2.2, performance.exposure)
    figure = _stack([(height, partial(plot, result)) for height, plot in plots])
    for ax in figure.axes[1:]:
        style.drop_legend(ax)
    return figure


def plot_league(result: League) -> Figure:
    panels: list[Panel] = [(3.2, partial(league.breaches, result))]
    if len(result.value_at_risk) > 1:
        panels.append((2.6, partial(league.score_difference, result)))
    return _stack(panels)


def plot_risk(result: Risk) -> Figure:
    """Where the risk comes from, and the book's past losses against their forecasts."""
    rows = min(len(result.holdings), risk.MOST_BARS)
    panels: list[Panel] = [(style.rows_height(rows), partial(risk.contributions, result))]
    if result.league is not None:
        panels.append((3.2, partial(league.breaches, result.league)))
    return _stack(panels)


def _stack(panels: list[Panel]) -> Figure:
    figure, axes = style.panels([height for height, _ in panels])
    for ax, (_, plot) in zip(axes, panels, strict=True):
        plot(ax=ax)
    return figure
