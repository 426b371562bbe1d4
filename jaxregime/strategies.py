"""Strategies for `jaxregime.backtest`, and the types for writing your own."""

from jaxregime.backtesting.past import Past as Past
from jaxregime.backtesting.past import Strategy as Strategy
from jaxregime.backtesting.strategies.forecasting import FromForecast as FromForecast
from jaxregime.backtesting.strategies.forecasting import RegimeGARCH as RegimeGARCH
from jaxregime.backtesting.strategies.forecasting import VolatilityTiming as VolatilityTiming
from jaxregime.backtesting.strategies.jump_timing import JumpTiming as JumpTiming
from jaxregime.backtesting.strategies.regime_bellman import RegimeBellman as RegimeBellman
from jaxregime.backtesting.strategies.regime_bellman import (
    shrinkage_benchmarks as shrinkage_benchmarks,
)
from jaxregime.backtesting.strategies.static import EqualWeight as EqualWeight
from jaxregime.backtesting.strategies.static import StaticMeanVariance as StaticMeanVariance

__all__ = [name for name in dir() if name[0] != "_"]  # pyright: ignore[reportUnsupportedDunderAll]
