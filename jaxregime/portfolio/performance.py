"""Measures of realised simple returns, per period. Time is the last axis; any others are a
batch."""

import numpy as np
from scipy.special import logsumexp

# A spread of returns below this is rounding error.
_NO_RISK = 1e-13


def volatility(excess: np.ndarray) -> np.ndarray:
    return excess.std(-1, ddof=1) if excess.shape[-1] > 1 else excess[..., 0] * np.nan


def sharpe_ratio(excess: np.ndarray) -> np.ndarray:
    """NaN for a portfolio that took no risk."""
    spread = volatility(excess)
    return excess.mean(-1) / np.where(spread > _NO_RISK, spread, np.nan)


def log_certainty_equivalent(returns: np.ndarray, risk_aversion: float) -> np.ndarray:
    """The sure log return with the same mean power utility. At a risk aversion of 1 it is the
    rate of growth."""
    with np.errstate(divide="ignore"):
        logs, power = np.log1p(returns), 1 - risk_aversion
    if abs(power) < 1e-8:
        return logs.mean(-1)
    return (np.asarray(logsumexp(power * logs, axis=-1)) - np.log(logs.shape[-1])) / power


def drawdown(returns: np.ndarray) -> np.ndarray:
    """The share of its peak, which may be the start, that wealth has lost after each period."""
    wealth = np.cumprod(1 + returns, axis=-1)
    return 1 - wealth / np.maximum(np.maximum.accumulate(wealth, axis=-1), 1)


def performance_fee(returns: np.ndarray, benchmark: np.ndarray, risk_aversion: float) -> np.ndarray:
    """The fee per period that leaves `returns` with the mean quadratic utility of `benchmark`
    (Fleming, Kirby and Ostdiek, 2001). NaN if no fee or subsidy does, or if the mean return lies
    past the peak of that utility."""
    bend, ours = _bend(risk_aversion), 1 + returns
    lead = _utility(ours, bend) - _utility(1 + benchmark, bend)
    slope = 1 - 2 * bend * ours.mean(-1)
    with np.errstate(invalid="ignore"):
        fee = 2 * lead / (slope + np.sqrt(slope**2 + 4 * bend * lead))
    return np.where(slope > 0, fee, np.nan)[()]


def break_even_cost(
    gross: np.ndarray,
    turnover: np.ndarray,
    benchmark_gross: np.ndarray,
    benchmark_turnover: np.ndarray,
    risk_aversion: float,
) -> np.ndarray:
    """The proportional cost, paid by both, at which a lead in quadratic utility is gone: 0 if
    there is no lead, and infinite if no cost below 100% ends it."""
    bend = _bend(risk_aversion)

    def polynomial(gross: np.ndarray, turnover: np.ndarray) -> np.ndarray:
        """Mean utility is a − b·cost − c·cost²."""
        wealth = 1 + gross
        paid = wealth * turnover
        slope = (paid * (1 - 2 * bend * wealth)).mean(-1)
        return np.stack([_utility(wealth, bend), slope, bend * (paid**2).mean(-1)])

    lead, b, c = polynomial(gross, turnover) - polynomial(benchmark_gross, benchmark_turnover)
    with np.errstate(invalid="ignore", divide="ignore"):
        root = 2 * lead / (b + np.sqrt(b**2 + 4 * c * lead))
    return np.select([lead <= 0, (root > 0) & (root < 1), lead > 0], [0, root, np.inf], np.nan)


def _bend(risk_aversion: float) -> float:
    return risk_aversion / (2 * (1 + risk_aversion))


def _utility(wealth: np.ndarray, bend: float) -> np.ndarray:
    return (wealth - bend * wealth**2).mean(-1)
