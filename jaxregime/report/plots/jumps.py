"""Which assets jumped, and when together."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxregime.backtesting.jump_dates import JumpDates
from jaxregime.errors import InputError
from jaxregime.report.plots import readings, style
from jaxregime.results.result import Result

_LARGEST_AREA = 90


def co_jumps(result: Result | JumpDates, *, ax: Axes | None = None) -> Axes:
    """Draw one row per asset, with a mark wherever a jump is more likely than not.

    A mark's width is in proportion to that period's return.

    Args:
        result: A fit, a posterior or the result of `detect_jumps`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The model has no jumps.
    """
    returns, likely = readings.returns_of(result), readings.likely_jumps(result)
    if likely is None:
        raise InputError("This model has no jumps. Try fit_jump_hmm, fit_svcj or fit_msvsij.")
    title = f"Likely jumps ({likely.view}), sized by the return"
    ax = style.styled(ax, title, height=style.rows_height(returns.shape[1]))
    x, sizes = style.time_axis(ax, returns.index), np.abs(returns.to_numpy())
    style.name_rows(ax, returns.columns)
    ax.update_datalim([(x[0], 0), (x[-1], 0)])
    ax.autoscale(axis="x")

    struck = sizes[likely.shared | likely.alone]
    if not len(struck):
        style.remark(ax, "No period is likely to have had a jump.")
        return ax
    # One wild return should not shrink all the others to nothing.
    large = max(np.quantile(struck, 0.995), np.finfo(float).tiny)
    areas = min(_LARGEST_AREA, style.letters_across(ax)) * np.clip(sizes / large, 0.2, 1) ** 2
    kinds = (
        (likely.shared, "with other assets", style.RED, "o"),
        (likely.alone, "alone", style.BLUE, "D"),
    )
    key = []
    for chosen, word, color, marker in kinds:
        dates, rows = np.nonzero(chosen)
        if len(dates):
            ax.scatter(x[dates], rows, areas[chosen], color, marker=marker, alpha=0.6, linewidths=0)
            sample = Line2D([], [], linestyle="", marker=marker, color=color, alpha=0.6, mew=0)
            key.append((sample, word))
    if returns.shape[1] > 1:
        style.legend(ax, key)
    return ax
