"""Volatility timing on returns cleaned of their jumps (Hyde, Nguyen and Poon)."""

import dataclasses
from typing import TypedDict

import numpy as np
import pandas as pd

from jaxregime.backtesting import jump_dates
from jaxregime.backtesting.detectors import DETECTORS
from jaxregime.backtesting.jump_dates import Detector, JumpDates, Replacement
from jaxregime.backtesting.past import Past
from jaxregime.backtesting.strategies.forecasting import Timing, VolatilityTiming
from jaxregime.backtesting.strategies.means import expected_returns
from jaxregime.data.arguments import Weights
from jaxregime.decisions.rules import MeanVariance, Rule
from jaxregime.errors import InputError
from jaxregime.estimators.garch import Orders
from jaxregime.evaluation.refits import Refit, observe
from jaxregime.results.forecast import Forecast


class State(TypedDict):
    detectors: list[Refit | None]
    timing: Timing


@dataclasses.dataclass(frozen=True)
class JumpTiming:
    """As `VolatilityTiming`, but the covariance is fitted to, and filtered on, returns whose jumps
    have been cut back. Expected returns, and the books, use the real ones."""

    rule: Rule = dataclasses.field(default_factory=MeanVariance)
    """The rule that turns each forecast into weights, such as one of `jaxregime.rules`."""
    _: dataclasses.KW_ONLY
    detector: Detector | JumpDates = "garji"
    """The model of `detect_jumps` to refit and filter for each asset. Or else that function's
    result, which is the paper's way: it knows the whole sample, and is labelled as look-ahead."""
    replacement: Replacement = "recent"
    """How a jump is cut back, as in `JumpDates.cleaned`."""
    threshold: float | None = None
    """The least probability that counts as a jump: by default 0.5, or that result's own."""
    means: str | Weights = "sample"
    """The expected returns, as in `StaticMeanVariance`."""
    orders: Orders = (1, 1, 1)
    """The numbers of lags in the correlation's equation, as in `fit_dcc`."""
    diagonal: bool = True
    """Whether each asset has its own weights in that equation."""

    def __post_init__(self) -> None:
        jump_dates.check_detection("garji" if self.looks_ahead else self.detector, self._threshold)
        jump_dates.check_replacement(self.replacement)
        self._timing()

    @property
    def looks_ahead(self) -> bool:
        """Whether the jumps were dated with knowledge of the whole sample."""
        return isinstance(self.detector, JumpDates)

    @property
    def seeded(self) -> bool:
        """Whether the backtest's seed makes a difference to the strategy."""
        return not self.looks_ahead

    def fit(self, past: Past, previous: State | None) -> State:
        """Fit the detectors and then the covariance to the past, and return the strategy's
        state."""
        detectors, past = [], past._complete(say=True)
        if isinstance(self.detector, str):
            estimator = DETECTORS[self.detector]
            detectors = jump_dates.fit_columns(estimator, past, previous and previous["detectors"])
        cleaned = self._cleaned(past, self._jumps(past, detectors))
        timing = self._timing().fit(cleaned, previous and previous["timing"])
        timing["means"] = expected_returns(self.means, past)
        return State(detectors=detectors, timing=timing)

    def update(self, past: Past, state: State) -> State:
        """The state once the newest row has been cleaned of any jumps, and filtered."""
        x = (past := past._complete()).returns.to_numpy()
        newest = np.zeros(x.shape, bool)
        newest[-1] = True
        # Filters are costly, and most returns would stay as they are even if they were jumps.
        matters = jump_dates.replace_jumps(x, newest, self.replacement)[-1] != x[-1]
        needed = [each if matters[i] else None for i, each in enumerate(state["detectors"])]
        newest &= self._jumps(past, needed)
        timing = observe(state["timing"], self._cleaned(past, newest).returns.iloc[-1:])
        return {**state, "timing": timing}

    def weights(self, past: Past, state: State) -> pd.Series:
        """The risky weights for the coming period."""
        return self._timing().weights(past, state["timing"])

    def risk_forecast(self, past: Past, state: State) -> Forecast:
        """The forecast of the coming period from the cleaned returns, which the backtest checks."""
        return state["timing"]["result"]._next_period

    @property
    def _threshold(self) -> float:
        usual = self.detector.threshold if isinstance(self.detector, JumpDates) else 0.5
        return usual if self.threshold is None else self.threshold

    def _timing(self) -> VolatilityTiming:
        return VolatilityTiming(
            self.rule, means=self.means, orders=self.orders, diagonal=self.diagonal
        )

    def _jumps(self, past: Past, detectors: list[Refit | None]) -> np.ndarray:
        if not isinstance(self.detector, JumpDates):
            return jump_dates.jump_probabilities(detectors, past, "filtered") >= self._threshold
        try:
            known = self.detector.probability.loc[past.returns.index, past.returns.columns]
        except KeyError:
            raise InputError("`detector` must hold the jumps of these dates and assets.") from None
        return known.to_numpy() >= self._threshold

    def _cleaned(self, past: Past, jumps: np.ndarray) -> Past:
        returns = past.returns
        x = jump_dates.replace_jumps(returns.to_numpy(), jumps, self.replacement)
        return dataclasses.replace(past, returns=pd.DataFrame(x, returns.index, returns.columns))
