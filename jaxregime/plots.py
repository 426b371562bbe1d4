"""Plots in one colour-blind-safe style. Each draws on `ax`, or on new axes, and returns them."""

from jaxregime.report.plots.chains import trace
from jaxregime.report.plots.decisions import allocation, weights
from jaxregime.report.plots.dependence import correlations, exceedance
from jaxregime.report.plots.forecasts import fan, value_at_risk
from jaxregime.report.plots.history import probabilities, regimes
from jaxregime.report.plots.jumps import co_jumps
from jaxregime.report.plots.performance import drawdown, exposure, wealth
from jaxregime.report.plots.volatility import volatility

__all__ = [
    "allocation",
    "co_jumps",
    "correlations",
    "drawdown",
    "exceedance",
    "exposure",
    "fan",
    "probabilities",
    "regimes",
    "trace",
    "value_at_risk",
    "volatility",
    "wealth",
    "weights",
]
