"""The result of every likelihood fit."""

import dataclasses
import functools
import math
from collections.abc import Hashable
from functools import cached_property
from typing import ClassVar, Literal, Protocol, Self, cast

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.errors import InputError, UnavailableError
from jaxregime.inference.em import Solution
from jaxregime.numerics.status import Status
from jaxregime.process.contract import Process
from jaxregime.process.driven import Driven
from jaxregime.results.bootstrap import Bootstrap, bootstrap
from jaxregime.results.estimate import Coordinates, Estimate, Optimum
from jaxregime.results.forecast import Forecast
from jaxregime.results.history import ByName, History
from jaxregime.results.precision import in_float64
from jaxregime.results.result import Result, Specification
from jaxregime.results.summary import Summary, describe_sample, summarize
from jaxregime.results.uncertainty import Uncertainty, uncertainty

# Past this, standard errors take long enough that a summary shows them only on request.
_QUICK_STANDARD_ERRORS = 600
_SOUND = Status.CONVERGED, Status.ITERATION_LIMIT, Status.JUMP_LIMIT, Status.STALLED


class PointSpecification(Specification, Protocol):
    """What a fit asks of its `PointEstimator`, which describes each member."""

    has_standard_errors: ClassVar[bool]

    @property
    def group_names(self) -> tuple[Hashable, ...]: ...

    def nests(self, other: object) -> bool: ...

    def _coordinates(self, model: PyTree, returns: pd.DataFrame) -> Coordinates: ...

    def _climb(self, model: PyTree, x: Array, sample: pd.DataFrame) -> Solution: ...


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model, as one set of parameters, with the returns that it has seen."""

    specification: PointSpecification  # pyright: ignore[reportIncompatibleVariableOverride]
    estimate: Estimate
    """What the search found: the optima, the status and the number of parameters."""
    returns: pd.DataFrame

    @property
    def model(self) -> PyTree:
        """The pure model, holding NumPy arrays in float64."""
        return self.estimate.model

    @property
    def optima(self) -> list[Optimum]:
        """The distinct optima that the starts found, best first."""
        return list(self.estimate.optima)

    @property
    def status(self) -> Status:
        """How the search ended."""
        return self.estimate.status

    @property
    def converged(self) -> bool:
        """Whether the search reached an optimum. `status` says why it did not."""
        return self.status == Status.CONVERGED

    @property
    def cautions(self) -> list[str]:
        unfinished = [f"The fit did not converge. {self.status.advice}"]
        return unfinished * (not self.converged) + list(self.estimate.cautions)

    @property
    def n_params(self) -> int:
        """The number of parameters that were estimated."""
        return self.estimate.n_params

    @property
    def sample(self) -> pd.DataFrame:
        return self.returns.iloc[: self.estimate.periods]

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 × parameters − 2 × log-likelihood. Lower is better."""
        return 2 * self.n_params - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which charges more for parameters. Lower is
        better."""
        return math.log(self.observations) * self.n_params - 2 * self.log_likelihood

    @property
    def local_jump_probability(self) -> pd.DataFrame:
        """The smoothed probability that each group of `local_jumps` jumped by itself, by date."""
        values, rows = self._by_date("smoothed", "local_jump_probability"), self.returns.index
        columns = pd.Index(self.specification.group_names, name="smoothed local jump probability")
        return pd.DataFrame(values, rows, columns)

    @property
    @in_float64
    def stay_probability(self) -> pd.DataFrame:
        """By date and regime: the probability that the regime lasts into the next period. It moves
        only in a fit with drivers."""
        model, dates = self._models()[0], self.returns.index
        if model.regimes == 1:
            raise UnavailableError(f"{self.estimator.name} has no regimes.")
        stays = np.diagonal(np.asarray(model._matrices(np.arange(len(dates)))), 0, -2, -1)
        regimes = pd.RangeIndex(model.regimes, name="regime (stay probability)")
        return pd.DataFrame(np.ones((len(dates), 1)) * stays, dates, regimes)

    @property
    def standard_errors(self) -> PyTree:
        """The standard errors, shaped like `model`. They are NaN for a parameter that is on a
        boundary or not identified."""
        return self.uncertainty().standard_errors

    def uncertainty(self, kind: Literal["observed", "sandwich"] = "observed") -> Uncertainty:
        """Standard errors, the delta method and Wald tests. "sandwich" holds even if the model's
        shape of distribution is wrong."""
        arguments.choice("kind", kind, "observed", "sandwich")
        if kind not in self._uncertainties:
            locate = functools.partial(self.specification._coordinates, self.model, self.sample)
            self._uncertainties[kind] = uncertainty(locate, kind, self.n_params, self.converged)
        return self._uncertainties[kind]

    def bootstrap(self, samples: int = 200, seed: int = 0) -> Bootstrap:
        """Refit the model to samples simulated from it."""
        climb = functools.partial(self.specification._climb, self.model, sample=self.sample)
        return bootstrap(self.model, climb, len(self.sample), samples, seed)

    def forecast(
        self, horizon: int = 1, *, cumulative: bool = True, average_optima: bool = False
    ) -> Forecast:
        """The distribution of the log return over the next `horizon` periods.

        With `cumulative=False` it is of the last of those periods alone. `average_optima` gives
        equal weight to each distinct optimum, where the default uses only the best.
        """
        others = self.optima[1:] if average_optima else []
        more = [History.of(optimum.model, self.returns.to_numpy()) for optimum in others]
        return self._forecast(self._histories + more, horizon, cumulative)

    def update(self, new_returns: ArrayLike, drivers: ArrayLike | None = None) -> Self:
        """A fit with the same parameters that has also seen `new_returns`.

        The new returns may be empty, and may repeat dates that were seen before, if they agree on
        those. `drivers` adds later values to those that the model was fitted with.
        """
        if drivers is None:
            return super().update(new_returns)
        if not isinstance(self.model, Driven):
            raise InputError(f"{self.estimator.name} was fitted with no `drivers`. Fit it again.")
        estimator = self.specification._driven_by(drivers)
        return dataclasses.replace(self, specification=estimator).update(new_returns)

    def refit(self) -> "Fit":
        return cast(Fit, super().refit())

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
        if not self.model.has_density:
            del facts["Log-likelihood"], facts["AIC, BIC"]
        tables = {"estimates": self.statistics()}
        notes = [*self.estimate.cautions, *self.notes]
        notes.append("Figures are per period, in the units of the returns.")
        shown = tables["estimates"].map("{:.4g}".format, na_action="ignore")
        if standard_errors is None:
            quick = self.converged and self.n_params <= _QUICK_STANDARD_ERRORS
            standard_errors = quick and self.specification.has_standard_errors
        if standard_errors:
            errors = self._as_statistics(self.uncertainty().delta(self._statistics).standard_error)
            shown += errors.map(lambda e: f" ({float(f'{e:.2g}'):g})").replace(" (nan)", " (n/a)")
            tables["standard errors"] = errors
            notes += ["Standard errors are in parentheses.", *self.uncertainty().cautions]
        return summarize(self.estimator.name, facts, shown.fillna(""), notes, tables)

    def _repr_html_(self) -> str:
        return self.summary(standard_errors=False)._repr_html_()

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<Fit: {self.estimator.name}; log-likelihood {self.log_likelihood:,.2f}; {state}>"

    @property
    def _usable(self) -> bool:
        return self.status in _SOUND

    @cached_property
    def _uncertainties(self) -> dict[str, Uncertainty]:
        return {}

    @cached_property
    def _smoothed(self) -> ByName:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self._histories[0].smoothed(self.returns.to_numpy())[0]

    def _models(self, most: int | None = None) -> list[Process]:
        return [self.estimator._along(self.model, self.returns)]

    def _with_returns(self, returns: pd.DataFrame) -> Self:
        return dataclasses.replace(self, returns=returns)

    def _statistics(self, model: PyTree) -> Array:
        rows = self.specification.statistics(model, self.sample).values()
        return jnp.stack([cell for row in rows for cell in row.values()])

    @in_float64
    def _as_statistics(self, cells: np.ndarray) -> pd.DataFrame:
        """Lay out a vector that is ordered like `_statistics`."""
        rows, values = self.specification.statistics(self.model, self.sample), iter(cells)
        return pd.DataFrame([{c: next(values) for c in row} for row in rows.values()], list(rows))
