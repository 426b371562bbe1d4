"""What a strategy is shown, and what it must answer."""

import dataclasses
from collections.abc import Callable
from typing import Protocol, Self, cast

import pandas as pd
from jaxtyping import PyTree

from jaxregime.data.arguments import Weights
from jaxregime.estimators.base import Estimator
from jaxregime.evaluation.refits import Refit, refit
from jaxregime.results.fit import Fit
from jaxregime.results.forecast import Forecast
from jaxregime.results.posterior import Posterior
from jaxregime.results.result import Result


@dataclasses.dataclass(frozen=True, eq=False)
class Past:
    """All that is known before a period starts. It shares no memory with later returns."""

    returns: pd.DataFrame
    """The log returns in the window, up to and including the period that has just ended."""
    holdings: pd.Series
    """The weights before trading, as the last period's returns left them."""
    risk_free: float
    """The log return of cash in the period that has just ended."""
    seed: int
    _elapsed: int
    """The number of periods so far, with those that a rolling window has dropped."""
    _capacity: int
    """The length that every window is padded to."""

    def _refit(self, estimator: Estimator, previous: Refit | None) -> Refit:
        seeded = estimator.with_seed(self.seed) if self.seed else estimator
        return refit(seeded, self.returns, self._elapsed, self._capacity, previous)

    def _column(self, position: int) -> Self:
        return dataclasses.replace(self, returns=self.returns.iloc[:, [position]])


class Strategy(Protocol):
    """Only `weights` is required. A strategy may also have

    - `fit(past, previous)`, called on each refit date. It returns the state, and is given the last
      one, or None at first. If it raises, the last state is kept.
    - `update(past, state)`, called on every other date, which returns the state after the last
      row of `past.returns`.
    - `risk_forecast(past, state)`, which returns the `Forecast` of the coming period that the
      backtest is to check. A state that is a fit or posterior of the past needs no such method.
    - `seeded = False`, if `past.seed` makes no difference to it, so that it is not repeated.
    """

    def weights(self, past: Past, state: PyTree) -> Weights:
        """The risky weights for the coming period. The rest of wealth is in cash."""
        ...


@dataclasses.dataclass(frozen=True)
class Hooks:
    """A strategy, with each part that it may leave out filled in."""

    weights: Callable[[Past, PyTree], Weights]
    fit: Callable[[Past, PyTree], PyTree] | None = None
    update: Callable[[Past, PyTree], PyTree] = lambda past, state: state
    risk_forecast: Callable[[Past, PyTree], Forecast | None] = lambda past, state: _own(past, state)
    seeded: bool = True
    looks_ahead: bool = False

    @classmethod
    def of(cls, strategy: object) -> Self:
        """Users' strategies share no base class, so their parts are looked up, here alone."""
        if not hasattr(strategy, "weights") and callable(strategy):
            return cls(lambda past, state: cast(Weights, strategy(past.returns)), seeded=False)
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(**{name: getattr(strategy, name) for name in names if hasattr(strategy, name)})


def _own(past: Past, state: object) -> Forecast | None:
    current = isinstance(state, Fit | Posterior) and state.returns[-1:].equals(past.returns[-1:])
    return state._next_period if current and isinstance(state, Result) else None
