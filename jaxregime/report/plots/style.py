"""The look of every plot. It is set on the axes, so no setting of matplotlib changes."""

import math
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubplotParams
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from jaxregime.results.summary import printable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PINK, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#222222", "#8A8A8A"
COLORS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, INK)
# Of the assets that are named through time. They stand out against the shading of any regime.
ASSET_COLORS = (INK, BLUE, GREEN)
RULE = "#E4E4E4"
FONT_SIZE = 9
WIDTH = 9.0
Look = dict[str, Any]
"""Keyword arguments for matplotlib, which checks each one's type itself."""
Looks = dict[Hashable, Look]
TEXT: Look = {"fontsize": FONT_SIZE, "color": INK}

Entry = tuple[Artist | tuple[Artist, ...], str]
"""An artist, and its label in a legend."""

_DASHES = ("-", "--", ":", "-.")
_LETTER_WIDTH = 0.53 * FONT_SIZE / 72
_LONGEST_NAME = 28
_MOST_ROWS = 60


def canvas(width: float, height: float) -> Look:
    """The arguments of a figure. Its axes start near their final width, which legends go by."""
    margins = SubplotParams(left=0.6 / width, right=0.99)
    layout = ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.06)
    return {"figsize": (width, height), "layout": layout, "subplotpars": margins}


