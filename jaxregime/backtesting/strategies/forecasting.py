"""Strategies that apply a rule to a model's forecast of the coming period."""

import abc
import dataclasses
import math
from typing import cast

import numpy as np
import pandas as pd

from jaxregime.backtesting.past import Past
from jaxregime.backtesting.strategies.means import check_rule_and_means, expected_returns
from jaxregime.data.arguments import Weights, number
from jaxregime.decisions.limits import Limits
from jaxregime.decisions.outlook import Outlook
from jaxregime.decisions.rates import check_costs
from jaxregime.decisions.rules import (
    CARA,
    MeanVariance,
    MinimumVariance,
    Rule,
    best_trade,
    labelled,
)
from jaxregime.errors import DataWarning, InputError, warn
from jaxregime.estimators.base import Estimator
from jaxregime.estimators.dcc import DCC
from jaxregime.estimators.garch import Orders
from jaxregime.estimators.mmsg import MMSG
from jaxregime.evaluation.refits import Refit, observe
from jaxregime.portfolio.mandate import ConflictError
from jaxregime.results.forecast import Forecast, mixture_forecast


class Timing(Refit):
    means: np.ndarray


class _Forecasting(abc.ABC):
    rule: Rule
    """The rule that turns each forecast into weights, such as one of `jaxregime.rules`."""

    @property
    @abc.abstractmethod
    def _estimator(self) -> Estimator: ...

    @property
    def seeded(self) -> bool:
        """Whether the backtest's seed makes a difference to the strategy."""
        return self._estimator.seeded

    def fit(self, past: Past, previous: Refit | None) -> Refit:
        """Fit the model to the past on a refit date, and return the strategy's state."""
        return past._refit(self._estimator, previous)

    def update(self, past: Past, state: Refit) -> Refit:
        """The state once the newest row has been filtered, with the same parameters."""
        row = past.returns.iloc[-1:]
        return observe(state, row if self._estimator.takes_gaps else row.fillna(0.0))

    def weights(self, past: Past, state: Refit) -> pd.Series:
        """The risky weights for the coming period."""
        return self.rule.weights(self.risk_forecast(past, state), past.risk_free)

    def risk_forecast(self, past: Past, state: Refit) -> Forecast:
        """The model's forecast of the coming period, which the backtest checks."""
        return state["result"]._next_period


@dataclasses.dataclass(frozen=True, repr=False)
class FromForecast(_Forecasting, Limits):
    """Any rule, on the forecast of any model, traded from the holdings as `jaxregime.rebalance`
    would. The keyword settings are that function's.

    The first purchase heeds neither `cost` nor `max_turnover`, though the books charge for it. The
    `seed` of a backtest, unless it is 0, takes the place of the estimator's own.
    """

    estimator: Estimator
    """The model to fit, such as `jaxregime.estimators.RegimeDCC()`."""
    rule: Rule = dataclasses.field(default_factory=MinimumVariance)
    _: dataclasses.KW_ONLY
    cost: Weights | None = None
    """The cost that the rule weighs, as a share of the value traded. None is the backtest's cost,
    and 0 ignores costs."""
    payback: float = 1.0
    """The number of periods in which a trade must earn back its cost."""
    means: Weights | None = None
    """Expected returns per period, to use in place of the forecast's."""

    def __post_init__(self) -> None:
        check_rule_and_means(self.rule)
        number("payback", self.payback, above=0)
        if not isinstance(self.estimator, Estimator):
            raise InputError(
                f"`estimator` must be one such as jr.estimators.DCC(), not {self.estimator!r}."
            )

    @property
    def takes_all_assets(self) -> bool:
        """Whether the model can be shown assets that have not listed yet, so that a listing needs
        no refit."""
        return self.estimator.takes_unlisted

    def weights(self, past: Past, state: Refit) -> pd.Series:
        means = None if self.means is None else past._by_asset("means", self.means)
        outlook = Outlook(self.risk_forecast(past, state), past.returns, past.risk_free, means)
        cost = past._by_asset("cost", past.cost if self.cost is None else self.cost)
        limits, held = self, past.holdings.to_numpy()
        if past._opening:
            check_costs(cost * (self.cost is not None))
            if means is not None:
                outlook.scale.check_means("means", means)
            limits, cost = dataclasses.replace(self, max_turnover=None), 0 * cost
        start = held, cost / self.payback, np.where(past.tradable, np.nan, held)
        try:
            found = best_trade(self.rule, outlook, limits, *start, past._assets)
        except ConflictError as conflict:
            if past._opening:
                raise
            warn(f"Nothing was traded. {conflict}", DataWarning)
            return past.holdings
        return labelled(found, outlook.assets)

    def __repr__(self) -> str:
        """Without the settings that are at their defaults, since checkpoints are bound to it."""
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        given = [(f.kw_only, f.name, x) for f, x in values if repr(x) != repr(f.default)]
        return f"FromForecast({', '.join(f'{name}={x!r}' for _, name, x in sorted(given))})"

    @property
    def _estimator(self) -> Estimator:
        return self.estimator


@dataclasses.dataclass(frozen=True)
class RegimeGARCH(_Forecasting):
    """A rule on the forecast of multivariate Markov-switching GARCH (Haas and Mittnik, section
    3.2). The default rule is `CARA`, and the settings are those of `fit_mmsg`."""

    rule: Rule = dataclasses.field(default_factory=CARA)
    _: dataclasses.KW_ONLY
    regimes: int = 2
    """The number of regimes."""
    mixture: bool = False
    """Whether each period's regime is drawn afresh."""
    regime_means: bool = False
    """Whether each regime has its own mean."""
    leverage: bool = False
    """Whether falls and rises move the covariance differently."""
    starts: int = 8
    """The number of searches in a fit."""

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
    """A rule on a covariance from dynamic conditional correlation, with expected returns that
    change only at refits (Hyde, Nguyen and Poon, section 2.3)."""

    rule: Rule = dataclasses.field(default_factory=MeanVariance)
    _: dataclasses.KW_ONLY
    means: str | Weights = "sample"
    """The expected returns, as in `StaticMeanVariance`."""
    orders: Orders = (1, 1, 1)
    """The numbers of lags in the correlation's equation, as in `fit_dcc`."""
    diagonal: bool = True
    """Whether each asset has its own weights in that equation."""

    def __post_init__(self) -> None:
        check_rule_and_means(self.rule, self.means)
        FromForecast(self._estimator, self.rule)

    def fit(self, past: Past, previous: Refit | None) -> Timing:
        means = expected_returns(self.means, past)
        return Timing(**super().fit(past, previous), means=means)

    def weights(self, past: Past, state: Refit) -> pd.Series:
        means = cast(Timing, state)["means"]
        cov = self.risk_forecast(past, state).cov.to_numpy()
        forecast = mixture_forecast(past.returns.columns, np.ones(1), means[None], cov[None])
        return self.rule.weights(forecast, math.expm1(past.risk_free))

    @property
    def _estimator(self) -> DCC:
        return DCC(self.orders, diagonal=self.diagonal)
