"""The money that a book may lose, by revaluing every position in each of many scenarios."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxregime.results.forecast import Forecast
from jaxregime.results.result import Result

# Under Student's t a log return's exponential has no mean, and so a short has no shortfall.
MOST_RISE = 10.0
_MOST_SCENARIOS, _LEAST_SCENARIOS, _MOST_RETURNS = 2**16, 2**14, 2**23
_BATCHES = 16


class Tail(NamedTuple):
    """The value at risk and the expected shortfall, by level."""

    value_at_risk: np.ndarray
    expected_shortfall: np.ndarray
    errors: np.ndarray
    """The Monte Carlo standard errors of those two, by measure and level."""
    contributions: np.ndarray
    """The contributions to the expected shortfall, by level and asset."""
    mean_loss: float


@dataclasses.dataclass(frozen=True, eq=False)
class Outcomes:
    log_returns: np.ndarray
    """By scenario and asset."""
    exact: Forecast | None
    """The law of those log returns, where it has a closed form."""

    @classmethod
    def of(cls, forecast: Forecast, seed: int) -> Self:
        return cls(forecast.sample(_count(len(forecast._assets)), seed).to_numpy(), forecast)

    @classmethod
    def over(cls, result: Result, horizon: int, seed: int) -> Self:
        if horizon == 1:
            return cls.of(result._next_period, seed)
        from jaxregime.decisions.simulation import total_returns

        return cls(total_returns(result, horizon, _count(result.returns.shape[1]), seed), None)

    def tail(self, money: np.ndarray, levels: Sequence[float]) -> Tail:
        """The loss on the weighted log returns is nearly the loss in money, and is known exactly.
        So only the gap between the two is left to the simulation, as a control variate."""
        held, shares = np.flatnonzero(money), np.array(levels)
        returns = self.log_returns[:, held]
        losses = -money[held] * np.expm1(np.minimum(returns, math.log(MOST_RISE)))
        total = losses.sum(1)
        found = _measures(total, shares)
        if self.exact is not None and len(held):
            gross = np.abs(money).sum()
            known = gross * np.transpose([self.exact._losses(money / gross, x) for x in levels])
            if np.isfinite(known).all():
                found += known - _measures(-returns @ money[held], shares)
        contributions, worst = np.zeros((len(levels), len(money))), np.argsort(-total)
        for place, level in enumerate(levels):
            parts = losses[worst[: math.ceil(level * len(total))]].mean(0)
            left = found[0, 1, place] - parts.sum()
            contributions[place, held] = parts + left * np.abs(parts) / (np.abs(parts).sum() or 1)
        errors = found[1:].std(0, ddof=1) / _BATCHES**0.5
        return Tail(found[0, 0], found[0, 1], errors, contributions, float(total.mean()))


def _count(assets: int) -> int:
    return next(
        (n for n in (_MOST_SCENARIOS, _MOST_SCENARIOS // 2) if n * assets <= _MOST_RETURNS),
        _LEAST_SCENARIOS,
    )


def _measures(losses: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """By sample, measure and level. The first sample is all the losses; the rest are batches."""

    def of(samples: np.ndarray) -> np.ndarray:
        cuts = np.quantile(samples, 1 - levels, axis=1).T
        excess = np.maximum(samples[:, None] - cuts[..., None], 0).mean(2)
        return np.stack([cuts, cuts + excess / levels], axis=1)

    return np.concatenate([of(losses[None]), of(losses.reshape(_BATCHES, -1))])
