"""Plots that take and return matplotlib axes. `jaxregime.plots` holds the public ones."""

from jaxregime.report.plots.overviews import plot_backtest, plot_fit, plot_policy, plot_posterior
from jaxregime.report.plots.race import plot_race

__all__ = ["plot_backtest", "plot_fit", "plot_policy", "plot_posterior", "plot_race"]
