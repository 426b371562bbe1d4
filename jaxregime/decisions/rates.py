"""Catching an annual figure, or a percentage, that was given for a rate per period or a cost."""

import dataclasses
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.data.calendar import period_name, periods_per_year
from jaxregime.data.checks import looks_like_percent
from jaxregime.data.remarks import counted
from jaxregime.errors import DataWarning, InputError, warn

# The highest believable annual figures. Cash has seldom paid more, nor a portfolio aimed higher.
_MOST_INTEREST, _MOST_MEAN, _MOST_VOLATILITY = 0.15, 0.5, 0.3
_MOST_COST = 0.02


@dataclasses.dataclass(frozen=True)
class Scale:
    """What a period is like. Without dates, only the size of the returns tells how long it is."""

    std: np.ndarray
    """The standard deviation of each asset's return."""
    per_year: float | None = None
    period: str = "period"
    unit: float = 1.0
    """100 for returns in percent."""

    @classmethod
    def of(cls, returns: pd.DataFrame, horizon: int = 1) -> Self:
        per_year, name = periods_per_year(returns.index), period_name(returns.index)
        return cls(
            horizon**0.5 * np.nan_to_num(returns.std(ddof=0).to_numpy()),
            per_year and per_year / horizon,
            name if horizon == 1 else f"span of {counted(horizon, name)}",
            100.0 if looks_like_percent(returns) else 1.0,
        )

    def check_interest(self, rates: ArrayLike) -> None:
        sizes = np.abs(rates) / self.unit
        typical = float(sizes.mean())
        if sizes.max() >= 0.5 and (self.per_year or sizes.max() * self.unit > self._usual_std):
            raise InputError(self._advice("risk_free", float(np.abs(rates).max())))
        undated = typical > 0.0075 and typical * self.unit > 0.4 * self._usual_std
        if typical * self.per_year > _MOST_INTEREST if self.per_year else undated:
            warn(self._advice("risk_free", typical * self.unit), DataWarning)

    def check_means(self, name: str, means: ArrayLike) -> None:
        typical = float(np.median(np.abs(means)))
        undated = typical > 1.5 * self._usual_std
        if typical / self.unit * self.per_year > _MOST_MEAN if self.per_year else undated:
            warn(self._advice(name, typical), DataWarning)

    def check_volatility(self, target: float) -> None:
        if not self.per_year:
            if target > 3 * self.std.max():
                warn(self._advice("target", target, 0.5), DataWarning)
        elif target > max(_MOST_VOLATILITY * self.unit / self.per_year**0.5, 1.5 * self._usual_std):
            warn(self._advice("target", target, 0.5), DataWarning)

    @property
    def _usual_std(self) -> float:
        return float(np.median(self.std[self.std > 0])) if self.std.any() else np.inf

    def _advice(self, name: str, value: float, power: float = 1.0) -> str:
        root, said = "the square root of " * (power < 1), f"`{name}` is a rate per {self.period}"
        percent = ", and a percentage by 100" * (self.unit == 1)
        if not self.per_year:
            return (
                f"{said}, but {value:g} is large beside returns that move by about "
                f"{self._usual_std:.2g}. Divide an annual rate by {root}the periods in a year"
                f"{percent}."
            )
        return (
            f"{said}, so {value:g} means {value / self.unit * self.per_year**power:,.0%} a year. "
            f"Divide an annual rate by {root}{self.per_year:g}{percent}."
        )


def check_costs(costs: ArrayLike, most: float = 1.0) -> None:
    """`most` is the largest that the caller can work with."""
    if (least := float(np.min(costs))) < 0:
        raise InputError(f"`cost` must be at least 0, not {least:g}.")
    largest = float(np.max(costs))
    advice = (
        f"`cost` is a decimal share of the value traded, so {largest:g} means {largest:,.0%}. "
        "Write 0.001 for 0.1%, which is 10 basis points."
    )
    if largest > most:
        raise InputError(advice)
    if largest > _MOST_COST:
        warn(advice, DataWarning)
