"""Whether a posterior's chains mixed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxregime.data.remarks import listed, quoted
from jaxregime.errors import InputError
from jaxregime.report.plots import readings, style
from jaxregime.results.posterior import Posterior
from jaxregime.results.posterior_by_asset import PosteriorByAsset
from jaxregime.results.precision import in_float64


class Trace(NamedTuple):
    field: str
    name: str
    """The field with its position, such as "jump_rate[1]"."""
    draws: np.ndarray
    divergent: np.ndarray
    rhat: float
    ess: float


def trace(
    posterior: Posterior | PosteriorByAsset, parameter: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each chain's draws of one number.

    Args:
        posterior: The result of any Bayesian fit.
        parameter: A name such as "leverage" or "jump_rate[1]". If it has several entries, or if
            none is named, the one that mixed worst is drawn.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The result is not a posterior, or has no such parameter.
    """
    traces = worst_first(posterior)
    wanted = str(parameter).replace(" ", "")
    chosen = [t for t in traces if parameter is None or wanted in (t.field, t.name)]
    if not chosen:
        fields = listed(sorted({t.field for t in traces}), most=30)
        raise InputError(f"No sampled parameter is called {quoted(parameter)}. They are {fields}.")
    return draw_trace(chosen[0], ax)


def worst_first(posterior: Posterior | PosteriorByAsset) -> list[Trace]:
    """Every number that was sampled, by falling R-hat."""
    readings.required(posterior, "draws", "a posterior")
    if isinstance(posterior, Mapping):  # each asset had chains of its own
        traces = [
            trace._replace(name=f"{trace.name} of {style.literal(asset)}")
            for asset, each in posterior.items()
            for trace in _traces(each)
        ]
    else:
        traces = _traces(posterior)
    return sorted(traces, key=lambda t: -np.nan_to_num(t.rhat, nan=np.inf))


def _traces(posterior: Posterior) -> list[Trace]:
    from jaxregime.inference.nuts import mixing

    entries = [
        (field, field + (str(list(at)).replace(" ", "") if at else ""), draws[:, :, *at])
        for field, draws in posterior.draws.items()
        for at in np.ndindex(draws.shape[2:])
        if np.ptp(draws[:, :, *at]) > 0
    ]
    if not entries:
        raise InputError("No chain ever moved, so there is no trace to draw.")
    rhats, sizes = in_float64(mixing)(np.stack([draws for *_, draws in entries], axis=-1))
    found = zip(entries, np.atleast_1d(rhats), np.atleast_1d(sizes), strict=True)
    return [Trace(*each, posterior.divergent, float(rhat), float(ess)) for each, rhat, ess in found]


def draw_trace(trace: Trace, ax: Axes | None) -> Axes:
    title = f"{trace.name}: R-hat {trace.rhat:.2f}, {trace.ess:,.0f} effective samples"
    ax = style.styled(ax, title, height=2.2)
    key: list[style.Entry] = []
    for chain, draws in enumerate(trace.draws):
        color = style.line(chain)["color"]
        ax.plot(draws, color=color, linewidth=0.7 * style.stroke(len(draws)), alpha=0.8)
        key.append((Line2D([], [], color=color), f"chain {chain}"))
    key = key if len(key) <= len(style.COLORS) else []
    if trace.divergent.any():
        at = np.nonzero(trace.divergent)[1], trace.draws[trace.divergent]
        key.append((ax.plot(*at, "x", color=style.INK, ms=4, mew=0.6)[0], "divergent"))
    ax.margins(x=0.01)
    ax.set_xlabel("draw")
    if key:
        style.legend(ax, key)
    return ax
