"""Strategies for `jaxregime.backtest`, and the types for writing your own."""

from jaxregime.backtesting.past import Past, Strategy
from jaxregime.backtesting.strategies.forecasting import FromForecast, RegimeGARCH, VolatilityTiming
from jaxregime.backtesting.strategies.jump_timing import JumpTiming
from jaxregime.backtesting.strategies.regime_bellman import RegimeBellman, shrinkage_benchmarks
from jaxregime.backtesting.strategies.static import EqualWeight, StaticMeanVariance

__all__ = [
    "EqualWeight",
    "FromForecast",
    "JumpTiming",
    "Past",
    "RegimeBellman",
    "RegimeGARCH",
    "StaticMeanVariance",
    "Strategy",
    "VolatilityTiming",
    "shrinkage_benchmarks",
]
