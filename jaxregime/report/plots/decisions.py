"""What a policy holds: now, and at other beliefs."""

import numpy as np
from matplotlib.axes import Axes

from jaxregime.data.arguments import Weights, whole_number
from jaxregime.decisions.policy import Policy
from jaxregime.errors import InputError
from jaxregime.report.plots import readings, style
from jaxregime.report.wording import LEAST_WEIGHT, regime_names

_NAMED_ASSETS = 6
# Beliefs are mostly near certainty, which is also where weights change fastest.
_BELIEFS = np.union1d(np.linspace(0, 1, 21), [0.01, 0.025, 0.075, 0.975, 0.99])


def weights(policy: Policy, regime: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the weights as the belief moves from the calm regime to another.

    The six largest holdings are named, and the rest are summed.

    Args:
        policy: The result of `allocate`.
        regime: The regime that the belief moves to. The default is the most turbulent.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The policy's model has only one regime.
    """
    readings.required(policy, "decide", "a policy from `allocate`")
    count: int = policy.model.regimes
    if count < 2:
        raise InputError("With one regime the belief never moves. Use `plots.allocation`.")
    regime = count - 1 if regime is None else whole_number("regime", regime, 1, count - 1)
    calm, other = np.eye(count)[[0, regime]]
    table = np.array([policy.weights((1 - p) * calm + p * other) for p in _BELIEFS])
    peaks = np.abs(table).max(0)
    held = [asset for asset in np.argsort(-peaks) if peaks[asset] >= LEAST_WEIGHT]
    named = held if len(held) <= _NAMED_ASSETS + 1 else held[:_NAMED_ASSETS]

    ax, key = style.styled(ax, "Weights against the filtered belief"), []
    if len(held) != 1:
        key.append((style.band(ax, _BELIEFS, 0, table.sum(1), style.GREY), "all assets"))
    for position, asset in enumerate(named):
        (drawn,) = ax.plot(_BELIEFS, table[:, asset], **style.line(position, 1.8))
        key.append((drawn, style.literal(policy.assets[asset])))
    if rest := held[len(named) :]:
        (drawn,) = ax.plot(_BELIEFS, table[:, rest].sum(1), ":", color=style.INK)
        key.append((drawn, f"{len(rest)} others"))
    # With more regimes, today's belief need not lie on this line.
    if policy.belief is not None and policy.belief[[0, regime]].sum() > 0.99:
        key.append((ax.axvline(policy.belief[regime], color=style.INK, ls="--", lw=1), "now"))
    if not held:
        ax.set_ylim(0, 1)
        style.remark(ax, "All in cash, at every belief.")
    ax.set_xlim(-0.01, 1.01)
    ax.set_xlabel(f"probability of {regime_names(count)[regime]}" + ", the rest calm" * (count > 2))
    style.percent_axis(ax.xaxis)
    style.percent_axis(ax.yaxis)
    style.legend(ax, key)
    return ax


def allocation(policy: Policy, belief: Weights | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the weights at one belief. Assets that are not held are left out.

    Args:
        policy: The result of `allocate`.
        belief: The probability of each regime. The default is the fit's latest.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The belief is not valid, or is missing for a policy that was made from a bare
            model.
    """
    readings.required(policy, "decide", "a policy from `allocate`")
    now = policy.weights(belief)
    held = now.loc[now.abs() >= LEAST_WEIGHT].sort_values(ascending=False)
    shares = np.append(held, 1 - now.sum())
    title = f"Weights at {'the latest filtered' if belief is None else 'the given'} belief"
    ax = style.styled(ax, title, height=style.rows_height(len(shares)), grid=False)
    colors = [*np.where(held > 0, style.BLUE, style.RED), style.GREY]
    bars = ax.barh(range(len(shares)), shares, 0.7, color=colors)
    ax.bar_label(bars, fmt=style.percent, padding=3, **style.TEXT)
    style.name_rows(ax, [*held.index, "cash"])
    ax.margins(x=0.22)
    ax.set_xticks([])
    ax.spines["bottom"].set_visible(False)
    return ax
