"""Volatility through the sample."""

import math
from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes

from jaxregime.data.calendar import periods_per_year
from jaxregime.data.remarks import listed, quoted
from jaxregime.errors import InputError
from jaxregime.report.plots import readings, style
from jaxregime.results.posterior import Posterior
from jaxregime.results.posterior_by_asset import PosteriorByAsset


def volatility(
    posterior: Posterior | PosteriorByAsset,
    asset: Hashable = None,
    coverage: float = 0.9,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a posterior's smoothed volatility, with its credible band.

    Args:
        posterior: The result of any Bayesian fit.
        asset: The one asset to draw. By default all are drawn, and past three only the most and the
            least volatile are named.
        coverage: The probability of the band.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The result is not a posterior, or has no such asset.
    """
    bounds = readings.required(posterior, "volatility_band", "a posterior")(coverage)
    paths = posterior.volatility
    names = paths.columns
    if asset is not None and asset not in names:
        raise InputError(f"There is no asset {quoted(asset)}. Choose from {listed(names)}.")
    per_year = periods_per_year(paths.index)
    scale = math.sqrt(per_year or 1) / readings.unit(posterior)

    # A model with regimes counts its jumps in; one with a variance of its own does not.
    aside = readings.optional(posterior, "smoothed") is None and readings.likely_jumps(posterior)
    title = "Smoothed volatility" + " between jumps" * bool(aside)
    ax = style.styled(ax, f"{title}, with {coverage:.0%} credible bands", height=2.8)
    x, key = style.time_axis(ax, paths.index), []
    named = range(len(names)) if asset is None else [list(names).index(asset)]
    labels = [style.literal(name) for name in names]
    if len(named) > len(style.ASSET_COLORS):
        key.append(style.grey_lines(ax, x, scale * paths.to_numpy(), "asset"))
        named = np.argsort(np.nanmean(paths, axis=0))[[0, -1]]
        labels[named[0]] += ", the lowest"
        labels[named[1]] += ", the highest"
    # A few assets keep the colours of their prices. Grey bands would be lost among many.
    colors = style.ASSET_COLORS if len(named) == len(names) else (style.BLUE, style.RED)
    for column, color in zip(named, colors, strict=False):
        middle, lower, upper = (scale * table.to_numpy()[:, column] for table in (paths, *bounds))
        shade = style.band(ax, x, lower, upper, color)
        (drawn,) = ax.plot(x, middle, color=color, linewidth=max(style.stroke(len(x)), 0.7))
        key.append(((shade, drawn), labels[column]))
    ax.set_ylim(bottom=0)
    ax.set_ylabel("a year" if per_year else "a period")
    style.percent_axis(ax.yaxis)
    style.legend(ax, key)
    return ax
