"""Strategies that apply a rule to a model's forecast of the coming period."""

import abc
import dataclasses
import math
from typing import cast

import numpy as np
import pandas as pd

from jaxregime.backtesting.past import Past
from jaxregime.backtesting.strategies.means import check_rule_and_means, expected_returns
from jaxregime.data.arguments import Weights
from jaxregime.decisions.rules import CARA, MeanVariance, MinimumVariance, Rule
from jaxregime.errors import InputError
from jaxregime.estimators.base import Estimator
from jaxregime.estimators.dcc import DCC
from jaxregime.estimators.garch import Orders
from jaxregime.estimators.mmsg import MMSG
from jaxregime.evaluation.refits import Refit, observe
from jaxregime.results.forecast import Forecast, mixture_forecast


class Timing(Refit):
    means: np.ndarray


class _Forecasting(abc.ABC):
    rule: Rule

    @property
    @abc.abstractmethod
    def _estimator(self) -> Estimator: ...

    @property
    def seeded(self) -> bool:
        return self._estimator.seeded

    def fit(self, past: Past, previous: Refit | None) -> Refit:
        return past._refit(self._estimator, previous)

    def update(self, past: Past, state: Refit) -> Refit:
        return observe(state, past.returns.iloc[-1:])

    def weights(self, past: Past, state: Refit) -> pd.Series:
        return self.rule.weights(self.risk_forecast(past, state), past.risk_free)

    def risk_forecast(self, past: Past, state: Refit) -> Forecast:
        return state["result"]._next_period


@dataclasses.dataclass(frozen=True)
class FromForecast(_Forecasting):
    """Any rule, on the forecast of any model.

    The `seed` of a backtest, unless it is 0, takes the place of the estimator's own.
    """

    estimator: Estimator
    rule: Rule = dataclasses.field(default_factory=MinimumVariance)

    def __post_init__(self) -> None:
        check_rule_and_means(self.rule)
        if not isinstance(self.estimator, Estimator):
            raise InputError(
                f"`estimator` must be one such as jr.estimators.DCC(), not {self.estimator!r}."
            )

    @property
    def _estimator(self) -> Estimator:
        return self.estimator


@dataclasses.dataclass(frozen=True)
class RegimeGARCH(_Forecasting):
    """MMSG's forecast, by default under CARA utility (Haas and Mittnik, section 3.2). The settings
    are those of `fit_mmsg`; one regime is plain BEKK."""

    rule: Rule = dataclasses.field(default_factory=CARA)
    _: dataclasses.KW_ONLY
    regimes: int = 2
    mixture: bool = False
    regime_means: bool = False
    leverage: bool = False
    starts: int = 8

    def __post_init__(self) -> None:
        FromForecast(self._estimator, self.rule)

    @property
    def _estimator(self) -> MMSG:
        return MMSG(
            self.regimes,
            mixture=self.mixture,
            regime_means=self.regime_means,
            leverage=self.leverage,
            starts=self.starts,
        )


@dataclasses.dataclass(frozen=True)
class VolatilityTiming(_Forecasting):
    """Expected returns that stay put between refits, and a covariance from AG-DCC (Hyde, Nguyen
    and Poon, section 2.3). `orders` and `diagonal` are those of `fit_dcc`."""

    rule: Rule = dataclasses.field(default_factory=MeanVariance)
    _: dataclasses.KW_ONLY
    means: str | Weights = "sample"
    """As in `StaticMeanVariance`."""
    orders: Orders = (1, 1, 1)
    diagonal: bool = True

    def __post_init__(self) -> None:
        check_rule_and_means(self.rule, self.means)
        FromForecast(self._estimator, self.rule)

    def fit(self, past: Past, previous: Refit | None) -> Timing:
        means = expected_returns(self.means, past.returns)
        return Timing(**super().fit(past, previous), means=means)

    def weights(self, past: Past, state: Refit) -> pd.Series:
        means = cast(Timing, state)["means"]
        cov = self.risk_forecast(past, state).cov.to_numpy()
        forecast = mixture_forecast(past.returns.columns, np.ones(1), means[None], cov[None])
        return self.rule.weights(forecast, math.expm1(past.risk_free))

    @property
    def _estimator(self) -> DCC:
        return DCC(self.orders, diagonal=self.diagonal)
