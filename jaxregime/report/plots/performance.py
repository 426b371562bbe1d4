"""How the strategies of a backtest fared."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxregime.report.plots import readings, style


def wealth(result: Any, *, ax: Axes | None = None) -> Axes:
    """What 1 grew to under each strategy of a backtest, after costs."""
    growth = _growth(result)
    ax = _lines(result, ax, "Wealth, after costs", growth.where(growth > 0), height=3.4)
    for name, path in growth.items():
        if (ruined := np.flatnonzero(path <= 0)).size:
            x, last = style.time_axis(ax, growth.index)[ruined[0]], path.iloc[: ruined[0]]
            level = last.iloc[-1] if len(last) else 1
            ax.plot(x, level, "X", color=_looks(result)[name]["color"])
            style.label_point(ax, "ruin", x, level, 6, 0, "left")
    style.growth_axis(ax)
    return ax


def drawdown(result: Any, *, ax: Axes | None = None) -> Axes:
    """How far each strategy's wealth stood below its highest so far."""
    growth = _growth(result)
    ax = _lines(result, ax, "Drawdown", growth / growth.cummax().clip(lower=1) - 1, height=2.4)
    style.percent_axis(ax.yaxis)
    return ax


def exposure(result: Any, *, ax: Axes | None = None) -> Axes:
    """The sum of each strategy's risky weights. The rest of its wealth was in cash."""
    _growth(result)
    invested = {name: held.sum(axis=1, min_count=1) for name, held in result.weights.items()}
    ax = _lines(result, ax, "Share of wealth invested", pd.DataFrame(invested), height=2.4)
    ax.update_datalim([(ax.dataLim.x0, 0)])
    ax.autoscale(axis="y")
    style.percent_axis(ax.yaxis)
    return ax


def _growth(result: Any) -> pd.DataFrame:
    readings.required(result, "look_ahead", "a backtest")
    return (1 + result.returns.fillna(0)).clip(lower=0).cumprod()


def _looks(result: Any) -> dict[Any, dict[str, Any]]:
    """The benchmark is grey and behind, so that it hides no strategy that follows it closely."""
    names = list(result.returns.columns)
    rivals = [name for name in names if name != result.benchmark] or names
    looks = {name: style.line(position) for position, name in enumerate(rivals)}
    behind = {"color": style.GREY, "linewidth": 2.2, "alpha": 0.6, "zorder": 1.5}
    return {name: looks.get(name, behind) for name in names}


def _lines(result: Any, ax: Axes | None, title: str, table: pd.DataFrame, height: float) -> Axes:
    ax = style.styled(ax, title, height=height)
    x = style.time_axis(ax, table.index)
    key, looks = [], _looks(result)
    for name, column in table.items():
        label = style.literal(name) + " (looks ahead)" * (name in result.look_ahead)
        key.append((ax.plot(x, column, **looks[name])[0], label))
    style.legend(ax, key)
    return ax
