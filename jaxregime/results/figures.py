"""The way from a result's `plot` method to its figure."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(name: str, result: object) -> "Figure":
    """The plots are built on the results and on matplotlib, so they are found by name when used."""
    return getattr(importlib.import_module("jaxregime.report.plots.overviews"), name)(result)
