"""Factor stochastic volatility with leverage and Student's t errors (Omori and Ishihara, 2012)."""

from jaxregime.models.factor_sv.model import FactorSV

__all__ = ["FactorSV"]
