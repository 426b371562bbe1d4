"""Rules that turn any model's forecast into weights for one period."""

from jaxregime.fitting.forecast import normal_forecast
from jaxregime.fitting.rules import (
    CARA,
    MeanVariance,
    MinimumVariance,
    TargetReturn,
    TargetVolatility,
)

__all__ = [
    "CARA",
    "MeanVariance",
    "MinimumVariance",
    "TargetReturn",
    "TargetVolatility",
    "normal_forecast",
]
