"""Dynamic conditional correlation (Engle, 2002; Cappiello, Engle and Sheppard, 2006)."""

from jaxregime.models.dcc.model import DCC

__all__ = ["DCC"]
