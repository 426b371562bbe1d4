"""Plots as images inside a page, drawn once for a wide screen and once for a narrow one."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxregime.report.plots import style

_NARROW = 3.9
# The browser sets the text, so a name in any script shows. The salt makes the bytes repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "jaxregime"}
_MOST_VECTOR_POINTS = 20_000
_PIXELS_AN_INCH = 180


class Chart(NamedTuple):
    title: str
    narrow: str
    wide: str | None
    """Both are data URIs."""


def chart(plot: Callable[..., Axes], height: float, *, half: bool = False) -> Chart:
    """`plot` takes only `ax`. A chart that fills half a row needs no wide form."""
    title, narrow = _image(plot, _NARROW, height)
    return Chart(title, narrow, None if half else _image(plot, style.WIDTH, height)[1])


def _image(plot: Callable[..., Axes], width: float, height: float) -> tuple[str, str]:
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(**style.canvas(width, height))
        ax = plot(ax=figure.add_subplot())
        # The page shows the title as a heading, which can wrap.
        title = ax.get_title("left").replace("\n", " ").replace(r"\$", "$")
        ax.set_title("", loc="left")
        if _points(ax) > _MOST_VECTOR_POINTS:
            for artist in (*ax.lines, *ax.collections):
                artist.set_rasterized(True)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", dpi=_PIXELS_AN_INCH, metadata={"Date": None})
    return title, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _points(ax: Axes) -> int:
    """A scattered mark takes the room of about twenty points on a line."""
    marks = sum(np.size(each.get_offsets()) // 2 for each in ax.collections)
    outlines = sum(np.size(p.vertices) // 2 for each in ax.collections for p in each.get_paths())
    return 20 * marks + outlines + sum(np.size(each.get_xdata()) for each in ax.lines)
