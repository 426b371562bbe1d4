"""Strategies with no model of how risk changes."""

import dataclasses
import math

import numpy as np
import pandas as pd

from jaxregime.backtesting.past import Past
from jaxregime.backtesting.strategies.means import check_rule_and_means, expected_returns
from jaxregime.data import arguments
from jaxregime.data.arguments import Weights
from jaxregime.data.checks import check_estimable
from jaxregime.decisions.rules import MeanVariance, Rule
from jaxregime.estimators.sizes import check_rows
from jaxregime.results.forecast import normal_forecast

Moments = tuple[np.ndarray, np.ndarray]


@dataclasses.dataclass(frozen=True)
class EqualWeight:
    """1/N in each asset that can be held, and no cash."""

    seeded = False
    """The backtest's seed makes no difference to this strategy."""

    def weights(self, past: Past, state: None) -> np.ndarray:
        """Equal weights in the assets that can be traded. Any other position stays as it is."""
        free, held = past.tradable.to_numpy(), past.holdings.to_numpy()
        return np.where(free, (1 - held[~free].sum()) / free.sum(), held)


@dataclasses.dataclass(frozen=True)
class StaticMeanVariance:
    """A rule on the sample mean and covariance of simple returns."""

    rule: Rule = dataclasses.field(default_factory=MeanVariance)
    """The rule that turns those moments into weights, such as one of `jaxregime.rules`."""
    _: dataclasses.KW_ONLY
    means: str | Weights = "sample"
    """The expected returns: the "sample" means, those means "shrunk" towards their average, or one
    expected simple return per period for each asset."""
    frozen: bool = False
    """Whether to keep the first window's estimates for the whole backtest."""
    seeded = False
    """The backtest's seed makes no difference to this strategy."""

    def __post_init__(self) -> None:
        check_rule_and_means(self.rule, self.means)
        arguments.flag("frozen", self.frozen)

    def fit(self, past: Past, previous: Moments | None) -> Moments:
        """Estimate the means and the covariance, which are the strategy's state."""
        if previous is not None and self.frozen:
            return previous
        n, past = len(past.holdings), past._complete(say=True)
        check_rows("A sample covariance", past.returns, n * (n + 3) // 2, n + 2)
        check_estimable(past.returns)
        cov = np.cov(np.expm1(past.returns.to_numpy()), rowvar=False)
        return expected_returns(self.means, past), np.atleast_2d(cov)

    def weights(self, past: Past, state: Moments) -> pd.Series:
        """The rule's risky weights for those moments."""
        forecast = normal_forecast(pd.Series(state[0], past.returns.columns), state[1])
        return self.rule.weights(forecast, math.expm1(past.risk_free))
