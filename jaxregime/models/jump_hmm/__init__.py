"""Hidden regimes with systemic jumps (Solnik and Watewai, 2016)."""

from jaxregime.models.jump_hmm.model import JumpHMM

__all__ = ["JumpHMM"]
