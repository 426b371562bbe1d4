"""Volatility timing on returns cleaned of their jumps (Hyde, Nguyen and Poon)."""

import dataclasses
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from jaxregime.backtesting import jump_dates
from jaxregime.backtesting.jump_dates import Detector, JumpDates, Replacement
from jaxregime.backtesting.past import Past
from jaxregime.backtesting.refits.search import Estimate
from jaxregime.backtesting.strategies.garch import Timing, VolatilityTiming
from jaxregime.backtesting.strategies.means import expected_returns
from jaxregime.errors import InputError
from jaxregime.fitting.gjr import Orders
from jaxregime.fitting.rules import MeanVariance, Rule


class State(TypedDict):
    detectors: list[Estimate | None]
    timing: Timing


@dataclasses.dataclass(frozen=True)
class JumpTiming:
    """As `VolatilityTiming`, but the covariance is fitted to, and filtered on, returns whose jumps
    have been cut back. Expected returns, and the books, use the real ones."""

    rule: Rule = dataclasses.field(default_factory=MeanVariance)
    _: dataclasses.KW_ONLY
    detector: Detector | JumpDates = "garji"
    """The model of `detect_jumps` to refit and filter for each asset. Or else that function's
    result, which is the paper's way: it knows the whole sample, and is labelled as look-ahead."""
    replacement: Replacement = "recent"
    """As in `JumpDates.cleaned`."""
    threshold: float | None = None
    """The least probability that counts as a jump: by default 0.5, or that result's own."""
    means: Any = "sample"
    orders: Orders = (1, 1, 1)
    diagonal: bool = True

    def __post_init__(self) -> None:
        jump_dates.check_detection("garji" if self.looks_ahead else self.detector, self._threshold)
        jump_dates.check_replacement(self.replacement)
        self._timing()

    @property
    def looks_ahead(self) -> bool:
        return isinstance(self.detector, JumpDates)

    @property
    def seeded(self) -> bool:
        return not self.looks_ahead

    def fit(self, past: Past, previous: State | None) -> State:
        detectors = []
        if isinstance(self.detector, str):
            climber = jump_dates.DETECTORS[self.detector]
            detectors = jump_dates.fit_columns(climber, past, previous and previous["detectors"])
        cleaned = self._cleaned(past, self._jumps(past, detectors))
        timing = self._timing().fit(cleaned, previous and previous["timing"])
        timing["means"] = expected_returns(self.means, past.returns)
        return State(detectors=detectors, timing=timing)

    def update(self, past: Past, state: State) -> State:
        x = past.returns.to_numpy()
        newest = np.zeros(x.shape, bool)
        newest[-1] = True
        # Filters are costly, and most returns would stay as they are even if they were jumps.
        matters = jump_dates.replace_jumps(x, newest, self.replacement)[-1] != x[-1]
        needed = [each if matters[i] else None for i, each in enumerate(state["detectors"])]
        newest &= self._jumps(past, needed)
        timing = self._timing().update(self._cleaned(past, newest), state["timing"])
        return {**state, "timing": timing}

    def weights(self, past: Past, state: State) -> pd.Series:
        return self._timing().weights(past, state["timing"])

    @property
    def _threshold(self) -> float:
        return (
            getattr(self.detector, "threshold", 0.5) if self.threshold is None else self.threshold
        )

    def _mixture(self, state: State) -> Any:
        return self._timing()._mixture(state["timing"])

    def _timing(self) -> VolatilityTiming:
        return VolatilityTiming(
            self.rule, means=self.means, orders=self.orders, diagonal=self.diagonal
        )

    def _jumps(self, past: Past, detectors: list[Estimate | None]) -> np.ndarray:
        if not isinstance(self.detector, JumpDates):
            return jump_dates.jump_probabilities(detectors, past, "filtered") >= self._threshold
        try:
            return (
                self.detector.probability.loc[past.returns.index, past.returns.columns].to_numpy()
                >= self._threshold
            )
        except KeyError:
            raise InputError("`detector` must hold the jumps of these dates and assets.") from None

    def _cleaned(self, past: Past, jumps: np.ndarray) -> Past:
        returns = past.returns
        x = jump_dates.replace_jumps(returns.to_numpy(), jumps, self.replacement)
        return dataclasses.replace(past, returns=pd.DataFrame(x, returns.index, returns.columns))
