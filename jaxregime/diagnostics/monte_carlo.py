"""Testing a statistic of the data against its values in simulated samples."""

import numpy as np


def simulated_p_value(observed: float, samples: np.ndarray) -> float:
    """The two-sided p-value. It is NaN if the statistic is undefined in the data, or in most
    samples."""
    if np.isnan(observed) or np.isnan(samples).mean() > 0.5:
        return np.nan
    beyond = min((samples >= observed).sum(), (samples <= observed).sum())
    return min(2 * (1 + beyond) / (1 + np.isfinite(samples).sum()), 1.0)
