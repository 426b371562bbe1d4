"""Asymmetric GARCH for each asset alone (Glosten, Jagannathan and Runkle, 1993)."""

from jaxregime.models.gjr.model import GJR

__all__ = ["GJR"]
