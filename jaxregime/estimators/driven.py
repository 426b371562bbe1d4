"""Fitting a model of regimes whose transitions follow outside series."""

import abc
import dataclasses
from collections.abc import Hashable
from typing import Self, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike

from jaxregime.data.drivers import Drivers
from jaxregime.data.remarks import listed
from jaxregime.errors import InputError
from jaxregime.estimators import garch
from jaxregime.estimators.base import Model, PointEstimator, setting
from jaxregime.inference import bfgs, information, mle
from jaxregime.inference.driven import DrivenLikelihood
from jaxregime.inference.em import Solution
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.padding import capacity
from jaxregime.numerics.status import Status
from jaxregime.process import driven
from jaxregime.process.contract import Process
from jaxregime.results.estimate import Coordinates, Estimate, Optimum
from jaxregime.results.fit import Fit
from jaxregime.results.history import History
from jaxregime.results.result import Result, Statistics
from jaxregime.results.uncertainty import MAX_PARAMETERS

_TOLERANCE = 1e-7


def _drivers(name: str, value: object) -> Drivers | None:
    return None if value is None else Drivers.of(value)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Drivable(PointEstimator[Model]):
    """One that takes `drivers`. It must have `regimes`, and `_coordinates` whose likelihood is a
    `ChainLikelihood`."""

    drivers: ArrayLike | Drivers | None = setting(None, _drivers)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.drivers is not None and vars(self)["regimes"] < 2:
            raise InputError("`drivers` move the regimes, so they need `regimes` of 2 or more.")

    def check(self, returns: pd.DataFrame) -> None:
        super().check(returns)
        if isinstance(self.drivers, Drivers):
            self.drivers.known_at(returns.index)

    @property
    def _is_vectorized(self) -> bool:
        return self.drivers is None

    def _driven_by(self, drivers: ArrayLike) -> Self:
        return dataclasses.replace(self, drivers=drivers)

    def _quietly(self, returns: pd.DataFrame, start: Result | None, pad_to: int | None) -> Fit:
        if not isinstance(self.drivers, Drivers):
            return super()._quietly(returns, start, pad_to)
        estimator = Driven(dataclasses.replace(self, drivers=None), self.drivers)
        return estimator._quietly(returns, start, pad_to)

    @abc.abstractmethod
    def _chain(self, model: Model, returns: pd.DataFrame, pad_to: int | None) -> Coordinates:
        """Of a `ChainLikelihood`, with all the parameters that drivers could move."""

    def _fault(self, likelihood: PyTree, coordinates: np.ndarray) -> Status:
        """Why a maximum of that likelihood is no estimate, if it is not."""
        return Status.CONVERGED


