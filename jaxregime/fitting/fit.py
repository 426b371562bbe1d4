"""The result of every likelihood fit."""

import dataclasses
import math
import os
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data.checks import as_table, check_estimable, observed_rows
from jaxregime.errors import ConvergenceWarning, InputError
from jaxregime.fitting import storage
from jaxregime.fitting.bootstrap import Bootstrap, bootstrap
from jaxregime.fitting.forecast import Forecast, forecast
from jaxregime.fitting.model_checks import check_finite_likelihoods
from jaxregime.fitting.new_rows import append_rows
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.specification import Estimate, Optimum, Specification
from jaxregime.fitting.summary import Summary, describe_sample, summarize
from jaxregime.fitting.uncertainty import Uncertainty, uncertainty
from jaxregime.numerics.status import Status

# Past this, standard errors take long enough that a summary shows them only on request.
_QUICK_STANDARD_ERRORS = 600


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, with the returns that it has seen. Results are computed on first use."""

    specification: Specification
    estimate: Estimate
    returns: pd.DataFrame
    """The fitted sample, then any rows added by `update`."""

    @property
    def model(self) -> Any:
        """The pure model, holding NumPy arrays in float64."""
        return self.optima[0].model

    @property
    def optima(self) -> list[Optimum]:
        """The distinct optima that the starts found, best first."""
        return list(self.estimate.optima)

    @property
    def status(self) -> Status:
        return self.estimate.status

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def n_params(self) -> int:
        return self.estimate.n_params

    @property
    def sample(self) -> pd.DataFrame:
        """The rows that the parameters were estimated on."""
        return self.returns.iloc[: self.estimate.periods]

    @property
    def observations(self) -> int:
        """The number of periods with at least one return."""
        return int(observed_rows(self.returns).sum())

    @property
    def log_likelihoods(self) -> pd.Series:
        """The log predictive density of each period, given those before it."""
        return pd.Series(self._filtered.log_likelihoods, self.returns.index, name="log-likelihood")

    @property
    def log_likelihood(self) -> float:
        """Of all of `returns`. It never includes a penalty."""
        return float(self._filtered.log_likelihoods.sum())

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.observations) * self.n_params - 2 * self.log_likelihood

    @property
    def filtered(self) -> pd.DataFrame:
        """Regime probabilities by date, from that date and those before it."""
        return self._by_regime(self._filtered.probs, "filtered")

    @property
    def smoothed(self) -> pd.DataFrame:
        """Regime probabilities by date, from the whole sample."""
        return self._by_regime(self._smoothed.probs, "smoothed")

    @property
    def belief(self) -> pd.Series:
        """The filtered regime probabilities after the last period."""
        return self.filtered.iloc[-1]

    @property
    def jump_probability(self) -> pd.Series:
        """The smoothed probability of at least one jump, by date."""
        probability = self._jumps("smoothed").probability
        return pd.Series(probability, self.returns.index, name="smoothed jump probability")

    @property
    def filtered_jump_probability(self) -> pd.Series:
        """The same from each date's past alone, as a backtest needs it."""
        probability = self._jumps("filtered").probability
        return pd.Series(probability, self.returns.index, name="filtered jump probability")

    @property
    def jump_size(self) -> pd.DataFrame:
        """The smoothed expectation of the part of each return from jumps, local ones aside."""
        columns = self.returns.columns.rename("smoothed jump size")
        return pd.DataFrame(self._jumps("smoothed").expected_size, self.returns.index, columns)

    @property
    def local_jump_probability(self) -> pd.DataFrame:
        """The smoothed probability that each group of `local_jumps` jumped by itself, by date."""
        groups = getattr(self.specification, "group_names", ())
        if not groups:
            raise InputError("This fit has no local jumps. Pass `local_jumps` to fit_jump_hmm.")
        columns = pd.Index(groups, name="smoothed local jump probability")
        return pd.DataFrame(self._jumps("smoothed").local_probability, self.returns.index, columns)

    @property
    def standard_errors(self) -> Any:
        """Shaped like `model`, and NaN for a parameter on a boundary or not identified."""
        return self.uncertainty().standard_errors

    def uncertainty(self, kind: Literal["observed", "sandwich"] = "observed") -> Uncertainty:
        """Standard errors, the delta method and Wald tests. "sandwich" holds even if the model's
        shape of distribution is wrong."""
        return self._once(("uncertainty", kind), lambda: uncertainty(self, kind))

    def bootstrap(self, samples: int = 200, seed: int = 0) -> Bootstrap:
        """Refit the model to samples simulated from it."""
        return bootstrap(self, samples, seed)

    def forecast(
        self, horizon: int = 1, *, cumulative: bool = True, average_optima: bool = False
    ) -> Forecast:
        """The distribution of the log return over the next `horizon` periods.

        With `cumulative=False` it is of the last of those periods alone. `average_optima` gives
        equal weight to each distinct optimum, where the default uses only the best.
        """
        models = [optimum.model for optimum in self.optima[: None if average_optima else 1]]
        return forecast(models, self.returns, horizon, cumulative)

    def update(self, new_returns: Any) -> Self:
        """A fit with the same parameters that has also seen `new_returns`."""
        returns = append_rows(self.returns, new_returns)
        self.specification.check(returns)
        return dataclasses.replace(self, returns=returns)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `jaxregime.load` opens."""
        storage.save(self, path)

    @in_float64
    def statistics(self) -> pd.DataFrame:
        """The main figures of the fitted model."""
        return self._as_statistics(np.asarray(self._statistics(self.model)))

    def summary(self, standard_errors: bool | None = None) -> Summary:
        """The fit in one page. Standard errors are shown unless they would be slow to compute."""
        facts = {
            "Sample": describe_sample(self.returns),
            "Log-likelihood": f"{self.log_likelihood:,.2f}",
            "Parameters": f"{self.n_params:,}",
            "AIC, BIC": f"{self.aic:,.2f}, {self.bic:,.2f}",
            "Converged": "yes" if self.converged else f"NO. {self.status.advice}",
            "Distinct optima": str(len(self.optima)),
        }
        tables = {"estimates": self.statistics()}
        notes = [*self.estimate.cautions, *getattr(self.specification, "notes", ())]
        notes.append("Figures are a period, in the units of the returns.")
        shown = tables["estimates"].map("{:.4g}".format, na_action="ignore")
        if standard_errors is None:
            standard_errors = self.converged and self.n_params <= _QUICK_STANDARD_ERRORS
        if standard_errors:
            errors = self._as_statistics(self.uncertainty().delta(self._statistics).standard_error)
            shown += errors.map(lambda e: f" ({float(f'{e:.2g}'):g})").replace(" (nan)", " (n/a)")
            tables["standard errors"] = errors
            notes += ["Standard errors are in parentheses.", *self.uncertainty().cautions]
        return summarize(self.specification.name, facts, shown.fillna(""), notes, tables)

    def plot(self) -> Any:
        """A matplotlib figure of the fit."""
        from jaxregime.report import plots

        return plots.plot_fit(self)

    def _repr_html_(self) -> str:
        return self.summary(standard_errors=False)._repr_html_()

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"<Fit: {self.specification.name}; log-likelihood {self.log_likelihood:,.2f}; {state}>"
        )

    @cached_property
    def _results(self) -> dict[Any, Any]:
        return {}

    def _once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._results:
            self._results[key] = in_float64(compute)()
        return self._results[key]

    @property
    def _filtered(self) -> Any:
        filtered = self._once("filter", lambda: self.model.filter(self.returns.to_numpy()))
        check_finite_likelihoods(filtered.log_likelihoods, self.returns.index)
        return filtered

    @property
    def _smoothed(self) -> Any:
        return self._once("smooth", lambda: self.model.smooth(self.returns.to_numpy()))

    def _jumps(self, view: str) -> Any:
        method = getattr(self.model, f"{view}_jumps", None)
        if method is None:
            raise InputError(f"{self.specification.name} has no jumps. Try fit_jump_hmm.")
        return self._once(("jumps", view), lambda: method(self.returns.to_numpy()))

    def _by_regime(self, probs: np.ndarray, view: str) -> pd.DataFrame:
        regimes = pd.RangeIndex(probs.shape[1], name=f"regime ({view})")
        return pd.DataFrame(probs, self.returns.index, regimes, copy=True)

    def _statistics(self, model: Any) -> Array:
        rows = self.specification.statistics(model, self.sample).values()
        return jnp.stack([cell for row in rows for cell in row.values()])

    @in_float64
    def _as_statistics(self, cells: np.ndarray) -> pd.DataFrame:
        """Lay out a vector that is ordered like `_statistics`."""
        rows, values = self.specification.statistics(self.model, self.sample), iter(cells)
        return pd.DataFrame([{c: next(values) for c in row} for row in rows.values()], list(rows))


def fit_model(specification: Specification, returns: Any) -> Fit:
    """Check the returns, search, and warn of anything doubtful. Every `fit_*` ends in this."""
    table = as_table(returns)
    specification.check(table)
    check_estimable(table)
    estimate = in_float64(specification.estimate)(table)
    for sentence in doubts(estimate):
        warnings.warn(sentence, ConvergenceWarning, stacklevel=3)
    return Fit(specification, estimate, table)


def doubts(estimate: Estimate) -> list[str]:
    """What a fit warns of."""
    unfinished = [f"The fit did not converge. {estimate.status.advice}"]
    return unfinished * (estimate.status != Status.CONVERGED) + list(estimate.cautions)
