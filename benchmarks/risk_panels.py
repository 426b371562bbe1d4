"""The panels, portfolios, baselines and scores of the out-of-sample study of risk forecasts.

The baselines are plain NumPy and `arch`, and share no code with the package.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import stats
from scipy.special import gammaln
from timing import DATA, read

LEVELS = 0.01, 0.025
YEAR = 252


def prices(name, without=()):
    return np.log(read(DATA / "clean" / f"{name}.csv").drop(columns=list(without)))


def complete(name, without=()):
    return prices(name, without).dropna().diff().dropna()


def ragged(name):
    """The move across a gap is dated at its end."""
    levels = prices(name)
    return levels.ffill().diff().where(levels.notna()).iloc[1:]


def returns_in(name):
    return read(DATA / "clean" / f"{name}.csv").dropna()


# Each panel's returns, and its last year of training.
PANELS = {
    "msci10": (lambda: complete("msci10_usd_weekly_prices"), 2007),
    "us_canada": (lambda: complete("us_canada_daily_prices"), 1999),
    "world5": (lambda: complete("world7_local_daily_prices", ["DJIA", "TSX"]), 2006),
    "world34": (lambda: returns_in("world34_local_weekly_logreturns"), 2007),
    "etf8": (lambda: complete("etf8_daily_prices"), 2015),
    "industry10": (lambda: returns_in("industry10_daily_logreturns").loc["1990":], 2004),
    "ftse64": (lambda: complete("ftse64_daily_prices"), 2010),
    "us20": (lambda: ragged("us20_ragged_daily_prices"), 2005),
}


class Risk(NamedTuple):
    """For one portfolio, by scored date and level. Losses are positive."""

    value_at_risk: np.ndarray
    shortfall: np.ndarray


def held_assets(returns):
    """By date and asset: it has a return, and on a ragged panel a year of them before."""
    seen = returns.notna().to_numpy()
    return seen & ((seen.cumsum(0) > YEAR) | seen.all())


def portfolios(returns, seed=0):
    """Equal weights, two long-only draws, and equal long and short positions; each by date."""
    n, rng, held = returns.shape[1], np.random.default_rng(seed), held_assets(returns)
    signs = rng.permutation(np.where(np.arange(n) % 2, -1.0, 1.0))
    each = [held * wishes for wishes in (np.ones(n), *rng.dirichlet(np.full(n, 0.5), 2), signs)]
    return [w / np.maximum(np.abs(w).sum(1, keepdims=True), 1e-300) for w in each]


def realised(returns, weights):
    return (np.nan_to_num(returns.to_numpy()) * weights).sum(1)


def fz0(y, risk, level=0.025):
    v, e = (-part[:, LEVELS.index(level)] for part in risk)
    return np.mean(-1.0 * (y <= v) * (v - y) / (level * e) + v / e + np.log(-e) - 1)


def is_weekly(returns):
    return np.median(np.diff(returns.index)) > np.timedelta64(4, "D")


def smoothed_products(x, decay, first):
    """Yields the EWMA of x x′ before each row from `first` on. A missing return counts as zero,
    and each asset is scaled by the weight of its own returns."""
    total, weight = np.zeros((x.shape[1],) * 2), np.full(x.shape[1], 1e-300)
    for t, (row, seen) in enumerate(zip(np.nan_to_num(x), ~np.isnan(x), strict=True)):
        if t >= first:
            yield total / np.outer(weight**0.5, weight**0.5)
        total = decay * total + np.outer(row, row)
        weight = decay * weight + seen + 1e-300


def riskmetrics(returns, first):
    """Yields each scored date's covariance."""
    return smoothed_products(returns.to_numpy(), 0.97 if is_weekly(returns) else 0.94, first)


def iterated_ewma(returns, first, variance_life, correlation_life):
    std = np.sqrt((returns**2).ewm(halflife=variance_life).mean().shift().to_numpy())
    z = np.clip(returns.to_numpy() / np.where(std > 0, std, np.inf), -4.2, 4.2)
    products = smoothed_products(z, 0.5 ** (1 / correlation_life), first)
    for scale, product in zip(np.nan_to_num(std[first:]), products, strict=True):
        scale = scale / np.sqrt(np.maximum(product.diagonal(), 1e-300))
        yield product * np.outer(scale, scale)


def elliptical_risk(std, dof=None):
    levels = np.array(LEVELS)
    if dof is None:
        cut = -stats.norm.ppf(levels)
        return Risk(np.outer(std, cut), np.outer(std, stats.norm.pdf(cut) / levels))
    cut, scale = -stats.t.ppf(levels, dof), std * np.sqrt(1 - 2 / dof)
    mean = stats.t.pdf(cut, dof) * (dof + cut**2) / (dof - 1) / levels
    return Risk(np.outer(scale, cut), np.outer(scale, mean))


def student_log_density(row, cov, dof=8):
    n, distance = len(row), row @ np.linalg.solve(cov, row)
    peak = gammaln((dof + n) / 2) - gammaln(dof / 2) - n / 2 * np.log(np.pi * (dof - 2))
    return peak - np.linalg.slogdet(cov)[1] / 2 - (dof + n) / 2 * np.log1p(distance / (dof - 2))


def judge_covariances(covariances, returns, first, each):
    """By date: each portfolio's standard deviation, the log score under Student's t, and the
    return of the minimum-variance portfolio. The last two are of the assets that are held."""
    x, held, rows = returns.to_numpy(), held_assets(returns), []
    for t, cov in enumerate(covariances, first):
        stds, own = [np.sqrt(w[t] @ cov @ w[t]) for w in each], cov[np.ix_(held[t], held[t])]
        least, row = np.linalg.solve(own, np.ones(len(own))), x[t, held[t]]
        rows.append([*stds, student_log_density(row, own), row @ least / least.sum()])
    *stds, scores, least = np.transpose(rows)
    return stds, scores, least


def best_iterated_ewma(returns, first, each):
    """With the half-lives that give the best log score, picked in hindsight."""
    lives = [(v, c) for v in (5, 10, 20, 40, 80) for c in (26, 63, 125, 250, 500) if v < c]
    judged = (
        judge_covariances(iterated_ewma(returns, first, *pair), returns, first, each)
        for pair in lives
    )
    return max(judged, key=lambda found: found[1].mean())


def arch_gjr(y, first):
    """GJR(1, 1) with skewed t, fitted to the portfolio's own returns before `first`."""
    start = np.flatnonzero(y)[0]
    model = arch_model(100 * y[start:], p=1, o=1, q=1, dist="skewt", rescale=False)
    with warnings.catch_warnings(action="ignore"):
        params = model.fit(last_obs=first - start, disp="off").params
    std = model.fix(params).conditional_volatility[first - start :, None]
    shares = (np.arange(2000) + 0.5) / 2000
    ppf, shape = model.distribution.ppf, params.to_numpy()[-2:]
    cuts, means = ppf(np.array(LEVELS), shape), [ppf(a * shares, shape).mean() for a in LEVELS]
    return Risk(*(-(params["mu"] + std * np.array(z)) / 100 for z in (cuts, means)))


def first_scored(returns, trained_to):
    return int((pd.DatetimeIndex(returns.index).year <= trained_to).sum())
