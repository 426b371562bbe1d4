"""Separate posteriors of a table's columns, read as one."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from jaxregime.data.checks import observed_rows
from jaxregime.data.remarks import counted, listed, quoted
from jaxregime.errors import InputError
from jaxregime.fitting import storage
from jaxregime.fitting.new_rows import append_rows
from jaxregime.fitting.posterior import Posterior
from jaxregime.fitting.summary import Summary, describe_sample, summarize


def _side_by_side(name: str) -> Any:
    def read(self: "PosteriorByAsset") -> pd.DataFrame:
        return self._joined([getattr(posterior, name) for posterior in self._each])

    return property(read, doc=f"Each asset's `Posterior.{name}`, by date and asset.")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PosteriorByAsset(Mapping[Any, Posterior]):
    """A mapping from each asset to its `Posterior`. It knows nothing of how the assets move
    together, so forecasts are each posterior's own."""

    _each: tuple[Posterior, ...]

    volatility = _side_by_side("volatility")
    filtered_volatility = _side_by_side("filtered_volatility")
    jump_probability = _side_by_side("jump_probability")
    filtered_jump_probability = _side_by_side("filtered_jump_probability")
    jump_size = _side_by_side("jump_size")
    log_likelihoods = _side_by_side("log_likelihoods")

    def __getitem__(self, asset: Any) -> Posterior:
        if asset not in (assets := list(self)):
            raise KeyError(f"There is no asset {quoted(asset)}. Choose from {listed(assets)}.")
        return self._each[assets.index(asset)]

    def __iter__(self) -> Iterator[Any]:
        return (posterior.returns.columns[0] for posterior in self._each)

    def __len__(self) -> int:
        return len(self._each)

    @property
    def specification(self) -> Any:
        return self._each[0].specification

    @property
    def returns(self) -> pd.DataFrame:
        return pd.concat([posterior.returns for posterior in self._each], axis=1)

    @property
    def sample(self) -> pd.DataFrame:
        return pd.concat([posterior.sample for posterior in self._each], axis=1)

    @property
    def observations(self) -> int:
        return int(observed_rows(self.returns).sum())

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
        return max(posterior.max_rhat for posterior in self._each)

    @property
    def min_ess(self) -> float:
        return min(posterior.min_ess for posterior in self._each)

    @property
    def divergences(self) -> int:
        return sum(posterior.divergences for posterior in self._each)

    @property
    def converged(self) -> bool:
        return not self.cautions

    @property
    def cautions(self) -> list[str]:
        return [
            f"{quoted(asset)}: {text}" for asset, each in self.items() for text in each.cautions
        ]

    def volatility_band(self, coverage: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        lower, upper = zip(*(each.volatility_band(coverage) for each in self._each), strict=True)
        return self._joined(lower), self._joined(upper)

    def update(self, new_returns: Any) -> Self:
        new = append_rows(self.returns, new_returns).iloc[len(self.returns) :]
        return type(self)(tuple(each.update(new.iloc[:, [i]]) for i, each in enumerate(self._each)))

    def forecast(self, horizon: int = 1, *, cumulative: bool = True) -> NoReturn:
        raise InputError(
            "These assets were fitted apart, so they have no joint forecast. Pick one, as in "
            f"posterior[{next(iter(self))!r}].forecast(), or use fit_msvsij."
        )

    def predictive_checks(self, samples: int = 400, seed: int = 0) -> pd.DataFrame:
        return self._stacked(lambda each: each.predictive_checks(samples, seed))

    def moments_without_jumps(self) -> pd.DataFrame:
        return self._stacked(Posterior.moments_without_jumps)

    def one_sided_bounds(self, coverage: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda each: each.one_sided_bounds(coverage))

    def summary(self) -> Summary:
        """A row for each asset. `tables["estimates"]` has the intervals too."""
        table = self._stacked(lambda each: each.summary().tables["estimates"])
        cells = table["mean"].map("{:.3g}".format) + table["std"].map(" ({:.2g})".format)
        shape = len(self), len(table) // len(self)
        shown = pd.DataFrame(cells.to_numpy().reshape(shape), list(self), table.index.unique(0))
        facts = {
            "Sample": describe_sample(self.returns),
            "Largest R-hat": f"{self.max_rhat:.3f}",
            "Fewest effective samples": f"{self.min_ess:,.0f}",
            "Divergences": str(self.divergences),
            "Priors": self.specification.sampling.description,
        }
        notes = [
            *self.cautions,
            *self.specification.notes,
            "Means and standard deviations, a period, in the returns' units.",
        ]
        title = f"Posteriors of {self.specification.name}, asset by asset"
        return summarize(
            title, facts, shown.T if len(self) <= 5 else shown, notes, {"estimates": table}
        )

    plot, to_arviz, _repr_html_ = Posterior.plot, Posterior.to_arviz, Posterior._repr_html_

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `jaxregime.load` opens."""
        storage.save(self, path)

    def __repr__(self) -> str:
        return f"<PosteriorByAsset: {self.specification.name}; {counted(len(self), 'asset')}>"

    def _joined(self, each: Any) -> pd.DataFrame:
        name = each[0].name if each[0].ndim == 1 else each[0].columns.name
        joined = pd.DataFrame(pd.concat(each, axis=1))
        return joined.set_axis(self.returns.columns.rename(name), axis=1)

    def _stacked(self, table: Callable[[Posterior], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(map(table, self._each))
