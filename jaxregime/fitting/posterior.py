"""The result of every Bayesian fit."""

import dataclasses
import os
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd

from jaxregime.data.checks import observed_rows
from jaxregime.errors import InputError
from jaxregime.fitting import arguments, by_date, posterior_checks, standard_units, storage
from jaxregime.fitting.forecast import Forecast, forecast
from jaxregime.fitting.forecast_laws import has_particles
from jaxregime.fitting.model_checks import check_finite_likelihoods
from jaxregime.fitting.new_rows import append_rows
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.summary import Summary, describe_sample, path_name, summarize

# Results by date, and forecasts, average over this many draws; over fewer if each is a cloud.
_THINNED, _THINNED_WITH_PARTICLES = 100, 16
_FORECAST_PATHS = 2**17
_RHAT_LIMIT = 1.05
_ESS_LIMIT = 100
_GRID_ERROR_LIMIT = 0.5


class _Share(NamedTuple):
    """One draw's part in a simulated forecast, with paths of its own."""

    model: Any
    number: int
    among: int

    def forecast(self, x: Any, horizon: int, *, cumulative: bool) -> Any:
        paths, key = _FORECAST_PATHS // self.among, jax.random.key(self.number)
        return self.model.forecast(x, horizon, cumulative=cumulative, paths=paths, key=key)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of a model's parameters, with the returns that they are conditioned on.

    Results by date are smoothed, from the whole sample, unless their name says filtered.
    """

    specification: Any
    models: Any
    """One pure model, whose every field has two more leading axes: (chain, draw)."""
    divergent: np.ndarray
    """Whether each draw's trajectory diverged, by (chain, draw)."""
    returns: pd.DataFrame
    """The fitted sample, then any rows added by `update`."""
    _paths: dict[str, np.ndarray] | None = None
    """The smoothed results, where hidden paths were drawn along with the parameters."""
    diagnostics: dict[str, float] | None = None
    """Figures of the run: `gradients_a_draw`, and any `grid_error` and `grid_error_std`."""
    _added: int = 0
    _tuning: dict[str, Any] | None = None
    """The sampler's settings, for a refit, unless the specification holds them."""

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter by (chain, draw, ...), in the units of the returns."""
        named = {path_name(path): leaf for path, leaf in jax.tree.leaves_with_path(self.models)}
        constants = getattr(self.specification, "constants", ())
        return {name: draws for name, draws in named.items() if name not in constants}

    @property
    def sample(self) -> pd.DataFrame:
        """The rows that the draws are conditioned on."""
        return self.returns.iloc[: len(self.returns) - self._added]

    @property
    def observations(self) -> int:
        """The number of periods with at least one return."""
        return int(observed_rows(self.returns).sum())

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

    @property
    def smoothed(self) -> pd.DataFrame:
        """Regime probabilities by date."""
        return self._dated("smoothed", "regimes")

    @property
    def filtered(self) -> pd.DataFrame:
        return self._dated("filtered", "regimes")

    @property
    def volatility(self) -> pd.DataFrame:
        """The mean of each asset's standard deviation. Only the jump HMM's includes jumps."""
        return self._dated("smoothed", "volatility")

    @property
    def filtered_volatility(self) -> pd.DataFrame:
        return self._dated("filtered", "volatility")

    def volatility_band(self, coverage: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and upper ends of a credible interval for `volatility`, date by date."""
        tail = (1 - arguments.number("coverage", coverage, above=0, below=1)) / 2
        ends = np.quantile(self._smoothed["volatility_draws"], [tail, 1 - tail], axis=0)
        lower, upper = (self._frame(end.astype(float), "smoothed volatility") for end in ends)
        return lower, upper

    @property
    def jump_probability(self) -> pd.Series:
        """Of at least one jump in the returns."""
        return self._dated("smoothed", "jump_probability")

    @property
    def filtered_jump_probability(self) -> pd.Series:
        return self._dated("filtered", "jump_probability")

    @property
    def jump_size(self) -> pd.DataFrame:
        """The mean of the part of each return from jumps, counting zero for no jump."""
        return self._dated("smoothed", "jump_size")

    @property
    def systemic_probability(self) -> pd.Series:
        """Of a jump of all assets at once."""
        return self._dated("smoothed", "systemic_probability")

    @property
    def filtered_systemic_probability(self) -> pd.Series:
        return self._dated("filtered", "systemic_probability")

    @property
    def systemic_size(self) -> pd.DataFrame:
        return self._dated("smoothed", "systemic_size")

    @property
    def idiosyncratic_probability(self) -> pd.DataFrame:
        """Of a jump of each asset by itself."""
        return self._dated("smoothed", "idiosyncratic_probability")

    @property
    def filtered_idiosyncratic_probability(self) -> pd.DataFrame:
        return self._dated("filtered", "idiosyncratic_probability")

    @property
    def idiosyncratic_size(self) -> pd.DataFrame:
        return self._dated("smoothed", "idiosyncratic_size")

    @property
    def variance_jump_probability(self) -> pd.DataFrame:
        """Of a jump in each asset's variance, between that date and the next."""
        return self._dated("smoothed", "variance_jump_probability")

    @property
    def log_likelihoods(self) -> pd.Series:
        """The log of each period's forecast density, with its hidden states integrated out. Like
        all that is filtered, it rests on draws that have seen the whole of `sample`."""
        return self._dated("filtered", "log_likelihoods").rename("log-likelihood")

    @property
    def log_likelihood(self) -> float:
        return float(self.log_likelihoods.sum())

    def update(self, new_returns: Any) -> Self:
        """The same draws, having also seen `new_returns`. Filtered results and forecasts move on;
        smoothed ones are NaN on the new dates."""
        returns = append_rows(self.returns, new_returns)
        self.specification.check(returns)
        if hasattr(self.specification, "sampling"):  # a model of the variance
            returns = standard_units.without_stale_runs(returns, fitted=len(self.sample))
        return dataclasses.replace(self, returns=returns, _added=len(returns) - len(self.sample))

    def forecast(self, horizon: int = 1, *, cumulative: bool = True) -> Forecast:
        """As `Fit.forecast`, with the uncertainty about the parameters included."""
        models: Any = self._thinned()
        if hasattr(self.models, "_hidden_after"):
            models = [_Share(model, number, len(models)) for number, model in enumerate(models)]
        return forecast(models, self.returns, horizon, cumulative)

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
        """What each figure of the summary is above, and below, with probability `coverage`."""
        coverage = arguments.number("coverage", coverage, least=0.5, below=1)
        labels, values = self._statistics
        bounds = np.quantile(values, [1 - coverage, coverage], axis=(0, 1)).T
        return pd.DataFrame(bounds, labels, ["lower", "upper"])

    def summary(self) -> Summary:
        labels, values = self._statistics
        pooled = values.reshape(-1, len(labels))
        columns = (
            pooled.mean(0),
            pooled.std(0, ddof=1),
            *np.quantile(pooled, [0.025, 0.975], axis=0),
        )
        table = pd.DataFrame(np.transpose(columns), labels, ["mean", "std", "2.5%", "97.5%"])
        facts = {
            "Sample": describe_sample(self.sample),
            "Draws": "{} chains of {:,}".format(*self.divergent.shape),
            "Largest R-hat": f"{self.max_rhat:.3f}",
            "Fewest effective samples": f"{self.min_ess:,.0f}",
            "Divergences": str(self.divergences),
        }
        if sampling := getattr(self.specification, "sampling", None):
            facts["Priors"] = sampling.description
        if "grid_error" in (run := self.diagnostics or {}):
            facts["Grid"] = (
                f"{self.models.points} points; twice as many move the log-likelihood by "
                f"{run['grid_error']:.2f} ± {run['grid_error_std']:.2f}"
            )
        notes = [*self.cautions, *getattr(self.specification, "notes", ())]
        notes.append("Figures are a period, in the units of the returns.")
        title, shown = f"Posterior of {self.specification.name}", table.map("{:.4g}".format)
        return summarize(title, facts, shown, notes, {"estimates": table})

    def plot(self) -> Any:
        """A matplotlib figure of the jumps, the volatility and the chains."""
        from jaxregime.report import plots

        return plots.plot_posterior(self)

    def to_arviz(self) -> Any:
        """The draws and divergences, for ArviZ (`pip install "jaxregime[arviz]"`)."""
        import arviz  # pyright: ignore[reportMissingImports]

        groups: Any = {"posterior": self.draws, "sample_stats": {"diverging": self.divergent}}
        build: Any = arviz.from_dict
        return build(**groups) if arviz.__version__.startswith("0.") else build(groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `jaxregime.load` opens."""
        storage.save(self, path)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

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

    @cached_property
    @in_float64
    def _statistics(self) -> tuple[pd.MultiIndex, np.ndarray]:
        """The summary's figures, by (chain, draw, figure)."""
        labels = []

        def statistics(model: Any) -> list[Any]:
            rows = self.specification.statistics(model, self.sample)
            labels[:] = [(row, column) for row, cells in rows.items() for column in cells]
            return [x for cells in rows.values() for x in cells.values()]

        values = np.transpose(jax.jit(jax.vmap(statistics))(self._pooled()))
        return pd.MultiIndex.from_tuples(labels), values.reshape(*self.divergent.shape, -1)

    @cached_property
    def _smoothed(self) -> by_date.ByName:
        return self._paths or by_date.smoothed(self._thinned(), self.sample.to_numpy())

    @cached_property
    def _filtered(self) -> by_date.ByName:
        found = by_date.filtered(self._thinned(), self.returns.to_numpy())
        check_finite_likelihoods(found["log_likelihoods"], self.returns.index)
        return found

    def _dated(self, view: str, name: str) -> Any:
        values, words = getattr(self, f"_{view}").get(name), name.replace("_", " ")
        if values is None:
            raise InputError(f"{self.specification.name} has no {words}.")
        if name == "regimes":
            return self._frame(values, f"regime ({view})", pd.RangeIndex(values.shape[1]))
        return self._frame(values, f"{view} {words}")

    def _frame(self, values: np.ndarray, name: str, columns: pd.Index | None = None) -> Any:
        index = self.returns.index
        values = np.concatenate(
            [values, np.full((len(index) - len(values), *values.shape[1:]), np.nan)]
        )
        if values.ndim == 1:
            return pd.Series(values, index, name=name)
        return pd.DataFrame(
            values, index, self.returns.columns if columns is None else columns
        ).rename_axis(columns=name)

    def _pooled(self) -> Any:
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self.models)

    def _evenly(self, count: int) -> Any:
        chosen = np.linspace(0, self.divergent.size - 1, count).round().astype(int)
        return jax.tree.map(lambda leaf: leaf[chosen], self._pooled())

    def _thinned(self, count: int | None = None) -> list[Any]:
        usual = _THINNED_WITH_PARTICLES if has_particles(self.models) else _THINNED
        count = min(count or usual, self.divergent.size)
        chosen = self._evenly(count)
        return [jax.tree.map(lambda leaf, i=i: leaf[i], chosen) for i in range(count)]
