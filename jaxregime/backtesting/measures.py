"""Annual measures of a run, alone and against a benchmark."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxregime.diagnostics import resampling
from jaxregime.diagnostics.resampling import Interval
from jaxregime.portfolio import performance

Value = float | np.ndarray
"""One figure, or one for each resample."""


class Books(NamedTuple):
    """Simple returns and turnover, with time last."""

    net: np.ndarray
    gross: np.ndarray
    turnover: np.ndarray
    cash: np.ndarray

    @property
    def excess(self) -> np.ndarray:
        return self.net - self.cash

    @property
    def ruined(self) -> bool:
        return not (self.net > -1).all()

    def rows(self, periods: np.ndarray | slice) -> "Books":
        return Books(*(series[periods] for series in self))


@dataclasses.dataclass(frozen=True)
class Measures:
    per_year: float
    risk_aversion: float

    def alone(self, books: Books) -> dict[str, Value]:
        """A ratio up to the day of ruin would flatter a ruined run, so it has none."""
        names = "excess_return", "volatility", "sharpe_ratio", "growth", "certainty_equivalent"
        names += "max_drawdown", "turnover", "costs"
        if books.ruined:
            whole = 1.0 if (books.net <= -1).any() else math.nan  # NaN once it is over
            values = [math.nan] * 3 + [-whole, -whole, whole] + [math.nan] * 2
            return dict(zip(names, values, strict=True))
        growth, equivalent = (
            np.expm1(self.per_year * performance.log_certainty_equivalent(books.net, aversion))
            for aversion in (1, self.risk_aversion)
        )
        values = (
            self.per_year * books.excess.mean(-1),
            self.per_year**0.5 * performance.volatility(books.excess),
            self.per_year**0.5 * performance.sharpe_ratio(books.excess),
            growth,
            equivalent,
            performance.drawdown(books.net).max(-1),
            self.per_year * books.turnover.mean(-1),
            self.per_year * (1 - (1 + books.net) / (1 + books.gross)).mean(-1),
        )
        return dict(zip(names, values, strict=True))

    def against(self, books: Books, benchmark: Books) -> dict[str, Value]:
        fee = cost = math.nan
        if not (books.ruined or benchmark.ruined):
            fee = performance.performance_fee(books.net, benchmark.net, self.risk_aversion)
            cost = performance.break_even_cost(
                books.gross, books.turnover, benchmark.gross, benchmark.turnover, self.risk_aversion
            )[()]
        return {"performance_fee": self.per_year * fee, "break_even_cost": cost}

    def differences(self, books: Books, benchmark: Books) -> dict[str, Value]:
        ours, theirs = self.alone(books), self.alone(benchmark)
        return {**{key: ours[key] - theirs[key] for key in ours}, **self.against(books, benchmark)}

    def intervals(
        self, books: Books, benchmark: Books, coverage: float, block: int, samples: int, seed: int
    ) -> dict[str, Interval]:
        """Both are resampled on the same dates, which keeps their correlation."""
        found = {name: float(x) for name, x in self.differences(books, benchmark).items()}
        if books.ruined or benchmark.ruined or len(books.net) < 4 * block:
            return {name: Interval(x, math.nan, math.nan, math.nan) for name, x in found.items()}

        def sharpe_error(ours: Books, theirs: Books) -> np.ndarray:
            error = resampling.sharpe_difference_error(ours.excess, theirs.excess, block)
            return self.per_year**0.5 * error

        batches = []
        for rows in resampling.resamples(len(books.net), block, samples, seed):
            pair = books.rows(rows), benchmark.rows(rows)
            batches.append(self.differences(*pair) | {"error": sharpe_error(*pair)})
        draws = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        intervals = {
            name: resampling.percentile_interval(x, draws[name], coverage)
            for name, x in found.items()
        }
        with np.errstate(divide="ignore", invalid="ignore"):
            pivots = (draws["sharpe_ratio"] - found["sharpe_ratio"]) / draws["error"]
        intervals["sharpe_ratio"] = resampling.studentized_interval(
            found["sharpe_ratio"], float(sharpe_error(books, benchmark)), pivots, coverage
        )
        return intervals
