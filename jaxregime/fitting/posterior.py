"""The result of every Bayesian fit."""

import dataclasses
import os
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxregime.fitting import storage
from jaxregime.fitting.forecast import Forecast, forecast
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.specification import Specification
from jaxregime.fitting.summary import Summary, describe_sample, path_name, summarize

# Results by date, and forecasts, average over this many draws.
_THINNED = 100
_RHAT_LIMIT = 1.05
_ESS_LIMIT = 100


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of a model's parameters, with the returns that they are conditioned on."""

    specification: Specification
    models: Any
    """One pure model, whose every field has two more leading axes: (chain, draw)."""
    divergent: np.ndarray
    """Whether each draw's trajectory diverged, by (chain, draw)."""
    returns: pd.DataFrame

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter by (chain, draw, ...), in the units of the returns."""
        return {path_name(path): leaf for path, leaf in jax.tree.leaves_with_path(self.models)}

    @property
    def max_rhat(self) -> float:
        """The largest rank-normalised split R-hat of any parameter."""
        return float(self._mixing[0].max())

    @property
    def min_ess(self) -> float:
        """The smallest bulk effective sample size of any parameter."""
        return float(self._mixing[1].min())

    @property
    def divergences(self) -> int:
        return int(self.divergent.sum())

    @property
    def converged(self) -> bool:
        return not self.cautions

    @property
    def cautions(self) -> list[str]:
        """Why the draws cannot be trusted, if so, and what to try."""
        checks = {
            f"The chains disagree (R-hat {self.max_rhat:.2f}). Raise `warmup` and `draws`; if that "
            "fails, the posterior has several modes, so try a smaller model.": self.max_rhat
            < _RHAT_LIMIT,
            f"Some parameter has only {self.min_ess:.0f} effective samples. Raise `draws`.": (
                self.min_ess >= _ESS_LIMIT
            ),
            f"{self.divergences} trajectories diverged, so the draws may be biased. Raise "
            "`warmup`, or try a smaller model.": not self.divergences,
        }
        return [advice for advice, passed in checks.items() if not passed]

    @cached_property
    def smoothed(self) -> pd.DataFrame:
        """Regime probabilities by date, from the whole sample."""
        probs = self._average(lambda model, x: model.smooth(x).probs)
        return pd.DataFrame(probs, self.returns.index).rename_axis(columns="regime (smoothed)")

    @cached_property
    def jump_probability(self) -> pd.Series:
        """The smoothed probability of at least one jump, by date."""
        probability = self._average(lambda model, x: model.smoothed_jumps(x).probability)
        return pd.Series(probability, self.returns.index, name="smoothed jump probability")

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """The smoothed mean of each asset's standard deviation, by date."""
        std = self._average(lambda model, x: model.smooth(x).probs @ model.regime_moments().std)
        columns = self.returns.columns.rename("smoothed volatility")
        return pd.DataFrame(std, self.returns.index, columns)

    def forecast(self, horizon: int = 1, *, cumulative: bool = True) -> Forecast:
        """As `Fit.forecast`, with the uncertainty about the parameters included."""
        return forecast(self._thinned(), self.returns, horizon, cumulative)

    def summary(self) -> Summary:
        def statistics(model: Any) -> list[tuple[tuple[str, Any], Any]]:
            rows = self.specification.statistics(model, self.returns)
            return [
                ((row, column), x) for row, cells in rows.items() for column, x in cells.items()
            ]

        labels = [label for label, _ in in_float64(statistics)(self._thinned()[0])]
        every = jax.jit(jax.vmap(lambda model: [x for _, x in statistics(model)]))
        values = np.array(in_float64(every)(self._pooled()))
        columns = (
            values.mean(1),
            values.std(1, ddof=1),
            *np.quantile(values, [0.025, 0.975], axis=1),
        )
        table = pd.DataFrame(
            np.transpose(columns),
            pd.MultiIndex.from_tuples(labels),
            ["mean", "std", "2.5%", "97.5%"],
        )
        facts = {
            "Sample": describe_sample(self.returns),
            "Draws": "{} chains of {:,}".format(*self.divergent.shape),
            "Largest R-hat": f"{self.max_rhat:.3f}",
            "Fewest effective samples": f"{self.min_ess:,.0f}",
            "Divergences": str(self.divergences),
        }
        title, shown = f"Posterior of {self.specification.name}", table.map("{:.4g}".format)
        return summarize(title, facts, shown, self.cautions, {"estimates": table})

    def to_arviz(self) -> Any:
        """The draws and divergences, for ArviZ (`pip install "jaxregime[arviz]"`)."""
        import arviz  # pyright: ignore[reportMissingImports]

        groups: Any = {"posterior": self.draws, "sample_stats": {"diverging": self.divergent}}
        build: Any = arviz.from_dict
        return build(**groups) if arviz.__version__.startswith("0.") else build(groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `jaxregime.load` opens."""
        storage.save(self, path)

    def __repr__(self) -> str:
        return f"<Posterior: {self.specification.name}; {self.divergent.size:,} draws>"

    @cached_property
    @in_float64
    def _mixing(self) -> tuple[Any, Any]:
        from jaxregime.inference.nuts import mixing

        columns = [draws.reshape(*self.divergent.shape, -1) for draws in self.draws.values()]
        draws = np.concatenate(columns, axis=2)
        varies = np.ptp(draws, axis=(0, 1)) > 0
        return mixing(draws[..., varies]) if varies.any() else (np.array(np.inf), np.array(0))

    def _pooled(self) -> Any:
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self.models)

    def _thinned(self) -> list[Any]:
        pooled, size = self._pooled(), self.divergent.size
        chosen = np.linspace(0, size - 1, min(_THINNED, size)).round().astype(int)
        return [jax.tree.map(lambda leaf, i=i: leaf[i], pooled) for i in chosen]

    @in_float64
    def _average(self, function: Callable[[Any, np.ndarray], Any]) -> np.ndarray:
        models, x = self._thinned(), self.returns.to_numpy()
        return np.asarray(sum(np.asarray(function(model, x)) for model in models)) / len(models)
