"""How the strategies of a backtest fared."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxregime.backtesting.result import Backtest
from jaxregime.report.plots import readings, style


def wealth(backtest: Backtest, *, benchmark: Hashable = None, ax: Axes | None = None) -> Axes:
    """Draw what 1 grew to under each strategy, after costs.

    Args:
        backtest: The result of `backtest`.
        benchmark: The strategy to draw in grey. The default is the backtest's own benchmark.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The backtest has no such strategy.
    """
    looks, growth = _looks(backtest, benchmark), backtest.wealth
    ax = _lines(backtest, looks, ax, "Wealth, after costs", growth.where(growth > 0), height=3.4)
    for name, path in growth.items():
        if (ruined := np.flatnonzero(path <= 0)).size:
            x, last = style.time_axis(ax, growth.index)[ruined[0]], path.iloc[: ruined[0]]
            level = last.iloc[-1] if len(last) else 1
            ax.plot(x, level, "X", color=looks[name]["color"])
            style.label_point(ax, "ruin", float(x), level, 6, 0, "left")
    style.growth_axis(ax)
    return ax


def drawdown(backtest: Backtest, *, benchmark: Hashable = None, ax: Axes | None = None) -> Axes:
    """Draw how far each strategy's wealth stood below its highest so far.

    Args:
        backtest: The result of `backtest`.
        benchmark: The strategy to draw in grey. The default is the backtest's own benchmark.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The backtest has no such strategy.
    """
    looks = _looks(backtest, benchmark)
    ax = _lines(backtest, looks, ax, "Drawdown", -backtest.drawdown, height=2.4)
    style.percent_axis(ax.yaxis)
    return ax


def exposure(backtest: Backtest, *, benchmark: Hashable = None, ax: Axes | None = None) -> Axes:
    """Draw the sum of each strategy's risky weights. The rest of its wealth was in cash.

    Args:
        backtest: The result of `backtest`.
        benchmark: The strategy to draw in grey. The default is the backtest's own benchmark.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The backtest has no such strategy.
    """
    looks = _looks(backtest, benchmark)
    invested = {name: held.sum(axis=1, min_count=1) for name, held in backtest.weights.items()}
    ax = _lines(backtest, looks, ax, "Share of wealth invested", pd.DataFrame(invested), height=2.4)
    ax.update_datalim([(ax.dataLim.x0, 0)])
    ax.autoscale(axis="y")
    style.percent_axis(ax.yaxis)
    return ax


def _looks(backtest: Backtest, benchmark: Hashable) -> style.Looks:
    """The benchmark is grey and behind, so that it hides no strategy that follows it closely."""
    readings.required(backtest, "look_ahead", "a backtest")
    names, benchmark = list(backtest.returns.columns), backtest._name(benchmark)
    rivals = [name for name in names if name != benchmark] or names
    looks = {name: style.line(position) for position, name in enumerate(rivals)}
    behind = {"color": style.GREY, "linewidth": 2.2, "alpha": 0.6, "zorder": 1.5}
    return {name: looks.get(name, behind) for name in names}


def _lines(
    backtest: Backtest,
    looks: style.Looks,
    ax: Axes | None,
    title: str,
    table: pd.DataFrame,
    height: float,
) -> Axes:
    ax = style.styled(ax, title, height=height)
    x = style.time_axis(ax, table.index)
    key = []
    for name, column in table.items():
        label = style.literal(name) + " (looks ahead)" * (name in backtest.look_ahead)
        key.append((ax.plot(x, column, **looks[name])[0], label))
    style.legend(ax, key)
    return ax
