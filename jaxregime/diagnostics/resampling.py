"""Intervals for statistics of dependent returns, by the circular block bootstrap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_NUMBERS_AT_ONCE = 500_000


class Interval(NamedTuple):
    estimate: float
    lower: float
    upper: float
    p_value: float
    """The one-sided p-value, against a true value of zero or less."""


def resamples(periods: int, block: int, samples: int, seed: int) -> Iterator[np.ndarray]:
    """Row numbers by (sample, time), a batch of samples at a time."""
    from arch.bootstrap import CircularBlockBootstrap

    scheme = CircularBlockBootstrap(block, np.arange(periods), seed=seed)
    batch = max(_NUMBERS_AT_ONCE // periods, 1)
    for first in range(0, samples, batch):
        yield np.stack([scheme.update_indices() for _ in range(min(batch, samples - first))])


def percentile_interval(estimate: float, draws: np.ndarray, coverage: float) -> Interval:
    """A draw that is NaN counts against both ends, so it can only widen the interval."""
    if np.isnan(estimate):
        return Interval(*[np.nan] * 4)
    worst, best = (np.where(np.isnan(draws), end, draws) for end in (-np.inf, np.inf))
    low = np.quantile(worst, (1 - coverage) / 2, method="lower")
    high = np.quantile(best, (1 + coverage) / 2, method="higher")
    return Interval(estimate, float(low), float(high), _share(worst <= 0))


def studentized_interval(
    estimate: float, error: float, pivots: np.ndarray, coverage: float
) -> Interval:
    """`pivots` are each draw's gap from the estimate, over that draw's own standard error."""
    pivots = pivots[np.isfinite(pivots)]
    if not error > 0 or not len(pivots):
        return Interval(estimate, np.nan, np.nan, np.nan)
    reach = error * float(np.quantile(np.abs(pivots), coverage))
    p_value = _share(pivots >= estimate / error)
    return Interval(estimate, estimate - reach, estimate + reach, p_value)


def sharpe_difference_error(excess: np.ndarray, other: np.ndarray, block: int) -> np.ndarray:
    """The standard error of a difference of Sharpe ratios, by the delta method on sums over
    blocks, as in Ledoit and Wolf (2008). Time is the last axis."""

    def influence(returns: np.ndarray) -> np.ndarray:
        mean, std = returns.mean(-1, keepdims=True), returns.std(-1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = (returns - mean) / std
            return scores - mean / std * (scores**2 - 1) / 2

    periods = excess.shape[-1]
    sums = np.add.reduceat(influence(excess) - influence(other), range(0, periods, block), axis=-1)
    return np.sqrt((sums**2).sum(-1)) / periods


def _share(events: np.ndarray) -> float:
    return float((1 + events.sum()) / (1 + len(events)))
