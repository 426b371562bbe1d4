"""What is kept of many simulated paths."""

import dataclasses
import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data import arguments
from jaxregime.data.remarks import counted
from jaxregime.errors import InputError
from jaxregime.estimators.sizes import MAX_BYTES
from jaxregime.inference.monte_carlo import Experiment
from jaxregime.results.precision import in_float64
from jaxregime.results.summary import Summarized, Summary, summarize

PERCENT = arguments.needs_decimals("wealth")
_PROBABILITIES = 0.01, 0.05, 0.5, 0.95, 0.99
_LEAST_IN_TAIL = 10


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simulation(Summarized):
    """Moments by step, and a few numbers for each path. The paths themselves are not held."""

    _name: str
    _facts: dict[str, str]
    _assets: pd.Index
    _mean: np.ndarray
    _std: np.ndarray
    _by_path: dict[str, PyTree]
    _experiment: Experiment

    @property
    def mean(self) -> pd.DataFrame:
        """The mean of the log return up to each step, by step and asset."""
        return self._by_step(self._mean)

    @property
    def std(self) -> pd.DataFrame:
        """The standard deviation of the log return up to each step, by step and asset."""
        return self._by_step(self._std)

    @property
    def total_returns(self) -> pd.DataFrame:
        """The log return over all steps, by path and asset."""
        return pd.DataFrame(self._by_path["total"], self._numbers, self._assets, copy=True)

    @property
    def wealth(self) -> pd.Series:
        """The portfolio's value after the last step, from a start of 1, by path."""
        return self._of_portfolio("wealth")

    @property
    def drawdown(self) -> pd.Series:
        """The portfolio's largest fall from a peak, as a share of that peak, by path."""
        return self._of_portfolio("drawdown")

    @property
    def statistic(self) -> PyTree:
        """What the `statistic` of `simulate` gave, with the paths along a first axis."""
        if "statistic" not in self._by_path:
            raise InputError("Nothing else was kept of the paths. Pass `statistic` to simulate.")
        return self._by_path["statistic"]

    def quantiles(self, probabilities: float | Sequence[float] = _PROBABILITIES) -> pd.DataFrame:
        """The quantiles of each asset's total log return, and of the portfolio's wealth and
        drawdown."""
        probabilities = [
            arguments.number("probabilities", x, above=0, below=1) for x in np.ravel(probabilities)
        ]
        labels, columns = self._outcomes()
        return pd.DataFrame([np.quantile(x, probabilities) for x in columns], labels, probabilities)

    def value_at_risk(self, level: float = 0.01) -> float:
        """The share of wealth whose loss by the last step is exceeded with probability `level`."""
        return float(1 - np.quantile(self.wealth, self._tail(level)))

    def expected_shortfall(self, level: float = 0.01) -> float:
        """The mean share of wealth that is lost in the worst `level` of paths."""
        worst = round(self._tail(level) * len(self._numbers))
        return float(1 - np.partition(self.wealth, worst - 1)[:worst].mean())

    @in_float64
    def paths(self, count: int = 100) -> np.ndarray:
        """The returns of the first `count` paths, drawn again, by (path, step, asset)."""
        count = min(arguments.whole_number("count", count, 1, 2**31 - 1), len(self._numbers))
        check_kept(count * self._mean.size)
        return self._experiment.run(count, statistic=_whole).by_path["statistic"][0]

    def summary(self) -> Summary:
        labels, columns = self._outcomes()
        rows = [(x.mean(), x.std(ddof=1)) for x in columns]
        moments = pd.DataFrame(rows, labels, ["mean", "std"])
        table = pd.concat([moments, self.quantiles().rename(columns="{:.0%}".format)], axis=1)
        paths = len(self._numbers)
        facts = {"Paths": f"{paths:,} of {counted(len(self._mean), 'step')}", **self._facts}
        notes = [
            "An asset's row is its log return over all steps. The standard error of a mean is "
            f"its std divided by {math.sqrt(paths):,.0f}."
        ]
        if "wealth" not in self._by_path:
            del facts["Portfolio"]
            notes.append(PERCENT)
        if "Posterior draws" in facts:
            notes.append("Using few of the posterior's draws adds to that error.")
        else:
            notes.append("The parameters are taken as known, so the spread is understated.")
        shown = table.map("{:.4f}".format)
        return summarize(f"Simulation of {self._name}", facts, shown, notes, {"outcomes": table})

    def __repr__(self) -> str:
        size = f"{len(self._numbers):,} paths of {counted(len(self._mean), 'step')}"
        return f"<Simulation: {self._name}; {size}>"

    @property
    def _numbers(self) -> pd.Index:
        return pd.RangeIndex(len(self._by_path["total"]), name="path")

    def _by_step(self, values: np.ndarray) -> pd.DataFrame:
        steps = pd.RangeIndex(1, len(values) + 1, name="step")
        return pd.DataFrame(values, steps, self._assets, copy=True)

    def _of_portfolio(self, name: str) -> pd.Series:
        if name not in self._by_path:
            raise InputError(PERCENT)
        return pd.Series(self._by_path[name], self._numbers, name=name, copy=True)

    def _outcomes(self) -> tuple[list[Hashable], list[np.ndarray]]:
        held = [name for name in ("wealth", "drawdown") if name in self._by_path]
        labels = [*self._assets, *(f"portfolio {name}" for name in held)]
        return labels, [*self._by_path["total"].T, *(self._by_path[name] for name in held)]

    def _tail(self, level: float) -> float:
        level = arguments.tail_level(level)
        if len(self._numbers) < (needed := round(_LEAST_IN_TAIL / level)):
            raise InputError(
                f"A tail of {level:g} takes at least {needed:,} paths, and there are "
                f"{len(self._numbers):,}. Raise `paths`."
            )
        return level


def check_kept(floats: int) -> None:
    if 8 * floats > MAX_BYTES:
        raise InputError(
            f"What is kept of these paths would take {8 * floats / 1e9:,.1f} GB; the limit is "
            f"{MAX_BYTES / 1e9:g}. Use fewer paths, in several calls with different seeds."
        )


def _whole(returns: Array) -> Array:
    return returns
