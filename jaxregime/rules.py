"""Rules that turn any model's forecast into weights for one period."""

from jaxregime.decisions.rules import (
    CARA,
    MeanVariance,
    MinimumVariance,
    TargetReturn,
    TargetVolatility,
)
from jaxregime.results.forecast import normal_forecast

__all__ = [
    "CARA",
    "MeanVariance",
    "MinimumVariance",
    "TargetReturn",
    "TargetVolatility",
    "normal_forecast",
]
