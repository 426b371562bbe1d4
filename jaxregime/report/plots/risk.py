"""Where a book's risk comes from."""

import numpy as np
from matplotlib.axes import Axes

from jaxregime.decisions.risk import Risk, amount
from jaxregime.report.plots import readings, style
from jaxregime.report.wording import largest

MOST_BARS = 15


def contributions(risk: Risk, *, ax: Axes | None = None) -> Axes:
    """Draw each position's part of the expected shortfall, in money. A hedge's part is negative.

    Args:
        risk: The result of `assess_risk`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: `risk` is any other kind of result.
    """
    readings.required(risk, "contributions", "the result of `assess_risk`")
    level = risk._main_level
    parts = largest(risk.contributions.loc[:, [level]], MOST_BARS).iloc[:, 0]
    title = f"Contributions to the {100 * level:g}% expected shortfall of {amount(parts.sum())}"
    ax = style.styled(ax, title, height=style.rows_height(len(parts)), grid=False)
    bars = ax.barh(range(len(parts)), parts, 0.7, color=np.where(parts > 0, style.RED, style.BLUE))
    ax.bar_label(bars, [amount(x).replace("-", "−") for x in parts], padding=3, **style.TEXT)
    style.name_rows(ax, parts.index)
    ax.margins(x=0.25)
    ax.set_xticks([])
    ax.spines["bottom"].set_visible(False)
    return ax
