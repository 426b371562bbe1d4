"""How the assets move together: in each regime, and in the tails."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxregime.errors import InputError
from jaxregime.evaluation.dependence import exceedance_correlation
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.numerics.linalg import correlation
from jaxregime.report.plots import readings, style
from jaxregime.report.wording import regime_names
from jaxregime.results.fit import Fit
from jaxregime.results.precision import in_float64
from jaxregime.results.result import Result

_NAMED_PAIRS = 3


def correlations(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw each pair's correlation in each regime, jumps included, and the mean over the pairs.

    Args:
        fit: A fit of two or more assets.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The fit is of one asset, or the result is not a fit.
    """
    names = readings.returns_of(fit).columns
    readings.required(fit, "model", "a fit")
    if len(names) < 2:
        raise InputError("Correlation needs at least two assets.")
    first, second = np.triu_indices(len(names), 1)
    pairs = np.asarray(_regime_correlations(fit))[:, first, second]
    x, key = np.arange(len(pairs)), []
    ax = style.styled(ax, "Correlation by regime")
    if len(first) > _NAMED_PAIRS:
        key.append(style.grey_lines(ax, x, pairs, "pair", marker="_" if len(x) == 1 else ""))
    elif len(first) > 1:
        for position, (i, j) in enumerate(zip(first, second, strict=True)):
            label = f"{style.literal(names[i])}, {style.literal(names[j])}"
            key.append((ax.plot(x, pairs[:, position], ".", **style.line(position))[0], label))
    (mean,) = ax.plot(x, pairs.mean(1), "o-", color=style.INK, linewidth=2, zorder=3)
    for position, value in enumerate(pairs.mean(1)):
        outward = {len(x) - 1: (8, 0, "left"), 0: (-8, 0, "right")}.get(position, (0, 11, "center"))
        style.label_point(ax, f"{value:.2f}", position, value, *outward)
    alone = f"{style.literal(names[0])}, {style.literal(names[1])}"
    style.legend(ax, [*key, (mean, "their mean" if key else alone)])
    ax.set_xticks(x, regime_names(len(x)))
    ax.set_xlim(-0.3, len(x) - 0.7)
    ax.set_ylim(min(0, pairs.min() - 0.05), 1.05)
    return ax


def exceedance(result: Result | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the correlation in joint losses and in joint gains, for the model and for the data.

    Args:
        result: A fit or posterior. To choose the thresholds, pass the table from
            `exceedance_correlation(fit, thresholds)` instead.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The result is not of two or more assets together.
    """
    if not isinstance(table := result, pd.DataFrame):
        readings.check_joint(result)
        table = pd.DataFrame(exceedance_correlation(result, draws=100_000))
    if not {"data", "model"} <= set(table.columns):
        raise InputError("This plot takes a fit, or the table from `exceedance_correlation(fit)`.")
    ax = style.styled(ax, "Correlation when both assets fall, or both rise")
    key = {}
    # The measure breaks at zero, so no line may cross it.
    for _, side in table.sort_index().groupby(lambda threshold: bool(np.signbit(threshold))):
        (key["data"],) = ax.plot(side["data"], "o--", color=style.INK, lw=0.8, ms=5, zorder=3)
        (key["model"],) = ax.plot(side["model"], ".-", color=style.BLUE)
        if "lower" in side:
            band = side.index, side["lower"], side["upper"]
            key["its sampling band"] = style.band(ax, *band, style.BLUE)
    ax.axvline(0, color=style.GREY, linewidth=0.7)
    for x, side, words in ((0.01, "left", "both fall"), (0.99, "right", "both rise")):
        ax.text(x, 0.01, words, ha=side, va="bottom", transform=ax.transAxes, **style.TEXT)
    ax.margins(y=0.12)
    ax.set_xlabel("threshold, in standard deviations")
    style.legend(ax, zip(key.values(), key, strict=True))
    return ax


@in_float64
def _regime_correlations(fit: Fit) -> ArrayLike:
    """Where covariances move, it is the correlation of their mean, as in the summary."""
    model, (periods, assets) = fit.model, fit.returns.shape
    if isinstance(model, JumpHMM):
        return model.regime_moments().correlation
    if (paths := model.covariances(fit.returns.to_numpy())) is None:
        wanted = "a fit of a model with correlations"
        raise InputError(f"This plot takes {wanted}, not this {type(model).__name__}.")
    return correlation(paths.reshape(periods, -1, assets, assets).mean(0))
