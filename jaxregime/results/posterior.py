"""The result of every Bayesian fit."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data import arguments
from jaxregime.process.contract import Process
from jaxregime.results import posterior_checks
from jaxregime.results.history import ByName, average, for_each
from jaxregime.results.precision import in_float64
from jaxregime.results.result import Result, Specification
from jaxregime.results.summary import Summary, describe_sample, path_name, summarize

# Results by date, and forecasts, average over this many draws; over fewer if each has particles.
_THINNED, _THINNED_WITH_PARTICLES = 100, 16
_RHAT_LIMIT = 1.05
_ESS_LIMIT = 100
_GRID_ERROR_LIMIT = 0.5


class BayesianSpecification(Specification, Protocol):
    """What a posterior asks of its `BayesianEstimator`, which describes each member."""

    constants: ClassVar[tuple[str, ...]]

    @property
    def _facts(self) -> dict[str, str]: ...


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """Draws of a model's parameters, with the returns that they are conditioned on.

    Filtered results rest on draws that have seen the whole of `sample`. On rows that `update` has
    added, smoothed results are NaN.
    """

    specification: BayesianSpecification  # pyright: ignore[reportIncompatibleVariableOverride]
    models: PyTree
    """One pure model, whose every field has two more leading axes: (chain, draw)."""
    divergent: np.ndarray
    """Whether each draw's trajectory diverged, by (chain, draw)."""
    returns: pd.DataFrame
    _paths: dict[str, np.ndarray] | None = None
    """The smoothed results, where hidden paths were drawn along with the parameters."""
    diagnostics: dict[str, float] | None = None
    """Figures of the run: `gradients_a_draw`, and for SVCJ any `grid_error`, `grid_error_std`
    and `surrogate_efficiency`."""
    _added: int = 0

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter by (chain, draw, ...), in the units of the returns."""
        named = {path_name(path): leaf for path, leaf in jax.tree.leaves_with_path(self.models)}
        constants = self.specification.constants
        return {name: draws for name, draws in named.items() if name not in constants}

    @property
    def sample(self) -> pd.DataFrame:
        return self.returns.iloc[: len(self.returns) - self._added]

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
        """The number of draws whose trajectory diverged. Any is a reason for doubt."""
        return int(self.divergent.sum())

    @property
    def cautions(self) -> list[str]:
        error = (self.diagnostics or {}).get("grid_error_std", 0)
        checks = {
            f"The chains disagree (R-hat {self.max_rhat:.2f}). Raise `warmup` and `draws`; if that "
            "fails, the posterior has several modes, so try a smaller model.": self.max_rhat
            < _RHAT_LIMIT,
            f"Some parameter has only {self.min_ess:.0f} effective samples. Raise `draws`.": (
                self.min_ess >= _ESS_LIMIT
            ),
            f"{self.divergences} trajectories diverged, so the draws may be biased. Raise "
            "`target_acceptance` or `warmup`, or try a smaller model.": not self.divergences,
            f"The variance grid is too coarse: its error in log-likelihood varies by {error:.2g} "
            "among the draws, and may shift the estimates by as many standard deviations. Raise "
            "`points`.": error < _GRID_ERROR_LIMIT,
        }
        return [advice for advice, passed in checks.items() if not passed]

    def volatility_band(self, coverage: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and upper ends of a credible interval for `volatility`, date by date."""
        tail = (1 - arguments.number("coverage", coverage, above=0, below=1)) / 2
        ends = np.quantile(self._smoothed["volatility_draws"], [tail, 1 - tail], axis=0)
        like = self.volatility
        lower, upper = (pd.DataFrame(self._to_date(end), like.index, like.columns) for end in ends)
        return lower, upper

    @property
    def systemic_probability(self) -> pd.Series:
        """By date, the probability that all assets jumped at once."""
        return self._series("smoothed", "systemic_probability")

    @property
    def filtered_systemic_probability(self) -> pd.Series:
        """The probability of a systemic jump, from each date and those before it."""
        return self._series("filtered", "systemic_probability")

    @property
    def systemic_size(self) -> pd.DataFrame:
        """The expected part of each return that came from systemic jumps."""
        return self._table("smoothed", "systemic_size")

    @property
    def idiosyncratic_probability(self) -> pd.DataFrame:
        """By date and asset, the probability that the asset jumped by itself."""
        return self._table("smoothed", "idiosyncratic_probability")

    @property
    def filtered_idiosyncratic_probability(self) -> pd.DataFrame:
        """The probability that each asset jumped alone, from each date and those before it."""
        return self._table("filtered", "idiosyncratic_probability")

    @property
    def idiosyncratic_size(self) -> pd.DataFrame:
        """The expected part of each return that came from the asset's own jumps."""
        return self._table("smoothed", "idiosyncratic_size")

    @property
    def variance_jump_probability(self) -> pd.DataFrame:
        """By date and asset, the probability that the variance jumped between that date and the
        next."""
        return self._table("smoothed", "variance_jump_probability")

    def predictive_checks(self, samples: int = 400, seed: int = 0) -> pd.DataFrame:
        """Statistics of the returns, beside their spread in samples simulated from the draws. A
        small `p_value`, which is two-sided, marks something that the model does not capture."""
        samples = arguments.whole_number("samples", samples, 20, max(10**8 // self.sample.size, 20))
        models, seed = self._evenly(samples), arguments.seed_number(seed)
        return posterior_checks.predictive_checks(models, self.sample, seed)

    def moments_without_jumps(self) -> pd.DataFrame:
        """The sample's volatility, skewness, kurtosis and correlation, as it is and less jumps."""
        kinds = [k for k in ("systemic", "idiosyncratic") if f"{k}_size" in self._smoothed]
        sizes = {f"less {kind} jumps": self._smoothed[f"{kind}_size"] for kind in kinds}
        sizes["less all jumps"] = self.jump_size.iloc[: len(self.sample)]
        return posterior_checks.moments_without_jumps(self.sample, sizes)

    def one_sided_bounds(self, coverage: float = 0.95) -> pd.DataFrame:
        """For each figure of the summary, a `lower` bound that it is above with probability
        `coverage`, and an `upper` bound that it is below with that probability."""
        coverage = arguments.number("coverage", coverage, least=0.5, below=1)
        labels, values = self._statistics
        bounds = np.quantile(values, [1 - coverage, coverage], axis=(0, 1)).T
        return pd.DataFrame(bounds, labels, ["lower", "upper"])

    def summary(self) -> Summary:
        """The posterior's means, standard deviations and 95% intervals, and how well the chains
        mixed."""
        labels, values = self._statistics
        pooled = values.reshape(-1, len(labels))
        ends = np.quantile(pooled, [0.025, 0.975], axis=0)
        columns = np.transpose([pooled.mean(0), pooled.std(0, ddof=1), *ends])
        table = pd.DataFrame(columns, labels, ["mean", "std", "2.5%", "97.5%"])
        facts = {
            "Sample": describe_sample(self.sample),
            "Draws": "{} chains of {:,}".format(*self.divergent.shape),
            **chain_facts(self.max_rhat, self.min_ess, self.divergences),
            **self.specification._facts,
        }
        if "grid_error" in (run := self.diagnostics or {}):
            facts["Grid"] = (
                f"{self.models.points} points; twice as many move the log-likelihood by "
                f"{run['grid_error']:.2f} ± {run['grid_error_std']:.2f}"
            )
        notes = [*self.cautions, *self.estimator.notes]
        notes.append("Figures are per period, in the units of the returns.")
        title, shown = f"Posterior of {self.estimator.name}", table.map("{:.4g}".format)
        return summarize(title, facts, shown, notes, {"estimates": table})

    def to_arviz(self) -> Any:  # noqa: ANN401  Its class depends on ArviZ's version.
        """The draws and divergences, for ArviZ (`pip install "jaxregime[arviz]"`)."""
        import arviz  # pyright: ignore[reportMissingImports]

        groups: PyTree = {"posterior": self.draws, "sample_stats": {"diverging": self.divergent}}
        build: Callable = arviz.from_dict
        return build(**groups) if arviz.__version__.startswith("0.") else build(groups)

    def __repr__(self) -> str:
        return f"<Posterior: {self.estimator.name}; {self.divergent.size:,} draws>"

    @cached_property
    @in_float64
    def _mixing(self) -> tuple[Array | np.ndarray, Array | np.ndarray]:
        from jaxregime.inference.nuts import mixing

        columns = [draws.reshape(*self.divergent.shape, -1) for draws in self.draws.values()]
        draws = np.concatenate(columns, axis=2)
        varies = np.ptp(draws, axis=(0, 1)) > 0
        return mixing(draws[..., varies]) if varies.any() else (np.array(np.inf), np.array(0))

    @cached_property
    @in_float64
    def _statistics(self) -> tuple[pd.MultiIndex, np.ndarray]:
        """The summary's figures, by (chain, draw, figure)."""
        labels = []

        def statistics(model: Process) -> list[Array]:
            rows = self.specification.statistics(model, self.sample)
            labels[:] = [(row, column) for row, cells in rows.items() for column in cells]
            return [x for cells in rows.values() for x in cells.values()]

        values = np.transpose(jax.jit(jax.vmap(statistics))(self._pooled()))
        return pd.MultiIndex.from_tuples(labels), values.reshape(*self.divergent.shape, -1)

    @cached_property
    def _smoothed(self) -> ByName:  # pyright: ignore[reportIncompatibleMethodOverride]
        if self._paths:
            return self._paths
        histories, x = self._histories, self.sample.to_numpy()
        # Each draw takes the state at its own pair of ranks on every date, so bands stay smooth.
        ranks = (np.random.default_rng(0).permutation(len(histories)) + 0.5) / (2 * len(histories))

        def one(index: int) -> tuple[ByName, np.ndarray]:
            found, probs, std = histories[index].smoothed(x)
            rank = np.array([ranks[index], 1 - ranks[index]])[:, None, None, None]
            below = np.take_along_axis(probs[..., None], std.argsort(1), 1).cumsum(1)[:, :-1]
            passed = below < rank
            drawn = np.take_along_axis(np.sort(std, 1)[None], passed.sum(2, keepdims=True), 2)
            return found, drawn[:, :, 0].astype(np.float32)

        each, drawn = zip(*for_each(one, len(histories)), strict=True)
        return average(each) | {"volatility_draws": np.concatenate(drawn)}

    def _with_returns(self, returns: pd.DataFrame) -> Self:
        return dataclasses.replace(self, returns=returns, _added=len(returns) - len(self.sample))

    def _pooled(self) -> PyTree:
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self.models)

    def _evenly(self, count: int) -> PyTree:
        chosen = np.linspace(0, self.divergent.size - 1, count).round().astype(int)
        return jax.tree.map(lambda leaf: leaf[chosen], self._pooled())

    def _models(self, most: int | None = None) -> list[Process]:
        usual = _THINNED_WITH_PARTICLES if self.models.simulated else _THINNED
        count = min(most or usual, self.divergent.size)
        chosen = self._evenly(count)
        return [jax.tree.map(lambda leaf, i=i: leaf[i], chosen) for i in range(count)]


def chain_facts(max_rhat: float, min_ess: float, divergences: int) -> dict[str, str]:
    return {
        "Largest R-hat": f"{max_rhat:.3f}",
        "Fewest effective samples": f"{min_ess:,.0f}",
        "Divergences": str(divergences),
    }
