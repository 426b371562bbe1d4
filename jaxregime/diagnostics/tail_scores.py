"""Losses and counts that judge forecasts of value at risk and expected shortfall.

Both measures are positive for a loss, and a lower score is better. Nothing here imports SciPy,
which would slow the daily job.
"""

import math

import numpy as np

_YELLOW, _RED = 0.95, 0.9999


def quantile_loss(returns: np.ndarray, at_risk: np.ndarray, level: float) -> np.ndarray:
    return (level - (returns < -at_risk)) * (returns + at_risk)


def fz0_loss(
    returns: np.ndarray, at_risk: np.ndarray, shortfall: np.ndarray, level: float
) -> np.ndarray:
    """The FZ0 loss of Patton, Ziegel and Chen (2019). It is NaN unless the shortfall is a loss."""
    shortfall = np.where(shortfall > 0, shortfall, np.nan)
    beyond = np.maximum(-returns - at_risk, 0)
    return (beyond / level + at_risk) / shortfall + np.log(shortfall) - 1


def kupiec(breaches: int, periods: int, level: float) -> float:
    """The p-value of Kupiec's (1995) likelihood ratio, against too many breaches or too few."""
    cells = (breaches, level), (periods - breaches, 1 - level)
    half_ratio = sum(count * math.log(count / periods / p) for count, p in cells if count)
    return math.erfc(math.sqrt(max(half_ratio, 0)))


def traffic_light(breaches: int, periods: int, level: float) -> str:
    """Basel's zones. At 1% over 250 periods, 5 breaches are yellow and 10 are red."""
    ways = (math.log(math.comb(periods, k)) for k in range(breaches + 1))
    odds, none = math.log(level / (1 - level)), periods * math.log1p(-level)
    at_most = sum(math.exp(count + k * odds + none) for k, count in enumerate(ways))
    return "green" if at_most < _YELLOW or not breaches else "yellow" if at_most < _RED else "red"


def newey_west_variances(series: np.ndarray, most_lags: int) -> np.ndarray:
    """The long-run variance with Bartlett weights, for each number of lags from 0 up."""
    centred, lags = series - series.mean(), np.arange(most_lags + 1)
    autocovariances = np.array([centred[lag:] @ centred[: len(series) - lag] for lag in lags])
    weights = np.maximum(1 - lags / (lags[:, None] + 1), 0) * np.where(lags, 2, 1)
    return weights @ autocovariances / len(series)


def diebold_mariano(differences: np.ndarray) -> tuple[float, float]:
    """The z statistic and two-sided p-value that two losses have one mean. The Newey-West error
    has 4 (T / 100)^(2/9) lags."""
    periods = len(differences)
    lags = min(int(4 * (periods / 100) ** (2 / 9)), periods - 1)
    if periods < 2 or not (variance := newey_west_variances(differences, lags)[-1]) > 0:
        return math.nan, math.nan
    z = float(differences.mean() * math.sqrt(periods / variance))
    return z, math.erfc(abs(z) / math.sqrt(2))
