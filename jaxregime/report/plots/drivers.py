"""How outside series move the regimes."""

import itertools
from collections.abc import Hashable
from typing import cast

import numpy as np
from jaxtyping import Array
from matplotlib.axes import Axes

from jaxregime.data.remarks import listed, quoted
from jaxregime.errors import InputError
from jaxregime.estimators import driven
from jaxregime.process.driven import Driven
from jaxregime.report.plots import style
from jaxregime.report.wording import regime_names
from jaxregime.results.fit import Fit
from jaxregime.results.precision import in_float64

_POINTS = 61
_MOST_TICKS = 400


def names(fit: object) -> list[Hashable]:
    """Of the drivers, if there are any."""
    estimator = fit.estimator if isinstance(fit, Fit) else None
    return list(estimator.drivers.table.columns) if isinstance(estimator, driven.Driven) else []


def transitions(fit: Fit, driver: Hashable = None, *, ax: Axes | None = None) -> Axes:
    """Draw the probability of each switch of regime against a driver.

    Any other drivers are at their means. The bands are pointwise 95% confidence intervals, and the
    ticks along the bottom show where the driver's values lay in the fitted sample.

    Args:
        fit: A fit with drivers.
        driver: The name of the driver. By default it is the first.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The fit has no drivers, or none of that name.
    """
    if not (known := names(fit)):
        raise InputError("This plot takes a fit with drivers, as from fit_jump_hmm(drivers=...).")
    driver = known[0] if driver is None else driver
    if driver not in known:
        raise InputError(f"The fit has no driver {quoted(driver)}. It has {listed(known)}.")
    column, model = known.index(driver), cast(Driven, fit.model)
    values = cast(driven.Driven, fit.estimator).drivers.known_at(fit.sample.index)[:, column]
    x = np.linspace(values.min(), values.max(), _POINTS)
    offsets = np.outer(x - float(model.centre[column]), np.eye(len(known))[column])

    def matrices(model: Driven) -> Array:
        return model.transitions.matrices(cast(Array, offsets))

    estimate = np.asarray(in_float64(matrices)(model))
    lower, upper = fit.uncertainty().interval(matrices)

    ax, key = style.styled(ax, "Probability of a switch in the next period, with 95% bands"), []
    regimes, colors = regime_names(model.regimes), style.regime_colors(model.regimes)
    for now, to in itertools.permutations(range(model.regimes), 2):
        look: style.Look = {**style.line(now * len(style.COLORS), 1.6), "color": colors[to]}
        (drawn,) = ax.plot(x, estimate[:, now, to], **look)
        band = style.band(ax, x, lower[:, now, to], upper[:, now, to], colors[to])
        key.append(((band, drawn), f"{regimes[now]} to {regimes[to]}"))
    ticks = np.quantile(values, np.linspace(0, 1, min(len(values), _MOST_TICKS)), method="nearest")
    look = {"color": style.GREY, "linewidth": 0.4, "transform": ax.get_xaxis_transform()}
    ax.vlines(ticks, 0, 0.03, **look)
    ax.margins(x=0.01, y=0.06)
    ax.set_xlabel(style.literal(driver) + ", with the others at their means" * (len(known) > 1))
    style.percent_axis(ax.yaxis)
    style.legend(ax, key)
    return ax
