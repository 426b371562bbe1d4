"""The regimes through the sample."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxregime.data.arguments import whole_number
from jaxregime.errors import InputError
from jaxregime.report.plots import readings, style
from jaxregime.report.wording import regime_names
from jaxregime.results.result import Result


def regimes(result: Result, *, marks: int = 15, ax: Axes | None = None) -> Axes:
    """Draw the prices, shaded by the likeliest smoothed regime, with the likely jumps marked.

    Past three assets each is drawn in grey, behind their average.

    Args:
        result: A fit or posterior.
        marks: The most jumps to mark. The largest are chosen.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The result is not a fit or posterior.
    """
    returns = readings.returns_of(result) / readings.unit(result)
    most = whole_number("marks", marks, 0, 10**9)
    smoothed, likely = readings.smoothed_regimes(result), readings.likely_jumps(result)
    found = ["regimes"] * (smoothed.shape[1] > 1) + ["jumps"] * (likely is not None and most > 0)
    gaps = (returns.isna() & _listed(returns)).to_numpy().any()
    title = "Prices (flat across gaps)" if gaps else "Prices"
    view = "smoothed" if likely is None else likely.view
    ax = style.styled(ax, title + f", with {view} {' and '.join(found)}" * bool(found))
    x, key = style.time_axis(ax, returns.index), []

    struck = np.zeros(returns.shape, bool) if likely is None else likely.shared | likely.alone
    if returns.shape[1] > len(style.ASSET_COLORS):
        key.append(style.grey_lines(ax, x, _prices(returns), "asset"))
        returns = returns.mean(axis=1).to_frame("their average")
        struck = struck[:, :1] if likely is None else likely.shared.any(1, keepdims=True)
    prices = _prices(returns)
    for name, price, color in zip(returns.columns, prices.T, style.ASSET_COLORS, strict=False):
        key.append((ax.plot(x, price, color=color, linewidth=1)[0], style.literal(name)))

    key += _shade(ax, x, smoothed)
    key += _mark(ax, x, prices, np.where(struck, returns, 0), most)
    style.growth_axis(ax)
    style.legend(ax, key)
    return ax


def probabilities(result: Result, regime: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the filtered and the smoothed probability of a regime.

    Args:
        result: A fit or posterior with regimes.
        regime: The regime to draw. The default is the most turbulent.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The model has fewer than two regimes.
    """
    filtered = readings.required(result, "filtered", "a fit with regimes")
    count: int = filtered.shape[1]
    if count < 2:
        raise InputError("This fit has one regime, whose probability is always 1.")
    regime = count - 1 if regime is None else whole_number("regime", regime, 0, count - 1)
    ax = style.styled(ax, f"Probability of the {regime_names(count)[regime]} regime", height=2.4)
    x, color = style.time_axis(ax, filtered.index), style.regime_colors(count)[regime]
    later = ax.fill_between(x, result.smoothed[regime], color=color, alpha=0.35, linewidth=0)
    (then,) = ax.plot(x, filtered[regime], color=style.INK, linewidth=style.stroke(len(x)))
    ax.set_ylim(-0.02, 1.02)
    style.percent_axis(ax.yaxis)
    style.legend(ax, [(then, "filtered: from returns so far"), (later, "smoothed: in hindsight")])
    return ax


def _prices(returns: pd.DataFrame) -> np.ndarray:
    return np.exp(returns.fillna(0).cumsum().where(_listed(returns)).to_numpy())


def _listed(returns: pd.DataFrame) -> pd.DataFrame:
    """True from each asset's first return to its last."""
    return returns.ffill().notna() & returns.bfill().notna()


def _shade(ax: Axes, x: np.ndarray, smoothed: np.ndarray) -> list[style.Entry]:
    """The calm regime is left white. A return covers the time since the date before it."""
    count, key = smoothed.shape[1], []
    edges = np.concatenate([x[:1], x])
    for regime in range(1, count):
        changes = np.diff(smoothed.argmax(1) == regime, prepend=False, append=False)
        spells = edges[np.flatnonzero(changes)].reshape(-1, 2)
        if len(spells):
            band = ax.broken_barh(
                [(start, end - start) for start, end in spells],
                (0, 1),
                transform=ax.get_xaxis_transform(),
                facecolor=style.regime_colors(count)[regime],
                alpha=0.28,
                linewidth=0,
                zorder=0,
            )
            key.append((band, regime_names(count)[regime]))
    if (added := np.flatnonzero(np.isnan(smoothed[:, 0]))).size:  # by a posterior's `update`
        span = edges[[added[0], -1]].tolist()
        band = ax.axvspan(*span, color=style.GREY, alpha=0.2, linewidth=0)
        key.append((band, "not smoothed"))
    return key


def _mark(
    ax: Axes, x: np.ndarray, prices: np.ndarray, moves: np.ndarray, most: int
) -> list[style.Entry]:
    """`moves` holds the returns of the periods with a likely jump, and zero elsewhere."""
    sizes = np.abs(moves).sum(1)
    dates = np.argsort(-sizes)[: min(most, np.count_nonzero(sizes))]
    look: style.Look = {"linestyle": "", "markeredgecolor": style.INK, "markeredgewidth": 0.6}
    key, noun = [], "large jump" if most < np.count_nonzero(sizes) else "jump"
    for sign, marker, color, word in ((-1, "v", style.RED, "down"), (1, "^", "white", "up")):
        rows, columns = np.nonzero(sign * moves[dates] > 0)
        if len(rows):
            at = x[dates[rows]], prices[dates[rows], columns]
            marks = ax.plot(*at, marker=marker, color=color, markersize=6.5, **look)[0]
            key.append((marks, f"{noun} {word}"))
    return key
