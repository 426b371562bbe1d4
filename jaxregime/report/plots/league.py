"""How the models of a league fared, through time."""

import numpy as np
from matplotlib.axes import Axes

from jaxregime.evaluation.league import League
from jaxregime.report.plots import readings, style


def breaches(league: League, level: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each loss against every model's value at risk.

    Args:
        league: The result of `walk_forward`.
        level: The tail probability. The default is the league's smallest.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The league has no forecasts at that level.
    """
    readings.required(league, "log_scores", "the result of `walk_forward`")
    beyond, level = league.breaches(level), level or min(league.levels)
    unit, due = 100.0 if league._in_percent else 1.0, level * len(beyond)
    title = f"Losses against the {100 * level:g}% value at risk ({due:.1f} breaches are due)"
    ax = style.styled(ax, title, height=3.2)
    x, losses = style.time_axis(ax, league.returns.index), -league.returns.to_numpy() / unit
    bars = ax.vlines(x, 0, np.maximum(losses, 0), color=style.GREY, linewidth=style.stroke(len(x)))
    key: list[style.Entry] = [(bars, "loss")]
    for place, (model, at_risk) in enumerate(league.value_at_risk.items()):
        limit, look = at_risk[level].to_numpy() / unit, style.line(place, 1.0)
        (line,) = ax.plot(x, limit, zorder=3 + (place == 0), **look)
        key.append((line, f"{style.literal(model)}: {(losses > limit).sum()}"))
        if place == 0:
            ax.plot(x[losses > limit], losses[losses > limit], "o", color=look["color"], ms=3)
    ax.set_ylim(bottom=0)
    style.percent_axis(ax.yaxis)
    style.legend(ax, key)
    return ax


def score_difference(league: League, level: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the running sum of each other model's FZ0 loss, less the first model's.

    Args:
        league: The result of `walk_forward`.
        level: The tail probability. The default is the league's nearest to 0.025.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The league has no forecasts at that level.
    """
    readings.required(league, "log_scores", "the result of `walk_forward`")
    losses = league.losses("fz0", level)
    first, gaps = style.literal(losses.columns[0]), losses.to_numpy() - losses.to_numpy()[:, :1]
    ax = style.styled(ax, f"Running FZ0 loss: a line rises when {first} does better", height=2.6)
    x, key = style.time_axis(ax, losses.index), []
    ax.axhline(0, **style.line(0, 1.0))
    for place, model in enumerate(losses.columns[1:], 1):
        (line,) = ax.plot(x, np.nancumsum(gaps[:, place]), **style.line(place))
        key.append((line, style.literal(model)))
    if key:
        style.legend(ax, key)
    return ax
