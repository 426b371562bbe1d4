"""The usual baselines of risk management, as estimators. They estimate only the starting values of
their averages."""

import dataclasses
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.data import arguments
from jaxregime.data.calendar import periods_per_year
from jaxregime.data.limits import check_assets
from jaxregime.errors import InputError
from jaxregime.estimators.base import Model, PointEstimator, flag, setting, whole
from jaxregime.models import baselines
from jaxregime.results.estimate import Estimate
from jaxregime.results.result import Statistics

_DAILY_DECAY, _SLOWER_DECAY = 0.94, 0.97
_LEAST_ROWS = 10


def _decay(name: str, value: object) -> float | None:
    return None if value is None else arguments.number(name, value, above=0, below=1)


@dataclasses.dataclass(frozen=True)
class _Baseline(PointEstimator[Model]):
    decay: float | None = setting(None, _decay)

    takes_gaps = takes_unlisted = True

    def _settled(self, returns: pd.DataFrame) -> Self:
        slower = (periods_per_year(returns.index) or 252) < 100
        usual = _SLOWER_DECAY if slower else _DAILY_DECAY
        return dataclasses.replace(self, decay=self.decay or usual)

    def _check_estimable(self, returns: pd.DataFrame) -> None:
        check_assets(returns.shape[1])
        if (moves := int(returns.fillna(0).to_numpy().any(1).sum())) < _LEAST_ROWS:
            raise InputError(
                f"Too few rows: {self.name} takes at least {_LEAST_ROWS} periods in which a price "
                f"moved, but there are {moves}. Use more rows."
            )


@dataclasses.dataclass(frozen=True)
class RiskMetrics(_Baseline[baselines.RiskMetrics]):
    """A normal distribution with mean zero, whose covariance is an exponential average of the
    products of recent returns.

    Args:
        decay: The weight that the average keeps from one period to the next. The default is 0.97
            for weekly or slower returns, and otherwise 0.94.
    """

    def search(self, returns: pd.DataFrame, start: object, pad_to: int | None) -> Estimate:
        x, variance = np.nan_to_num(returns.to_numpy()), _variances(returns)
        scaled = x * np.sqrt(variance / np.maximum((x**2).sum(0), 1e-300))
        np.fill_diagonal(cov := scaled.T @ scaled, variance)
        model = baselines.RiskMetrics(*_arrays(cov, self.decay))
        return Estimate.of(model, returns, n_params=0)

    def statistics(self, model: baselines.RiskMetrics, returns: pd.DataFrame) -> Statistics:
        return {"decay": {"setting": jnp.asarray(model.decay)}}


@dataclasses.dataclass(frozen=True)
class Historical(_Baseline[baselines.Historical]):
    """Historical simulation: the coming returns are those of one of the latest periods.

    Args:
        decay: As in `RiskMetrics`, for the volatility that `filtered` uses.
        window: The number of latest periods to draw from. It is cut to the length of the fitted
            sample.
        filtered: Whether to rescale each asset's returns to its volatility today.
    """

    _: dataclasses.KW_ONLY
    window: int = whole(500, _LEAST_ROWS)
    filtered: bool = flag(False)

    @property
    def name(self) -> str:
        return "Filtered historical simulation" if self.filtered else "Historical simulation"

    def search(self, returns: pd.DataFrame, start: object, pad_to: int | None) -> Estimate:
        variance, first = _variances(returns), returns.dropna(how="all")[: self.window]
        shocks = np.nan_to_num(first.to_numpy()) / np.sqrt(variance)
        model = baselines.Historical(*_arrays(shocks, variance, self.decay if self.filtered else 1))
        return Estimate.of(model, returns, n_params=0)

    def statistics(self, model: baselines.Historical, returns: pd.DataFrame) -> Statistics:
        settings = {"window": len(model.initial_shocks), "decay": model.decay}
        return {name: {"setting": jnp.asarray(x, float)} for name, x in settings.items()}


def _variances(returns: pd.DataFrame) -> np.ndarray:
    """An asset that has yet to move is given the median."""
    squares = np.asarray((returns**2).mean().fillna(0))
    return np.where(squares > 0, squares, np.median(squares[squares > 0]))


def _arrays(*values: object) -> list[PyTree]:
    return [np.asarray(value, float) for value in values]
