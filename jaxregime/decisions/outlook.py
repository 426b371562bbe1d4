"""What a rule is shown: a forecast, with the rate on cash and any means of the user's own."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from jaxregime.data.arguments import needs_decimals, number
from jaxregime.decisions.limits import by_asset
from jaxregime.decisions.rates import Scale
from jaxregime.errors import InputError
from jaxregime.process.predictive import Scenarios
from jaxregime.results.forecast import Forecast
from jaxregime.results.result import Result

_RECENT = 500


@dataclasses.dataclass(frozen=True, eq=False)
class Outlook:
    forecast: Forecast
    history: pd.DataFrame | None
    """The returns that the forecast follows, if they are known."""
    risk_free: float = 0.0
    own_means: np.ndarray | None = None

    @classmethod
    def of(cls, source: object, risk_free: object = 0.0, means: object = None) -> Self:
        """From a forecast, or from a result, whose forecast is of the coming period."""
        if isinstance(source, Result):
            bare = cls(source._next_period, source.returns)
        elif isinstance(source, Forecast):
            bare = cls(source, source._returns)
        else:
            raise InputError(
                f"A rule takes a forecast, not a {type(source).__name__}. Pass fit.forecast(), or "
                "jaxregime.rules.normal_forecast(mean, cov)."
            )
        if means is not None:
            means = by_asset("means", means, bare.assets, None)
            bare.scale.check_means("means", means)
        if rate := number("risk_free", risk_free):
            bare.scale.check_interest(rate)
        return dataclasses.replace(bare, risk_free=rate, own_means=means)

    @property
    def assets(self) -> pd.Index:
        return self.forecast._assets

    @cached_property
    def cov(self) -> np.ndarray:
        cov = self.forecast.cov.to_numpy()
        if not (np.isfinite(cov).all() and np.isfinite(self.forecast.mean.to_numpy()).all()):
            raise InputError(
                "The forecast's mean or covariance is not finite. Look for a wrong number among "
                "the latest returns."
            )
        return cov

    @cached_property
    def mean(self) -> np.ndarray:
        return self.forecast.mean.to_numpy() if self.own_means is None else self.own_means

    @property
    def excess(self) -> np.ndarray:
        return self.mean - self.risk_free

    @property
    def shift(self) -> np.ndarray:
        """The user's means less the forecast's."""
        return self.mean - self.forecast.mean.to_numpy()

    @cached_property
    def scale(self) -> Scale:
        unit, forecast = 100.0 if self.forecast._in_percent else 1.0, self.forecast
        if self.history is None:
            return Scale(np.sqrt(np.diag(self.cov)), unit=unit)
        return Scale.of(
            self.history.iloc[-_RECENT:], forecast.horizon if forecast.cumulative else 1
        )

    def scenarios(self, count: int, seed: int) -> np.ndarray:
        """Equally likely returns. A forecast that is itself no more than `count` gives its own."""
        parts = self.forecast._parts
        own = [part.outcomes for part in parts if isinstance(part, Scenarios)]
        if len(own) == len(parts) and sum(map(len, own)) <= count:
            return np.concatenate(own) + self.shift
        return self.forecast.sample(count, seed).to_numpy() + self.shift

    def need_decimals(self, purpose: str) -> None:
        if self.forecast._in_percent:
            raise InputError(needs_decimals(purpose))