def panels(heights: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """A new figure of axes, one above another. The heights are in inches."""
    from matplotlib import pyplot

    figure = pyplot.figure(**canvas(WIDTH, sum(heights)))
    grid = figure.subplots(len(heights), height_ratios=heights, squeeze=False)
    return figure, list(grid[:, 0])


def styled(ax: Axes | None, title: str, *, height: float = 3.4, grid: bool = True) -> Axes:
    """`ax`, or else new axes, with a title and quiet rules."""
    ax = panels([height])[1][0] if ax is None else ax
    _title(ax, textwrap.fill(title, max(int(letters_across(ax) / 1.25), 16)), key_rows=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(GREY)
    ax.tick_params(which="both", labelsize=FONT_SIZE, color=GREY, labelcolor=INK, left=False)
    for text in (ax.xaxis.label, ax.yaxis.label, ax.xaxis.offsetText, ax.yaxis.offsetText):
        text.set(**TEXT)
    if grid:
        ax.grid(axis="y", color=RULE, linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, entries: Iterable[Entry]) -> None:
    """A key between the title and the data, where it can hide nothing."""
    artists, labels = zip(*entries, strict=True)
    columns, room = len(labels), letters_across(ax)
    while columns > 1 and _key_width(labels, columns) > room:
        columns -= 1
    key = ax.legend(
        artists,
        ["-"] * len(labels),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        fontsize=FONT_SIZE,
        frameon=False,
        borderpad=0,
        borderaxespad=0.3,
        handlelength=1.6,
        handletextpad=0.5,
        columnspacing=1.4,
        labelspacing=0.3,
    )
    # Set afterwards, because a legend drops a label that starts with an underscore.
    for text, label in zip(key.get_texts(), labels, strict=True):
        text.set(text=label, color=INK)
    _title(ax, ax.get_title("left"), math.ceil(len(labels) / columns))


def drop_legend(ax: Axes) -> None:
    """For axes under others that have the same key."""
    if (key := ax.get_legend()) is not None:
        key.remove()
    _title(ax, ax.get_title("left"), key_rows=0)


def literal(name: object, longest: int = _LONGEST_NAME) -> str:
    """A user's name as a label: never a formula, and cut in the middle if it is very long."""
    text, half = printable(name), longest // 2
    text = text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$")


def line(position: int, width: float = 1.2) -> Look:
    """The colour and dashes of one line among several."""
    turn, color = divmod(position, len(COLORS))
    return {"color": COLORS[color], "linestyle": _DASHES[turn % len(_DASHES)], "linewidth": width}


def stroke(points: int) -> float:
    """A width at which a jagged line of this many points still shows what is behind it."""
    return float(np.clip(25 / math.sqrt(points), 0.3, 1.2))


def grey_lines(ax: Axes, x: ArrayLike, columns: np.ndarray, noun: str, marker: str = "") -> Entry:
    """Lines too many to name, in grey."""
    count = columns.shape[1]
    alpha = float(np.clip(2.5 / math.sqrt(count), 0.1, 0.7))
    ax.plot(x, columns, color=GREY, linewidth=0.5, alpha=alpha, zorder=1, marker=marker)
    return Line2D([], [], color=GREY, linewidth=0.7), f"each of {count:,} {noun}s"


def band(ax: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, color: str) -> Artist:
    return ax.fill_between(x, lower, upper, color=color, alpha=0.22, linewidth=0)


def label_point(ax: Axes, text: str, x: float, y: float, right: int, up: int, align: str) -> None:
    """Write beside a point, offset in typographic points."""
    place: Look = {"textcoords": "offset points", "ha": align, "va": "center"}
    ax.annotate(text, (x, y), (right, up), **TEXT, **place)


def remark(ax: Axes, text: str) -> None:
    """Say why the axes are empty."""
    look: Look = {"ha": "center", "va": "center", "backgroundcolor": "white"}
    ax.text(0.5, 0.5, text, transform=ax.transAxes, **TEXT, **look)


def regime_colors(regimes: int) -> list[str]:
    """The calmest is always blue, and the most turbulent red."""
    middle = (GREY, GREEN, SKY, PINK, ORANGE, INK)
    return [BLUE, *(middle[k % len(middle)] for k in range(regimes - 2)), RED][:regimes]


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Lay `index` along the x axis, and return its positions: dates, or else row numbers."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    ax.margins(x=0.01)
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("row")
        return index.to_numpy() if pd.api.types.is_integer_dtype(index) else np.arange(len(index))
    ax.xaxis_date()
    locator = dates.AutoDateLocator(minticks=2, maxticks=max(letters_across(ax) // 9, 7))
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return np.asarray(dates.date2num(index.tz_localize(None).to_numpy()))


def percent(value: float, digits: str = ".1f") -> str:
    return f"{100 * value:z{digits}}%".replace("-", "−")


def percent_axis(axis: Axis) -> None:
    """Show decimals as percent."""
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: percent(value, ".6g"))


def growth_axis(ax: Axes) -> None:
    """A logarithmic y axis with plain numbers. Call it once the data is drawn."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ticks = ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
    ax.yaxis.set_major_locator(ticks if high > 8 * low else ticker.MaxNLocator(7, steps=[1, 2, 5]))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.6g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.set_ylabel("growth of 1, log scale")


def name_rows(ax: Axes, names: Iterable[object]) -> None:
    """Label rows 0, 1, … from the top. Where the names would touch, only some are written."""
    longest = int(np.clip(letters_across(ax) / 3.5, 12, _LONGEST_NAME))
    labels = [literal(name, longest) for name in names]
    step = math.ceil(len(labels) / _MOST_ROWS)
    ax.set_yticks(range(0, len(labels), step), labels[::step])
    ax.set_ylim(len(labels) - 0.4, -0.6)


def rows_height(rows: int) -> float:
    return 1.3 + 0.17 * min(rows, _MOST_ROWS) + 0.1 * min(rows, 5)


def letters_across(ax: Axes) -> int:
    """About how many letters fit in the width of `ax`."""
    return int(ax.bbox.width / ax.figure.dpi / _LETTER_WIDTH)


def _title(ax: Axes, text: str, key_rows: int) -> None:
    look = {"fontsize": FONT_SIZE + 1, "fontweight": "bold", "color": INK}
    ax.set_title(text, look, loc="left", pad=7 + 1.4 * FONT_SIZE * key_rows)


def _key_width(labels: Sequence[str], columns: int) -> int:
    return sum(max(map(len, column)) + 7 for column in np.array_split(labels, columns)) - 3
