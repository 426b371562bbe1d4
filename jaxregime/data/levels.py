"""Telling levels from returns, by how the numbers move."""

import re
from collections.abc import Iterable
from itertools import permutations

import numpy as np
import pandas as pd

_NAMES_RETURNS = re.compile(
    r"(?i)(?<![a-z])(?:(?:log)?ret(?:urns?)?|cash|t?.?bills?|money.?market|rf|risk.?free)(?![a-z])"
)
# Cash seldom earns 2% in a month, and few assets are priced below 0.02.
_MOST_INTEREST = 0.02


def moves_like_a_price(values: np.ndarray) -> bool:
    """Positive, but for a stray value, and each value close to the one before."""
    positive = values[values > 0]
    if len(positive) < max(2, 0.6 * len(values)) or (values < 0).sum() > max(1, len(values) / 20):
        return False
    return bool(np.median(np.abs(np.diff(np.log(positive)))) < 0.25)


def rank_persistence(values: np.ndarray) -> float:
    """The first autocorrelation of the ranks; NaN where there are too few values to say."""
    if len(values) < 30 or np.ptp(values) == 0:
        return np.nan
    ranks = pd.Series(values[:2000]).rank().to_numpy()
    ranks = ranks - ranks.mean()
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks)) if ranks.any() else np.nan


def is_steady(values: np.ndarray) -> bool:
    """Whether they drift, as a price or a rate of interest does, and a risky return does not."""
    return moves_like_a_price(values) or rank_persistence(values) > 0.9


def could_be_interest(values: np.ndarray) -> bool:
    return bool(np.abs(values).max() < _MOST_INTEREST)


def is_interest(name: object, values: np.ndarray, returns: Iterable[np.ndarray]) -> bool:
    """Whether a column that moves like a level holds the small, steady returns of cash.

    Either its name says so, or it is small beside the columns that plainly hold returns.
    """
    size = max((np.abs(other).mean() for other in returns if len(other)), default=0.0)
    if not (is_named := _NAMES_RETURNS.search(str(name))) and not size:
        return False
    typical = np.median(np.abs(values))
    if is_named and typical < max(0.9, size):
        # Beside returns in decimals, a "cash" column of 0.9 is a fund's price.
        return not size or typical < max(_MOST_INTEREST, 2 * size)
    return bool(size and (could_be_interest(values) or typical < 0.3 * size))


def find_bar(prices: np.ndarray) -> tuple[int, int, int, int] | None:
    """The columns of one asset's open, high, low and close, among rows in order of date."""
    prices = prices[(prices > 0).all(axis=1)][:500]
    for high, low in permutations(range(prices.shape[1]), 2) if len(prices) >= 5 else ():
        inside = ((prices[:, [low]] <= prices) & (prices <= prices[:, [high]])).mean(axis=0) > 0.98
        ends = [int(j) for j in np.flatnonzero(inside) if j not in (high, low)][:2]
        if len(ends) < 2:
            continue
        logs = np.log(prices)
        spread, move = logs[:, high] - logs[:, low], np.abs(np.diff(logs[:, ends[1]]))
        # A bar opens near the close of the one before. If neither order shows it, opens come first.
        usual, swapped = (np.abs(logs[1:, a] - logs[:-1, b]).mean() for a, b in (ends, ends[::-1]))
        if np.median(spread) < (0.5 if min(usual, swapped) < 0.7 * move.mean() else 0.08):
            first, last = ends[::-1] if swapped < 0.7 * usual else ends
            return first, high, low, last
    return None
