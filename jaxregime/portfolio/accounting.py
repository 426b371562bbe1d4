"""One period of a portfolio's books. Returns here are simple, and weights are shares of wealth."""

from typing import NamedTuple

import numpy as np


class Period(NamedTuple):
    turnover: float
    """The value bought and sold at the start, as a share of wealth."""
    gross_return: float
    drifted: np.ndarray
    """The weights at the end; NaN if no wealth is left."""


def executed(before: np.ndarray, wanted: np.ndarray, tradable: np.ndarray) -> np.ndarray:
    """An asset that cannot be traded stays as it is. If that would take borrowing that was not
    wanted, the other long positions shrink in proportion."""
    weights = np.where(tradable, wanted, before)
    borrowed, long = weights.sum() - max(wanted.sum(), 1), tradable & (weights > 0)
    if borrowed > 0 and long.any():
        weights[long] *= max(1 - borrowed / weights[long].sum(), 0)
    return weights


def hold(before: np.ndarray, weights: np.ndarray, returns: np.ndarray, cash: float) -> Period:
    """Trade from `before` to `weights`, and lend or borrow the rest at the rate `cash`."""
    gross = float(cash + weights @ (returns - cash))
    drifted = weights * (1 + returns) / (1 + gross if gross > -1 else np.nan)
    return Period(float(np.abs(weights - before).sum()), gross, drifted)


def net_return(gross: np.ndarray | float, turnover: np.ndarray | float, cost: float) -> np.ndarray:
    """Costs leave wealth before the period's return accrues. No more than all is ever lost."""
    return np.maximum(1 - cost * turnover, 0) * np.maximum(1 + gross, 0) - 1
