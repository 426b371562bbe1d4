"""Tests of density forecasts, from their probability integral transforms.

A transform is the probability that the forecast gave to a return at or below the one that came.
If the forecasts are right, the transforms are independent and uniform.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special, stats

# The chi-square laws of the tests on the tail fail when few violations are expected. Those tests
# depend on no parameter, so their laws are simulated instead.
_SIMULATIONS = 9_999
_NUMBERS_AT_ONCE = 2_000_000


class Outcome(NamedTuple):
    statistic: float
    p_value: float


def normal_scores(transforms: np.ndarray) -> np.ndarray:
    return special.ndtri(np.clip(transforms, 1e-16, 1 - 1e-16))


def berkowitz(scores: np.ndarray) -> Outcome:
    """The likelihood ratio of a Gaussian AR(1) against independent N(0, 1), given the first."""
    later = scores[1:]
    variance = _unexplained(later, scores[:-1, None])
    with np.errstate(divide="ignore"):
        statistic = (later**2).sum() - len(later) * (1 + np.log(variance))
    return _chi_square(statistic, 3)


def jarque_bera(scores: np.ndarray) -> Outcome:
    statistic, p_value = np.array(stats.jarque_bera(scores))
    return Outcome(float(statistic), float(p_value))


def arch_lm(scores: np.ndarray, lags: int) -> Outcome:
    """Engle's test that earlier squares do not predict a square."""
    squares = np.lib.stride_tricks.sliding_window_view((scores - scores.mean()) ** 2, lags + 1)
    explained = 1 - _unexplained(squares[:, -1], squares[:, :-1]) / squares[:, -1].var()
    return _chi_square(len(squares) * explained, lags)


def binomial(transforms: np.ndarray, level: float) -> Outcome:
    """The share of losses beyond the value at risk, and the chance of at least so many."""
    hits = int((transforms < level).sum())
    return Outcome(hits / len(transforms), float(stats.binom.sf(hits - 1, len(transforms), level)))


def tail_tests(transforms: np.ndarray, level: float) -> tuple[Outcome, ...]:
    """Christoffersen's (1998) tests of independence and of conditional coverage, and Du and
    Escanciano's (2017) test that the expected shortfall is not understated."""
    found, null = _tail_statistics(transforms, level), _null_statistics(len(transforms), level)
    p_values = (1 + (null >= found[:, None] - 1e-9).sum(1)) / (1 + null.shape[1])
    return tuple(Outcome(float(x), float(p)) for x, p in zip(found, p_values, strict=True))


def _tail_statistics(transforms: np.ndarray, level: float) -> np.ndarray:
    hits, periods = transforms < level, transforms.shape[-1]
    before, after = hits[..., :-1], hits[..., 1:]
    both, first, second = (before & after).sum(-1), before.sum(-1), after.sum(-1)

    def log_likelihood(
        count: np.ndarray, trials: np.ndarray | int, rate: float | None = None
    ) -> np.ndarray:
        chance = count / np.maximum(trials, 1) if rate is None else rate
        return special.xlogy(count, chance) + special.xlog1py(trials - count, -chance)

    markov = log_likelihood(both, first) + log_likelihood(second - both, periods - 1 - first)
    independence = 2 * (markov - log_likelihood(second, periods - 1))
    coverage = 2 * (markov - log_likelihood(second, periods - 1, level))
    depth = np.maximum(1 - transforms / level, 0).mean(-1)
    shortfall = (depth - level / 2) / np.sqrt(level * (1 / 3 - level / 4) / periods)
    return np.stack([np.maximum(independence, 0), coverage, shortfall])


@functools.lru_cache(maxsize=16)
def _null_statistics(periods: int, level: float) -> np.ndarray:
    rng, batch = np.random.default_rng(0), max(_NUMBERS_AT_ONCE // periods, 1)
    sizes = np.diff([*range(0, _SIMULATIONS, batch), _SIMULATIONS])
    return np.hstack([_tail_statistics(rng.random((size, periods)), level) for size in sizes])


def _unexplained(target: np.ndarray, regressors: np.ndarray) -> float:
    """The mean squared residual of a regression with an intercept."""
    design = np.column_stack([np.ones(len(target)), regressors])
    return float(np.mean((target - design @ np.linalg.lstsq(design, target)[0]) ** 2))


def _chi_square(statistic: float, degrees: int) -> Outcome:
    return Outcome(float(statistic), float(stats.chi2.sf(statistic, degrees)))
