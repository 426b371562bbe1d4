"""Rules that turn any model's forecast into weights for one period.

Means, targets and `risk_free` are over the forecast's horizon, in the units of the forecast.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Protocol

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.decisions.rates import Scale
from jaxregime.errors import ConvergenceWarning, DataWarning, InputError, warn
from jaxregime.numerics.status import Status
from jaxregime.portfolio import cara, mean_variance
from jaxregime.portfolio.constraints import Constraints
from jaxregime.process.predictive import Predictive
from jaxregime.results.forecast import Forecast, normal_forecast
from jaxregime.results.precision import in_float64


class Rule(Protocol):
    def weights(self, forecast: Forecast, risk_free: float = 0.0) -> pd.Series: ...


@dataclasses.dataclass(frozen=True)
class MinimumVariance:
    """The least risky weights that sum to 1."""

    short_sales: bool = False

    def __post_init__(self) -> None:
        arguments.flag("short_sales", self.short_sales)

    def weights(self, forecast: Forecast, risk_free: float = 0.0) -> pd.Series:
        cov = _checked(forecast).cov.to_numpy()
        weights = in_float64(mean_variance.minimum_variance)(cov, self.short_sales)
        return _labelled(weights, forecast)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _WithCash:
    """What is not in the risky assets is lent, or borrowed, at the risk-free rate."""

    short_sales: bool = False
    max_leverage: float | None = 1.0
    """The most that the risky weights may sum to. None lifts the cap."""

    def _check(self, name: str, **bounds: float) -> None:
        arguments.number(name, getattr(self, name), **bounds)
        arguments.flag("short_sales", self.short_sales)
        leverage_cap(self.max_leverage)

    def _solve(
        self, solver: Callable, forecast: Forecast, risk_free: float, goal: float
    ) -> pd.Series:
        excess = _checked(forecast).mean.to_numpy() - _scale(forecast).risk_free(risk_free)
        cap: PyTree = leverage_cap(self.max_leverage)
        settings = np.float64(goal), Constraints(cap, self.short_sales)
        return _labelled(in_float64(solver)(excess, forecast.cov.to_numpy(), *settings), forecast)


@dataclasses.dataclass(frozen=True)
class MeanVariance(_WithCash):
    """The best of mean − risk_aversion · variance / 2."""

    risk_aversion: float = 5.0

    def __post_init__(self) -> None:
        self._check("risk_aversion", above=0)

    def weights(self, forecast: Forecast, risk_free: float = 0.0) -> pd.Series:
        tolerance = 1 / self.risk_aversion
        return self._solve(mean_variance.efficient, _in_decimals(forecast), risk_free, tolerance)


@dataclasses.dataclass(frozen=True)
class TargetVolatility(_WithCash):
    """The highest mean with a standard deviation of at most `target`."""

    target: float

    def __post_init__(self) -> None:
        self._check("target", above=0)

    def weights(self, forecast: Forecast, risk_free: float = 0.0) -> pd.Series:
        _scale(forecast).check_volatility(self.target)
        return self._solve(mean_variance.for_volatility, forecast, risk_free, self.target)


@dataclasses.dataclass(frozen=True)
class TargetReturn(_WithCash):
    """The least variance with a mean of at least `target`, cash included."""

    target: float

    def __post_init__(self) -> None:
        self._check("target")

    def weights(self, forecast: Forecast, risk_free: float = 0.0) -> pd.Series:
        _scale(forecast).check_means("target", self.target)
        goal = self.target - arguments.number("risk_free", risk_free)
        weights = self._solve(mean_variance.for_return, forecast, risk_free, goal)
        if np.dot(weights, forecast.mean - risk_free) < goal - 1e-6 * abs(goal):
            warn(
                f"No allowed portfolio has a mean of {self.target:.3g} a period, so the one with "
                "the highest is held. Lower `target`, raise `max_leverage`, or allow short sales.",
                DataWarning,
            )
        return weights


@dataclasses.dataclass(frozen=True)
class CARA:
    """The weights summing to 1 with the best mean of −exp(−risk_aversion · return).

    Unlike a mean-variance rule it sees the whole mixture, and so hedges its worst regime.
    """

    risk_aversion: float = 5.0
    """For decimal returns: Haas and Mittnik's c of 0.1, for percent, is 10 here."""
    short_sales: bool = dataclasses.field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        arguments.number("risk_aversion", self.risk_aversion, above=0)
        arguments.flag("short_sales", self.short_sales)

    def weights(self, forecast: Forecast, risk_free: float = 0.0) -> pd.Series:
        settings = float(self.risk_aversion), self.short_sales
        found = in_float64(cara.best_weights)(_stacked(forecast), *settings)
        if not np.isfinite(found.residual):
            raise InputError(
                "Expected utility under this forecast is beyond the range of floats, or its "
                "covariance is singular. Lower `risk_aversion`, and check the returns' units."
            )
        if found.residual > cara.TOLERANCE:
            message = f"The weights may not be optimal. {Status.STALLED.advice}"
            warn(message, ConvergenceWarning)
        return _labelled(found.weights, forecast)

    def certainty_equivalent(self, forecast: Forecast, weights: arguments.Weights) -> float:
        """The sure return that is as good as holding `weights`."""
        stacked = _stacked(forecast)
        weights = arguments.one_for_each("weights", weights, forecast._assets, "asset")
        worth = in_float64(cara.certainty_equivalent)(stacked, weights, float(self.risk_aversion))
        return float(worth)

    def utility_cost(self, forecast: Forecast, simpler: Forecast | None = None) -> float:
        """The sure return lost by choosing weights from `simpler` when `forecast` is right. The
        default ignores regimes and jumps: it is one normal with the same mean and covariance."""
        simpler = simpler or normal_forecast(_checked(forecast).mean, forecast.cov)
        best, chosen = (
            self.certainty_equivalent(forecast, self.weights(f)) for f in (forecast, simpler)
        )
        return max(best - chosen, 0.0)


def leverage_cap(max_leverage: object) -> float | None:
    if max_leverage is None or np.array_equal(np.asarray(max_leverage), math.inf):
        return None
    return arguments.number("max_leverage", max_leverage, above=0)


def _checked(forecast: object) -> Forecast:
    if not isinstance(forecast, Forecast):
        raise InputError(
            f"A rule takes a forecast, not a {type(forecast).__name__}. Pass fit.forecast(), or "
            "jaxregime.rules.normal_forecast(mean, cov)."
        )
    return forecast


def _scale(forecast: Forecast) -> Scale:
    std = np.sqrt(np.diag(_checked(forecast).cov))
    return Scale(std, unit=100.0 if forecast._in_percent else 1.0)


def _in_decimals(forecast: Forecast) -> Forecast:
    """Utility depends on the unit, where a variance or a target in the same unit does not."""
    if _checked(forecast)._in_percent:
        raise InputError(arguments.needs_decimals("utility"))
    return forecast


def _stacked(forecast: Forecast) -> Predictive:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *_in_decimals(forecast)._parts)


def _labelled(weights: ArrayLike, forecast: Forecast) -> pd.Series:
    if not np.isfinite(weights).all():
        raise InputError(
            "The forecast's covariance is singular or not finite, so no weights are best. Leave "
            "out assets that copy others, or estimate it from more periods than there are assets."
        )
    return pd.Series(weights, forecast._assets, name="weights", copy=True)
