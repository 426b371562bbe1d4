"""Strategies that apply a rule to a GARCH model's forecast of the coming period."""

import dataclasses
import math
from typing import Any, TypedDict

import jax
import numpy as np
import pandas as pd

from jaxregime.backtesting.past import Past, chunks
from jaxregime.backtesting.refits.dcc import DCCClimber
from jaxregime.backtesting.refits.garch import GARCHClimber
from jaxregime.backtesting.refits.search import Climber, Estimate, refit
from jaxregime.backtesting.strategies.means import check_rule_and_means, expected_returns
from jaxregime.fitting import arguments, garch, mmsg
from jaxregime.fitting.dcc import DCCSpecification
from jaxregime.fitting.forecast import mixture_forecast
from jaxregime.fitting.gjr import GJRSpecification, Orders
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.rules import CARA, MeanVariance, Rule
from jaxregime.inference.mle import MAX_ITERATIONS
from jaxregime.numerics import streams
from jaxregime.numerics.elliptical import EllipticalMixture


class Filter(TypedDict):
    estimate: Estimate
    packed: np.ndarray
    """The model's state after the last row."""
    mixture: Any
    """The probabilities, means and covariances of the next row's law."""


class Timing(TypedDict):
    filter: Filter
    means: np.ndarray


@dataclasses.dataclass(frozen=True)
class RegimeGARCH:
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
        check_rule_and_means(self.rule)
        self._climber()

    def fit(self, past: Past, previous: Filter | None) -> Filter:
        return _refiltered(self._climber(), past, previous)

    def update(self, past: Past, state: Filter) -> Filter:
        return _filtered(state["estimate"], state["packed"], past.returns.to_numpy()[-1:])

    def weights(self, past: Past, state: Filter) -> pd.Series:
        forecast = mixture_forecast(past.returns.columns, EllipticalMixture(*state["mixture"]))
        return self.rule.weights(forecast, past.risk_free)

    def _mixture(self, state: Filter) -> Any:
        return state["mixture"]

    def _climber(self) -> Climber:
        specification = mmsg.MMSGSpecification(
            regimes=arguments.whole_number("regimes", self.regimes, 1, mmsg.MAX_REGIMES),
            orders=(1, 1),
            bekk="diagonal",
            mixture=arguments.flag("mixture", self.mixture),
            regime_means=arguments.flag("regime_means", self.regime_means),
            leverage=arguments.flag("leverage", self.leverage),
            shocks="normal",
            starts=arguments.whole_number("starts", self.starts, 1, 1000),
            seed=0,
            max_iterations=MAX_ITERATIONS,
        )
        return GARCHClimber(specification)


@dataclasses.dataclass(frozen=True)
class VolatilityTiming:
    """Expected returns that stay put between refits, and a covariance from AG-DCC (Hyde, Nguyen
    and Poon, section 2.3). `orders` and `diagonal` are those of `fit_dcc`."""

    rule: Rule = dataclasses.field(default_factory=MeanVariance)
    _: dataclasses.KW_ONLY
    means: Any = "sample"
    """As in `StaticMeanVariance`."""
    orders: Orders = (1, 1, 1)
    diagonal: bool = True
    seeded = False

    def __post_init__(self) -> None:
        check_rule_and_means(self.rule, self.means)
        self._climber()

    def fit(self, past: Past, previous: Timing | None) -> Timing:
        means = expected_returns(self.means, past.returns)
        earlier = previous and previous["filter"]
        return Timing(filter=_refiltered(self._climber(), past, earlier), means=means)

    def update(self, past: Past, state: Timing) -> Timing:
        last, row = state["filter"], past.returns.to_numpy()[-1:]
        return {**state, "filter": _filtered(last["estimate"], last["packed"], row)}

    def weights(self, past: Past, state: Timing) -> pd.Series:
        probs, _, covs = self._mixture(state)
        means: Any = state["means"][None]
        forecast = mixture_forecast(past.returns.columns, EllipticalMixture(probs, means, covs))
        return self.rule.weights(forecast, math.expm1(past.risk_free))

    def _mixture(self, state: Timing) -> Any:
        return state["filter"]["mixture"]

    def _climber(self) -> Climber:
        orders = garch.lag_orders("orders", self.orders, ("reaction", "leverage", "memory"))
        diagonal = arguments.flag("diagonal", self.diagonal) and any(orders)
        margins = GJRSpecification((1, 1, 1), 0, MAX_ITERATIONS)
        return DCCClimber(DCCSpecification(margins, orders, diagonal))


def _refiltered(climber: Climber, past: Past, previous: Filter | None) -> Filter:
    estimate = refit(climber, past, previous and previous["estimate"])
    return _filtered(estimate, None, past.returns.to_numpy())


@in_float64
def _filtered(estimate: Estimate, packed: Any, x: np.ndarray) -> Filter:
    """Filter the rows `x`, from the state `packed`, or else from the start."""
    model, first, law = estimate["model"], packed is None, None
    if first:
        packed = np.zeros(jax.eval_shape(streams.packed_first_state, model).shape)
    for rows, count in chunks(x):
        packed, law = jax.device_get(streams.observe_rows(model, packed, rows, count, first))
        first = False
    return Filter(estimate=estimate, packed=packed, mixture=tuple(jax.tree.leaves(law)))
