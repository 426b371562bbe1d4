"""Rules that turn any model's forecast into weights for one period."""

from jaxregime.decisions.rules import CARA as CARA
from jaxregime.decisions.rules import MeanVariance as MeanVariance
from jaxregime.decisions.rules import MinimumShortfall as MinimumShortfall
from jaxregime.decisions.rules import MinimumVariance as MinimumVariance
from jaxregime.decisions.rules import RiskParity as RiskParity
from jaxregime.decisions.rules import TargetReturn as TargetReturn
from jaxregime.decisions.rules import TargetVolatility as TargetVolatility
from jaxregime.results.forecast import normal_forecast as normal_forecast

__all__ = [name for name in dir() if name[0] != "_"]  # pyright: ignore[reportUnsupportedDunderAll]
