"""Where a trade starts, what it costs and what it must respect, as part of a convex program."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from jaxregime.errors import InputError
from jaxregime.portfolio.conic import Outcome, Program

# An interior-point method stops just short of each kink. A trade below this is that gap.
_DUST = 1e-6
_SLACK = 1e-5


class ConflictError(InputError):
    """Limits that cannot all hold."""


class UnboundedError(InputError):
    """Larger positions are always better."""


class Limit(NamedTuple):
    """low ≤ rows · weights ≤ high. An end may be infinite."""

    name: str
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def on_sum(cls, name: str, members: np.ndarray, low: float, high: float) -> Self:
        return cls(name, members[None].astype(float), np.array([low]), np.array([high]))

    def excess(self, weights: np.ndarray) -> float:
        values = self.rows @ weights
        return float(np.maximum(self.low - values, values - self.high).max(initial=0))


class Choice(NamedTuple):
    weights: np.ndarray
    status: Outcome = "optimal"


@dataclasses.dataclass(frozen=True, eq=False)
class Mandate:
    holdings: np.ndarray
    cost: np.ndarray
    """The cost of trading each asset, in the units of one period's return."""
    fixed: np.ndarray
    """The weight of each asset that cannot be chosen, and NaN for the others."""
    low: np.ndarray
    high: np.ndarray
    """With `low`, the bounds on each asset whose weight can be chosen."""
    sums: tuple[Limit, ...] = ()
    max_gross: float | None = None
    max_turnover: float | None = None

    @property
    def free(self) -> np.ndarray:
        return np.isnan(self.fixed)

    def without_costs(self) -> Self:
        return dataclasses.replace(self, cost=np.zeros_like(self.cost))

    def pose(self, unit: float) -> tuple[Program, np.ndarray]:
        """A program with the limits and the costs, and its variables for the weights. Its objective
        is measured in `unit`, which should bring it near 1."""
        program = Program()
        weights = program.variables(len(self.holdings))
        for name, rows, low, high in self._limits():
            equal = low == high
            lower, upper = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
            program.require("zero", -low[equal], (weights, rows[equal]), name=name)
            program.require("nonnegative", -low[lower], (weights, rows[lower]), name=name)
            program.require("nonnegative", high[upper], (weights, -rows[upper]), name=name)

        def cap(name: str, sizes: np.ndarray, most: float | None) -> None:
            if most is not None:
                total = sizes, -np.ones((1, len(sizes)))
                program.require("nonnegative", most, total, name=f"`{name}` of {most:g}")

        if self.max_gross is not None:
            cap("max_gross", program.distance(weights, np.zeros(len(weights))), self.max_gross)
        counted = (self.cost > 0) | (self.max_turnover is not None)
        traded = program.distance(weights[counted], self.holdings[counted])
        program.charge(traded, self.cost[counted] / unit)
        cap("max_turnover", traded, self.max_turnover)
        return program, weights

    def choose(self, program: Program) -> Choice:
        """Solve a program from `pose`. The weights are finite and within the limits."""
        return self.accept(program, *program.solve())

    def accept(self, program: Program, solution: np.ndarray, status: Outcome) -> Choice:
        weights = solution[: len(self.holdings)]
        if status in ("optimal", "inaccurate") and self.allows(weights):
            return Choice(self._tidied(weights), status)
        if names := program.conflict():
            raise ConflictError(
                f"These limits cannot all hold: {'; '.join(names)}. Relax one of them."
            )
        if status == "unbounded":
            raise UnboundedError(
                "No weights are best, since some mix of long and short positions seems to gain at "
                "no risk. Set `bounds` or `max_gross`, or leave out assets that copy others."
            )
        raise InputError(
            "The solver found no weights within the limits, which may only just conflict. Relax "
            "the tightest of them, and leave out assets that copy others."
        )

    def allows(self, weights: np.ndarray, slack: float = _SLACK) -> bool:
        caps = (weights, self.max_gross), (weights - self.holdings, self.max_turnover)
        excesses = [np.abs(x).sum() - most for x, most in caps if most is not None]
        excesses += [limit.excess(weights) for limit in self._limits()]
        return bool(np.isfinite(weights).all() and max(excesses) <= slack)

    def _limits(self) -> list[Limit]:
        each, free, held = np.eye(len(self.holdings)), self.free, self.fixed[~self.free]
        low, high, none = self.low[free], self.high[free], np.full(free.sum(), np.inf)
        floor = "lower `bounds`" if low.any() else "ban on short sales"
        return [
            Limit("the assets that cannot be traded", each[~free], held, held),
            Limit(f"the {floor}", each[free], low, none),
            Limit("the upper `bounds`", each[free], -none, high),
            *self.sums,
        ]

    def _tidied(self, found: np.ndarray) -> np.ndarray:
        """Weights that are at a holding, a bound or zero but for the solver's gap, put there."""
        weights, settled = np.where(self.free, found, self.fixed), ~self.free
        for kink in (self.holdings, np.zeros_like(found), self.low, self.high):
            near = ~settled & (np.abs(found - kink) < _DUST)
            weights, settled = np.where(near, kink, weights), settled | near
        # The rest take up the difference, which keeps the sum.
        return weights + ~settled * (found.sum() - weights.sum()) / max((~settled).sum(), 1)
