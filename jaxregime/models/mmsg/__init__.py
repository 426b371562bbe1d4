"""Multivariate Markov-switching GARCH (Haas and Mittnik, 2008)."""

from jaxregime.models.mmsg.model import MMSG

__all__ = ["MMSG"]
