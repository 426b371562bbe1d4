"""SVCJ and MSVSIJ in plain NumPy, straight from their equations."""

import numpy as np
from scipy import stats


def soften(level, floor):
    return np.where(level >= 2 * floor, level, floor + floor**2 / np.abs(3 * floor - level))


def weighted_mean(draws, weights):
    """With its standard error."""
    shares = weights / weights.sum()
    mean = shares @ draws
    return mean, np.sqrt(shares**2 @ (draws - mean) ** 2)


def first_law(reversion, long_run, volatility, rate, size):
    """Log-normal, with the stationary mean and variance."""
    mean = long_run + rate * size / reversion
    variance = (volatility**2 * mean + rate * (2 - rate) * size**2) / (1 - (1 - reversion) ** 2)
    spread = np.sqrt(np.log1p(variance / mean**2))
    return stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2))


def svcj_first_law(m):
    return first_law(
        m.reversion, m.long_run_variance, m.vol_of_variance, m.jump_rate, m.variance_jump_mean
    )


def svcj_particles(m, x, count, seed, resample=True):
    """Yields each period's weights, √V, jump indicators and mean jump sizes. Half of the particles
    are made to jump, by sizes that are stretched, and the weights undo both."""
    rng = np.random.default_rng(seed)
    v, weights = soften(svcj_first_law(m).rvs(count, rng), m.variance_floor), np.ones(count)
    for r in x:
        jumped, units = rng.random(count) < 0.5, rng.exponential(3, count)
        weights = (
            weights
            * 2
            * np.where(jumped, m.jump_rate * 3 * np.exp(-2 * units / 3), 1 - m.jump_rate)
        )
        size = jumped * units * m.variance_jump_mean
        jump, spread = jumped * m.jump_mean + m.jump_slope * size, jumped * m.jump_std**2
        shock = rng.normal(size=count)
        if not np.isnan(r):
            gap, total = r - m.drift - m.variance_premium * v - jump, v + spread
            weights = weights * np.exp(-(gap**2) / (2 * total)) / np.sqrt(2 * np.pi * total)
            shared = m.leverage * np.sqrt(v)
            left = np.sqrt(1 - shared**2 / total)
            # Given the return, the jump and the variance's shock are correlated.
            jump = jump + spread * (gap - shared * shock / left) / total
            shock = shared * gap / total + left * shock
        yield weights, np.sqrt(v), jumped, jump
        level = v + m.reversion * (m.long_run_variance - v) + m.vol_of_variance * np.sqrt(v) * shock
        v = soften(level + size, m.variance_floor)
        if resample:
            places = (np.arange(count) + rng.random()) / count * weights.sum()
            v, weights = v[np.searchsorted(weights.cumsum()[:-1], places)], np.ones(count)


def msvsij_first_law(m):
    return first_law(
        m.reversion,
        m.long_run_variance,
        m.vol_of_variance,
        m.variance_jump_rate,
        m.variance_jump_mean,
    )


def msvsij_paths(m, x, count, seed):
    """Yields each period's weights so far and hidden draws, for whole paths from the prior."""
    rng, n = np.random.default_rng(seed), len(m.drift)
    v, weights = soften(msvsij_first_law(m).rvs((count, n), rng), m.variance_floor), np.ones(count)
    slopes = m.correlation[:n, n:] @ np.linalg.inv(m.correlation[n:, n:])
    left = m.correlation[:n, :n] - slopes @ m.correlation[n:, :n]
    systemic_cov = m.systemic_correlation * np.outer(m.systemic_std, m.systemic_std)
    for row in x:
        shocks = rng.multivariate_normal(np.zeros(n), m.correlation[n:, n:], count)
        shared, own = (
            rng.random(count) < m.systemic_rate,
            rng.random((count, n)) < m.idiosyncratic_rate,
        )
        systemic = shared[:, None] * rng.multivariate_normal(m.systemic_mean, systemic_cov, count)
        idiosyncratic = own * rng.normal(m.idiosyncratic_mean, m.idiosyncratic_std, (count, n))
        rises = rng.random((count, n)) < m.variance_jump_rate
        if (seen := ~np.isnan(row)).any():
            scores = (row - m.drift - systemic - idiosyncratic) / np.sqrt(v) - shocks @ slopes.T
            density = stats.multivariate_normal(cov=left[np.ix_(seen, seen)]).pdf(scores[:, seen])
            weights = weights * density / np.sqrt(v[:, seen]).prod(1)
        yield (
            weights,
            {
                "volatility": np.sqrt(v),
                "systemic_probability": shared,
                "systemic_size": systemic,
                "idiosyncratic_probability": own,
                "idiosyncratic_size": idiosyncratic,
                "variance_jump_probability": rises,
            },
        )
        level = (
            v + m.reversion * (m.long_run_variance - v) + m.vol_of_variance * np.sqrt(v) * shocks
        )
        v = soften(
            level + rises * rng.exponential(m.variance_jump_mean, (count, n)), m.variance_floor
        )
