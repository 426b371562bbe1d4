"""Tests between two fitted models (Solnik and Watewai, appendix C)."""

import math

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxregime.diagnostics.tail_scores import newey_west_variances


def davies_bound(likelihood_ratio: float, extra_parameters: int) -> float:
    """Davies' (1987) upper bound on the p-value of a model against one that nests it.

    `likelihood_ratio` is twice the gain in log-likelihood. The χ² p-value alone is too small,
    because the extra parameters are not identified under the null. The bound assumes that the
    ratio has a single peak in them.
    """
    if likelihood_ratio <= extra_parameters:
        return 1.0
    half_ratio, half_count = likelihood_ratio / 2, extra_parameters / 2
    log_peak = half_count * math.log(half_ratio) - half_ratio - math.lgamma(half_count)
    chi_square = float(special.chdtrc(extra_parameters, likelihood_ratio))
    return min(chi_square + 2 * math.exp(log_peak), 1)


def rivers_vuong(gains: Float[np.ndarray, " time"]) -> tuple[float, float]:
    """The z statistic and one-sided p-value that a model beats one it does not nest.

    `gains` holds each period's difference in log-likelihood. The p-value is the largest over
    Newey-West errors with up to 12 (T / 100)^¼ lags.
    """
    most_lags = min(int(12 * (len(gains) / 100) ** 0.25), len(gains) - 1)
    variances = newey_west_variances(gains, most_lags)
    if variances.min() <= 0:
        return math.nan, math.nan
    z = float((gains.mean() * np.sqrt(len(gains) / variances)).min())
    return z, float(special.ndtr(-z))
