"""What a strategy is shown, and what it must answer."""

import dataclasses
from collections.abc import Callable
from typing import Protocol, Self, cast

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.data.arguments import Weights
from jaxregime.data.remarks import counted, quoted, when
from jaxregime.decisions.limits import by_asset, places
from jaxregime.errors import DataWarning, warn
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
    """The log returns in the window, up to the period that has just ended, less any `delay`. The
    columns are the assets that can be held now, with NaN where one had no price."""
    holdings: pd.Series
    """The weights before trading, as the last period's returns left them."""
    risk_free: float
    """The log return of cash in the period that has just ended."""
    seed: int
    """The seed for any random numbers that the strategy needs."""
    _elapsed: int
    """The number of periods so far, with those that a rolling window has dropped."""
    _capacity: int
    """The length that every window is padded to."""
    _: dataclasses.KW_ONLY
    tradable: pd.Series = None  # pyright: ignore[reportAssignmentType]
    """Whether each asset can be bought or sold now. One that cannot stays as it is held."""
    cost: float = 0.0
    """The cost of trading, as a share of the value traded."""
    _assets: pd.Index | None = None
    """All the assets of the backtest, by which a user names bounds and costs."""
    _opening: bool = False
    """Whether this is the first trade."""

    def __post_init__(self) -> None:
        if self.tradable is None:
            object.__setattr__(self, "tradable", pd.Series(True, self.returns.columns))

    def _refit(self, estimator: Estimator, previous: Refit | None) -> Refit:
        seeded = estimator.with_seed(self.seed) if self.seed else estimator
        returns = self.returns if estimator.takes_gaps else self._complete(say=True).returns
        return refit(seeded, returns, self._elapsed, self._capacity, previous)

    def _complete(self, say: bool = False) -> Self:
        """The past for a model that takes no gaps: from the last listing on, with zero for a closed
        market."""
        present = self.returns.notna().to_numpy()
        if present.all():
            return self
        listings = present.argmax(0)
        returns = self.returns.iloc[listings.max() :].fillna(0.0)
        if say and listings.max() > max(listings.min() + 5, 0.02 * len(present)):
            warn(
                f"This strategy takes no gaps, so it learns only from the "
                f"{counted(len(returns), 'period')} since "
                f"{quoted(returns.columns[listings.argmax()])} listed on {when(returns.index[0])}. "
                "Raise `min_history`, or use the regime DCC, which keeps the rest.",
                DataWarning,
            )
        return dataclasses.replace(self, returns=returns)

    def _by_asset(self, name: str, values: object) -> np.ndarray:
        """From a number for each asset of the backtest, those of the assets here."""
        every = self.returns.columns if self._assets is None else self._assets
        return by_asset(name, values, every, None)[places(every, self.returns.columns)]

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
    - `takes_all_assets = True`, to be shown every column, listed or not. Otherwise it sees those
      that can be held, and is fitted afresh, with no `previous`, whenever they change.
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
    takes_all_assets: bool = False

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