@dataclasses.dataclass(frozen=True)
class Driven(PointEstimator[driven.Driven]):
    """What a fit with drivers holds. It fits `constant`, and climbs on from there by BFGS."""

    constant: Drivable
    drivers: Drivers

    takes_gaps = has_standard_errors = True

    @property
    def name(self) -> str:
        return f"{self.constant.name}, driven by {listed(self.drivers.table.columns)}"

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            *self.constant.notes,
            "Staying probabilities and long-run figures are at the drivers' means. A slope is what "
            "one unit of a driver adds to the log odds of a move, against staying. Forecasts of "
            "several periods hold the drivers at their last values.",
        )

    @property
    def group_names(self) -> tuple[Hashable, ...]:
        return self.constant.group_names

    @property
    def seeded(self) -> bool:
        return self.constant.seeded

    def with_seed(self, seed: int) -> Self:
        return dataclasses.replace(self, constant=self.constant.with_seed(seed))

    def check(self, returns: pd.DataFrame) -> None:
        self.constant.check(returns)
        self.drivers.known_at(returns.index)

    def nests(self, other: object) -> bool:
        same = isinstance(other, Driven) and other.drivers == self.drivers
        return self.constant.nests(cast(Driven, other).constant if same else other)

    def search(
        self, returns: pd.DataFrame, start: driven.Driven | None, pad_to: int | None
    ) -> Estimate:
        first = self.constant.search(returns, start and start.process, pad_to)
        if mle.is_degenerate(first.status) or first.status == Status.EMPTY_REGIME:
            raise InputError(f"There are no sound regimes to drive. {first.status.advice}")
        if first.n_params > MAX_PARAMETERS:
            raise InputError(
                f"Drivers take at most {MAX_PARAMETERS:,} parameters. Use fewer assets."
            )
        own = self.constant._chain(first.model, returns, pad_to)
        likelihood, point, held = self._joined(own, first.model, returns, pad_to)[:3]
        metric = _metric(np.asarray(information.curvature(likelihood, point)), ~held)
        found = jax.device_get(_maximize(likelihood, point, metric))
        fault = self.constant._fault(own.likelihood, np.asarray(found.model)[: len(own.estimate)])
        if mle.is_degenerate(status := Status(fault or max(int(found.status), first.status))):
            raise InputError(f"{self.name} cannot be fitted to these returns. {status.advice}")

        model = jax.device_get(garch.decode(likelihood, found.model))
        readings = History.of(self._along(model, returns), returns.to_numpy()).readings
        levels = float(readings.log_likelihood.sum()), float(found.objective)
        best = Optimum(model, *levels, first.optima[0].starts, status == Status.CONVERGED)
        variances = np.square(readings.by_regime["volatility"]).sum((0, 2))
        cautions = first.cautions + (
            "The regimes are not in order of rising variance, so read their figures with care.",
        ) * bool((np.diff(variances) < 0).any())
        size, steps = first.n_params + likelihood.slopes, first.iterations + int(found.iterations)
        return Estimate((best,), size, len(returns), steps, status, cautions)

    def statistics(self, model: driven.Driven, returns: pd.DataFrame) -> Statistics:
        """The slopes are by the regime that is left."""
        regimes = range(model.regimes)
        slopes = {
            f"slope of {name}, to regime {to}": {
                f"regime {now}": model.slopes[now, to, i] for now in regimes if now != to
            }
            for i, name in enumerate(self.drivers.table.columns)
            for to in regimes
        }
        return self.constant.statistics(model.process, returns) | slopes

    def _along(self, model: Process, returns: pd.DataFrame) -> driven.Driven:
        known = self.drivers.known_at(returns.index)
        room = (0, capacity(len(known)) - len(known)), (0, 0)
        return cast(driven.Driven, model).along(np.pad(known, room, constant_values=np.nan))

    def _driven_by(self, drivers: ArrayLike) -> Self:
        return dataclasses.replace(self, drivers=self.drivers.extended(drivers))

    def _check_estimable(self, returns: pd.DataFrame) -> None:
        self.constant._check_estimable(returns)
        known = self.drivers.known_at(returns.index)[:-1]
        sizes = np.abs(known).max(0, initial=np.finfo(float).tiny)
        if np.linalg.matrix_rank((known - known[:1]) / sizes, 1e-8) < len(sizes):
            raise InputError(
                f"Over these returns, one of the drivers ({listed(self.drivers.table.columns)}) is "
                "constant, or a mix of the others. Leave it out."
            )

    def _check_size(self, returns: pd.DataFrame) -> None:
        self.constant._check_size(returns)

    def _remarks(self, result: Result) -> list[str]:
        return self.constant._remarks(result)

    def _settled(self, returns: pd.DataFrame) -> Self:
        return dataclasses.replace(self, constant=self.constant._settled(returns))

    def _coordinates(self, model: driven.Driven, returns: pd.DataFrame) -> Coordinates:
        own = self.constant._coordinates(model.process, returns)
        located = self._joined(own, model.process, returns, None)
        point = np.append(own.estimate, located.likelihood.encode_slopes(model))
        if own.curvature is None or own.score_products is None:
            return located._replace(estimate=point)
        # The chain takes the earlier stages as known, so they keep the errors that they had.
        curvature = np.asarray(information.curvature(located.likelihood, point))
        earlier, room = ~curvature.any(0), (0, located.likelihood.slopes)
        products, curvature = (
            np.where(np.outer(earlier, earlier), np.pad(matrix, room), curvature)
            for matrix in (own.score_products, own.curvature)
        )
        return located._replace(estimate=point, score_products=products, curvature=curvature)

    def _joined(
        self, own: Coordinates, model: Process, returns: pd.DataFrame, pad_to: int | None
    ) -> Coordinates:
        """With slopes of zero."""
        known: PyTree = self.drivers.known_at(returns.index)
        centre, spread, length = known.mean(0), known.std(0), max(pad_to or 0, capacity(len(known)))
        scores: PyTree = np.pad((known - centre) / spread, ((0, length - len(known)), (0, 0)))
        likelihood = DrivenLikelihood(own.likelihood, scores, centre, spread, model.regimes)
        inside: PyTree = np.zeros((model.regimes, model.regimes, len(centre)), bool)
        point, held = (np.pad(x, (0, likelihood.slopes)) for x in (own.estimate, own.held))
        return Coordinates(
            likelihood, point, held, driven.Driven(own.boundary, inside, inside[0, 0])
        )


def _metric(curvature: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The inverse, made definite. It is zero along what is not `free`, so that stays put."""
    sizes, axes = np.linalg.eigh(np.where(np.outer(free, free), curvature, 0))
    axes *= free[:, None]
    return axes / np.maximum(np.abs(sizes), 0.1) @ axes.T


@quick_jit
def _maximize(likelihood: DrivenLikelihood, start: PyTree, metric: PyTree) -> Solution[Array]:
    limits = {"tolerance": _TOLERANCE, "max_iterations": mle.MAX_ITERATIONS}
    return bfgs.maximize(likelihood.objective, start, metric, **limits)
