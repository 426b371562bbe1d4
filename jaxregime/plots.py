"""Plots in one colour-blind-safe style. Each draws on `ax`, or on new axes, and returns them."""

from jaxregime.report.plots.chains import trace as trace
from jaxregime.report.plots.decisions import allocation as allocation
from jaxregime.report.plots.decisions import weights as weights
from jaxregime.report.plots.dependence import correlations as correlations
from jaxregime.report.plots.dependence import exceedance as exceedance
from jaxregime.report.plots.drivers import transitions as transitions
from jaxregime.report.plots.forecasts import fan as fan
from jaxregime.report.plots.forecasts import value_at_risk as value_at_risk
from jaxregime.report.plots.history import probabilities as probabilities
from jaxregime.report.plots.history import regimes as regimes
from jaxregime.report.plots.jumps import co_jumps as co_jumps
from jaxregime.report.plots.league import breaches as breaches
from jaxregime.report.plots.league import score_difference as score_difference
from jaxregime.report.plots.performance import drawdown as drawdown
from jaxregime.report.plots.performance import exposure as exposure
from jaxregime.report.plots.performance import wealth as wealth
from jaxregime.report.plots.risk import contributions as contributions
from jaxregime.report.plots.volatility import volatility as volatility

__all__ = [name for name in dir() if name[0] != "_"]  # pyright: ignore[reportUnsupportedDunderAll]
