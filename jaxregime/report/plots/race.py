"""The figure of a race: both measures of tail dependence, and how far chance could move them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxregime.evaluation.race import Race
from jaxregime.report.plots import style


def plot_race(result: Race) -> Figure:
    """Each model's exceedance correlation and quantile dependence against the data's. Below them
    is the range of each model's correlation in joint losses, in samples of the data's length."""
    looks = {name: _look(position) for position, name in enumerate(result.fits)}
    heights = 3.9 + 0.04 * len(looks), 2.9, 1.1 + 0.22 * len(looks)
    figure, (top, middle, bottom) = style.panels(heights)

    style.styled(top, "Correlation when both assets fall, or both rise")
    curves = result.exceedance_correlation
    style.legend(top, _curves(top, curves, np.signbit(curves.index.to_numpy()), looks))
    top.axvline(0, color=style.GREY, linewidth=0.7)
    top.set_xlabel("threshold, in standard deviations")

    style.styled(middle, "Probability that one asset is in its tail, given that another is")
    curves = result.quantile_dependence
    _curves(middle, curves, np.ones(len(curves), bool), looks)
    middle.set_xlabel("quantile")

    periods = len(result.returns)
    title = f"Correlation in joint losses: 90% of simulated samples of {periods:,} periods"
    _ranges(style.styled(bottom, title, grid=False), result.loss_correlation, looks)
    return figure


def _look(position: int) -> style.Look:
    """Black is kept for the data."""
    colors = [color for color in style.COLORS if color != style.INK]
    turn, place = divmod(position, len(colors))
    return style.line(turn * len(style.COLORS), 1.5) | {"color": colors[place]}


def _curves(
    ax: Axes, curves: pd.DataFrame, left: np.ndarray, looks: style.Looks
) -> Sequence[style.Entry]:
    """No line joins the points that are `left` to the others."""
    x, values = curves.index.to_numpy(), curves.to_numpy()
    key = [(ax.plot(x, values[:, 0], "o", color=style.INK, markersize=4.5, zorder=3)[0], "data")]
    for column, (name, look) in zip(values.T[1:], looks.items(), strict=True):
        for side in (left, ~left):
            (drawn,) = ax.plot(x[side], column[side], marker="." if side.sum() == 1 else "", **look)
        key.append((drawn, style.literal(name)))
    return key


def _ranges(ax: Axes, spreads: pd.DataFrame, looks: style.Looks) -> None:
    for row, (name, _, low, median, high) in enumerate(spreads.itertuples(name=None)):
        ax.plot([low, high], [row, row], **looks[name])[0].set_linewidth(2.5)
        ax.plot(median, row, "o", color=looks[name]["color"], markersize=6)
    observed = ax.axvline(spreads["data"].iloc[0], color=style.INK, linewidth=1.2)
    style.name_rows(ax, spreads.index)
    style.legend(ax, [(observed, "data")])
    ax.set_xlabel("mean over the negative thresholds")
