"""GJR-GARCH margins joined by a skewed, fat-tailed factor copula (Oh and Patton)."""

from jaxregime.models.factor_copula.model import FactorCopula

__all__ = ["FactorCopula"]
