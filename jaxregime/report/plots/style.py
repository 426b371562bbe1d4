"""The look of every plot. It is set on the axes, so no setting of matplotlib changes."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from jaxregime.fitting.summary import printable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PINK, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#222222", "#8A8A8A"
COLORS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, INK)
RULE = "#E4E4E4"
FONT_SIZE = 9
WIDTH = 9.0

_DASHES = ("-", "--", ":", "-.")
_LETTER_WIDTH = 0.56 * FONT_SIZE / 72
_LONGEST_NAME = 28


def panels(heights: Sequence[float], *, sharex: bool = False) -> tuple[Figure, list[Axes]]:
    """A new figure of axes, one above another. The heights are in inches."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(WIDTH, sum(heights)), layout="constrained")
    grid = figure.subplots(len(heights), sharex=sharex, height_ratios=heights, squeeze=False)
    return figure, list(grid[:, 0])


def styled(ax: Axes | None, title: str, *, height: float = 3.4, grid: bool = True) -> Axes:
    """`ax`, or else new axes, with a title and quiet rules."""
    ax = panels([height])[1][0] if ax is None else ax
    lines = textwrap.fill(title, max(int(letters_across(ax) / 1.25), 16))
    ax.set_title(lines, loc="left", fontsize=FONT_SIZE + 1, fontweight="bold", color=INK)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(GREY)
    ax.tick_params(which="both", labelsize=FONT_SIZE, color=GREY, labelcolor=INK, left=False)
    for text in (ax.xaxis.label, ax.yaxis.label, ax.xaxis.offsetText, ax.yaxis.offsetText):
        text.set(fontsize=FONT_SIZE, color=INK)
    if grid:
        ax.grid(axis="y", color=RULE, linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, entries: Iterable[tuple[Any, str]]) -> None:
    """A key of (artist, label) between the title and the data, where it can hide nothing."""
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
    pad = 7 + 1.4 * FONT_SIZE * math.ceil(len(labels) / columns)
    heading = {"fontsize": FONT_SIZE + 1, "fontweight": "bold", "color": INK}
    ax.set_title(ax.get_title("left"), heading, loc="left", pad=pad)


def literal(name: object) -> str:
    """A user's name as a label: never a formula, and cut in the middle if it is very long."""
    text, half = printable(name), _LONGEST_NAME // 2
    text = text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$")


def line(position: int) -> dict[str, Any]:
    """The colour and dashes of one line among several."""
    turn, color = divmod(position, len(COLORS))
    return {"color": COLORS[color], "linestyle": _DASHES[turn % len(_DASHES)], "linewidth": 1.2}


def regime_colors(regimes: int) -> list[str]:
    """The calmest is always blue, and the most turbulent red."""
    middle = (ORANGE, GREEN, PINK, SKY, GREY, INK)
    return [BLUE, *(middle[k % len(middle)] for k in range(regimes - 2)), RED][:regimes]


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Lay `index` along the x axis, and return its positions: dates, or else row numbers."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    ax.margins(x=0.005)
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("row")
        return index.to_numpy() if pd.api.types.is_integer_dtype(index) else np.arange(len(index))
    ax.xaxis_date()
    locator = dates.AutoDateLocator(minticks=2, maxticks=max(letters_across(ax) // 9, 7))
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return np.asarray(dates.date2num(index.tz_localize(None).to_numpy()))


def percent_axis(axis: Axis) -> None:
    """Show decimals as percent."""
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{100 * value:z.6g}%".replace("-", "−"))


def letters_across(ax: Axes) -> int:
    """About how many letters fit in the width of `ax`."""
    return int(ax.bbox.width / ax.figure.dpi / _LETTER_WIDTH)


def _key_width(labels: Sequence[str], columns: int) -> int:
    return sum(max(map(len, column)) + 7 for column in np.array_split(labels, columns)) - 3
