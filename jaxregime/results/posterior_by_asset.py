"""Separate posteriors of a table's columns, read as one."""

import dataclasses
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import NoReturn, Self

import numpy as np
import pandas as pd

from jaxregime.data.remarks import counted, listed, quoted
from jaxregime.errors import InputError
from jaxregime.results.history import ByName
from jaxregime.results.posterior import BayesianSpecification, Posterior, chain_facts
from jaxregime.results.result import Result, View, name_columns
from jaxregime.results.summary import Summary, describe_sample, summarize


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PosteriorByAsset(Result, Mapping[Hashable, Posterior]):
    """A mapping from each asset to its `Posterior`. It knows nothing of how the assets move
    together, so it has no joint forecast. Each asset's posterior has its own."""

    _each: tuple[Posterior, ...]

    def __getitem__(self, asset: Hashable) -> Posterior:
        if asset not in (assets := list(self)):
            raise KeyError(f"There is no asset {quoted(asset)}. Choose from {listed(assets)}.")
        return self._each[assets.index(asset)]

    def __iter__(self) -> Iterator[Hashable]:
        return (posterior.returns.columns[0] for posterior in self._each)

    def __len__(self) -> int:
        return len(self._each)

    @property
    def specification(self) -> BayesianSpecification:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._each[0].specification

    @property
    def returns(self) -> pd.DataFrame:  # pyright: ignore[reportIncompatibleVariableOverride]
        return pd.concat([posterior.returns for posterior in self._each], axis=1)

    @property
    def sample(self) -> pd.DataFrame:
        return pd.concat([posterior.sample for posterior in self._each], axis=1)

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter by (chain, draw, asset)."""
        each = [posterior.draws for posterior in self._each]
        return {name: np.stack([draws[name] for draws in each], axis=-1) for name in each[0]}

    @property
    def divergent(self) -> np.ndarray:
        """Whether any asset's trajectory diverged, by (chain, draw)."""
        return np.logical_or.reduce([posterior.divergent for posterior in self._each])

    @property
    def max_rhat(self) -> float:
        """The largest rank-normalised split R-hat of any parameter of any asset."""
        return max(posterior.max_rhat for posterior in self._each)

    @property
    def min_ess(self) -> float:
        """The smallest bulk effective sample size of any parameter of any asset."""
        return min(posterior.min_ess for posterior in self._each)

    @property
    def divergences(self) -> int:
        """The number of draws whose trajectory diverged, summed over the assets."""
        return sum(posterior.divergences for posterior in self._each)

    @property
    def cautions(self) -> list[str]:
        return [
            f"{quoted(asset)}: {text}" for asset, each in self.items() for text in each.cautions
        ]

    @property
    def log_likelihoods(self) -> pd.DataFrame:  # pyright: ignore[reportIncompatibleMethodOverride]
        """The log of each period's forecast density, by date and asset."""
        return self._joined([each.log_likelihoods for each in self._each])

    @property
    def belief(self) -> pd.Series:
        return self._each[0].belief

    def volatility_band(self, coverage: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and upper ends of a credible interval for `volatility`, by date and asset."""
        lower, upper = zip(*(each.volatility_band(coverage) for each in self._each), strict=True)
        return self._joined(lower), self._joined(upper)

    def forecast(self, horizon: int = 1, *, cumulative: bool = True) -> NoReturn:
        """Always raises `InputError`. Use one asset's posterior, as in
        `posterior[asset].forecast()`."""
        raise InputError(
            "These assets were fitted apart, so they have no joint forecast. Pick one, as in "
            f"posterior[{next(iter(self))!r}].forecast(), or use fit_msvsij."
        )

    def predictive_checks(self, samples: int = 400, seed: int = 0) -> pd.DataFrame:
        """The table of `Posterior.predictive_checks` for each asset, one below another."""
        return self._stacked(lambda each: each.predictive_checks(samples, seed))

    def moments_without_jumps(self) -> pd.DataFrame:
        """The table of `Posterior.moments_without_jumps` for each asset, one below another."""
        return self._stacked(Posterior.moments_without_jumps)

    def one_sided_bounds(self, coverage: float = 0.95) -> pd.DataFrame:
        """The table of `Posterior.one_sided_bounds` for each asset, one below another."""
        return self._stacked(lambda each: each.one_sided_bounds(coverage))

    def summary(self) -> Summary:
        """A row for each asset. `tables["estimates"]` has the intervals too."""
        table = self._stacked(lambda each: each.summary().tables["estimates"])
        cells = table["mean"].map("{:.3g}".format) + table["std"].map(" ({:.2g})".format)
        shape = len(self), len(table) // len(self)
        shown = pd.DataFrame(cells.to_numpy().reshape(shape), list(self), table.index.unique(0))
        facts = {
            "Sample": describe_sample(self.returns),
            **chain_facts(self.max_rhat, self.min_ess, self.divergences),
            **self.specification._facts,
        }
        notes = [*self.cautions, *self.specification.notes]
        notes.append("Means and standard deviations, per period and in the returns' units.")
        title = f"Posteriors of {self.specification.name}, asset by asset"
        shown = shown.T if len(self) <= 5 else shown
        return summarize(title, facts, shown, notes, {"estimates": table})

    to_arviz = Posterior.to_arviz

    def __repr__(self) -> str:
        return f"<PosteriorByAsset: {self.specification.name}; {counted(len(self), 'asset')}>"

    def _models(self, most: int | None = None) -> NoReturn:
        raise InputError(f"These were fitted apart. Pick one of its entries: {listed(self)}.")

    def _with_returns(self, returns: pd.DataFrame) -> Self:
        return type(self)(tuple(x._seeing(returns.iloc[:, [i]]) for i, x in enumerate(self._each)))

    @property
    def _smoothed(self) -> ByName:
        return self._each[0]._smoothed  # for its names alone

    def _series(self, view: View, name: str) -> pd.DataFrame:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self._joined([each._series(view, name) for each in self._each])

    def _table(self, view: View, name: str) -> pd.DataFrame:
        return self._joined([each._table(view, name) for each in self._each])

    def _joined(self, each: Sequence[pd.Series | pd.DataFrame]) -> pd.DataFrame:
        name = each[0].name if isinstance(each[0], pd.Series) else each[0].columns.name
        joined = pd.DataFrame(np.column_stack(each), each[0].index, self.returns.columns)
        return name_columns(joined, str(name))

    def _stacked(self, table: Callable[[Posterior], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(map(table, self._each))
