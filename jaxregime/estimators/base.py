"""The one way from returns to a result."""

import abc
import dataclasses
import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import ClassVar, Concatenate, Generic, ParamSpec, Self, TypeVar, cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray, PyTree
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.data.checks import as_table, check_estimable
from jaxregime.errors import ConvergenceWarning, InputError, UnavailableError, warn
from jaxregime.estimators.sizes import check_complete
from jaxregime.inference.em import Solution
from jaxregime.numerics.module import Saveable
from jaxregime.numerics.padding import Mask
from jaxregime.numerics.status import Status
from jaxregime.process.contract import Process
from jaxregime.results.estimate import Coordinates, Estimate
from jaxregime.results.fit import Fit
from jaxregime.results.result import Result, Statistics
from jaxregime.results.summary import path_name

T = TypeVar("T")
P = ParamSpec("P")
Model = TypeVar("Model", bound=Process)
Fitted = TypeVar("Fitted", bound=Result, covariant=True)

_FOR_GAPS = (
    "Every model in the catalog takes them. If this one's `read` and `observe` allow for NaN, set "
    "`takes_gaps = True` on its estimator."
)


def setting(default: T, check: Callable[..., object], *bounds: object, **limits: object) -> T:
    """A field whose value becomes `check(name, value, *bounds, **limits)`."""
    metadata = {"check": lambda name, value: check(name, value, *bounds, **limits)}
    return dataclasses.field(default=default, metadata=metadata)


def whole(default: int, least: int, most: int = 10**9) -> int:
    return setting(default, arguments.whole_number, least, most)


def flag(default: bool) -> bool:
    return setting(default, arguments.flag)


@dataclasses.dataclass(frozen=True)
class Estimator(Saveable, abc.ABC, Generic[Model, Fitted]):
    """A frozen description of how to fit a model. Every function that fits one calls `fit`."""

    takes_gaps: ClassVar[bool] = False
    """Whether the model can be fitted to, and can filter, returns that are NaN."""
    takes_unlisted: ClassVar[bool] = False
    """Whether it can be fitted with an asset that has no returns yet, and later filter those."""
    joint: ClassVar[bool] = True
    """Whether the model is of several assets together. It is False for a model of one asset."""
    many_optima: ClassVar[bool] = False
    """Whether a fresh search can find a better optimum than a search from an earlier estimate."""
    _suffix = "Estimator"

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if check := field.metadata.get("check"):
                object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))

    @property
    def name(self) -> str:
        """The model's name in summaries, such as "Jump HMM with 2 regimes"."""
        return type(self).__name__

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences that every summary of its results shows."""
        return ()

    @property
    def seeded(self) -> bool:
        """Whether the estimator has a `seed`."""
        return any(field.name == "seed" for field in dataclasses.fields(self))

    def with_seed(self, seed: int) -> Self:
        """The same settings with another seed, if it has one."""
        return dataclasses.replace(self, seed=seed) if self.seeded else self

    def check(self, returns: pd.DataFrame) -> None:
        """Raise `InputError` for a table of returns that the model cannot filter."""
        if not self.takes_gaps:
            check_complete(returns, f"{self.name} cannot take gaps", _FOR_GAPS)

    def fit(
        self,
        returns: ArrayLike,
        drivers: ArrayLike | None = None,
        start: Result | None = None,
        pad_to: int | None = None,
    ) -> Fitted:
        """Check the returns, estimate the model, and warn of anything doubtful.

        Args:
            returns: Log returns, with one row per period and one column per asset.
            drivers: Outside series that move the regimes, for a model that takes them.
            start: An earlier result for the same model and assets. A search then begins at its
                estimate, and starts afresh only if that does not converge.
            pad_to: A number of rows, at least that of `returns`. Fits that are padded to the same
                number share their compiled programs. It changes no result beyond rounding.

        Returns:
            A `Fit`, or a `Posterior` if the estimator is Bayesian.

        Raises:
            InputError: The returns cannot be fitted, or `start` is of another model or other
                assets.
        """
        if drivers is not None:
            return self._driven_by(drivers).fit(returns, None, start, pad_to)
        table = as_table(returns)
        if pad_to is not None:
            pad_to = arguments.whole_number("pad_to", pad_to, len(table), 10**8)
        if start is not None and not (
            isinstance(start, Result) and start.returns.columns.equals(table.columns)
        ):
            raise InputError("`start` must be an earlier result for the same assets, in order.")
        result = self._quietly(table, start, pad_to)
        for caution in result.cautions:
            warn(caution, ConvergenceWarning)
        return result

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        """The summary's table, as row → column → scalar. Its standard errors come from
        differentiating this method in `model`."""
        return {
            path_name(path) + (str(list(at)) if at else ""): {"estimate": leaf[at]}
            for path, leaf in jax.tree.leaves_with_path(jax.tree.map(jax.numpy.asarray, model))
            for at in np.ndindex(leaf.shape)
        }

    def _quietly(self, returns: pd.DataFrame, start: Result | None, pad_to: int | None) -> Fitted:
        """`fit`, for a table that has been through `as_table`, and without raising cautions."""
        self.check(returns)
        with jax.enable_x64(True):
            self._check_estimable(returns)
            return self._settled(returns)._fit(returns, start, pad_to)

    @abc.abstractmethod
    def _fit(self, returns: pd.DataFrame, start: Result | None, pad_to: int | None) -> Fitted: ...

    def _check_estimable(self, returns: pd.DataFrame) -> None:
        """Refuse returns that the model could filter, but not be fitted to."""
        check_estimable(returns)

    def _remarks(self, result: Result) -> list[str]:
        """More `notes`, which concern one result only."""
        return []

    def _settled(self, returns: pd.DataFrame) -> Self:
        """The estimator with every choice that depends on the returns made. A result holds this."""
        return self

    def _driven_by(self, drivers: ArrayLike) -> Self:
        raise InputError(
            f"{self.name} takes no `drivers`. The jump HMM, MMSG and the regime DCC do."
        )

    def _along(self, model: Process, returns: pd.DataFrame) -> Process:
        """A fitted model, ready to filter these returns. One with drivers needs their values."""
        return model

    def _admit(self, returns: pd.DataFrame, fitted: int) -> pd.DataFrame:
        """The table that a result keeps, once rows have been added to the first `fitted`."""
        self.check(returns)
        return returns


@dataclasses.dataclass(frozen=True)
class PointEstimator(Estimator[Model, Fit]):
    """An estimator that gives one set of parameters, in a `Fit`. A subclass defines `search`."""

    has_standard_errors: ClassVar[bool] = False
    """Whether its fits have standard errors, for which it must define `_coordinates` and
    `_climb`."""

    @abc.abstractmethod
    def search(self, returns: pd.DataFrame, start: Model | None, pad_to: int | None) -> Estimate:
        """Estimate the model on checked returns. It is called in float64, and is free to ignore
        the earlier model `start`, and `pad_to`."""

    @property
    def group_names(self) -> tuple[Hashable, ...]:
        """The names of the groups of assets that have jumps of their own."""
        return ()

    def nests(self, other: object) -> bool:
        """Whether `other` is this model with some parameters fixed, so that their likelihood ratio
        can be tested."""
        return False

    def _fit(self, returns: pd.DataFrame, start: Result | None, pad_to: int | None) -> Fit:
        self._check_size(returns)
        estimate = None
        if start is not None and not isinstance(start.estimator, type(self)):
            raise InputError(f"`start` is of {start.estimator.name}, and not of {self.name}.")
        if isinstance(start, Fit) and start.estimator.name == self.name:
            try:
                estimate = self.search(returns, cast(Model, start.model), pad_to)
            except InputError:  # It degenerated, which a fresh search may not.
                estimate = None
        if estimate is None or estimate.status != Status.CONVERGED:
            estimate = self.search(returns, None, pad_to)
        return Fit(self, estimate, returns)

    def _check_size(self, returns: pd.DataFrame) -> None:
        """Refuse a sample too short for the parameters, or too large for memory."""

    def _coordinates(self, model: Model, returns: pd.DataFrame) -> Coordinates:
        raise UnavailableError(f"{self.name} has no standard errors.")

    def _climb(self, model: Model, x: Array, sample: pd.DataFrame) -> Solution[Model]:
        """Fit the complete returns `x` from `model`, under `jit` and `vmap`. `sample` is the real
        data, whose gaps they should share."""
        raise UnavailableError(f"{self.name} cannot be bootstrapped.")


@dataclasses.dataclass(frozen=True)
class Vectorized(PointEstimator[Model]):
    """An estimator whose search `fit_many` can run for many samples in one program."""

    takes_masks: ClassVar[bool] = False
    """Whether samples of different lengths can share that program."""

    @property
    def _is_vectorized(self) -> bool:
        return True

    @abc.abstractmethod
    def _first_round(self, key: PRNGKeyArray, x: Array, mask: Mask) -> PyTree:
        """`search` as far as it usually goes, under `jit` and `vmap`."""

    @abc.abstractmethod
    def _conclude(self, found: PyTree, returns: pd.DataFrame) -> Estimate | None:
        """The estimate, from the first round's result in NumPy. None if `search` would go on."""


FIT_FUNCTIONS: dict[object, Callable[..., Estimator]] = {}
"""The class of estimators behind each `fit_*` function."""


def fit_function(
    kind: Callable[P, Estimator[Model, Fitted]], name: str
) -> Callable[Concatenate[ArrayLike, P], Fitted]:
    """`kind(*settings).fit(returns)`, as a function with the class's settings and docstring."""

    def fit(returns: ArrayLike, *settings: P.args, **named: P.kwargs) -> Fitted:
        return kind(*settings, **named).fit(returns)

    shown = [field.name for field in dataclasses.fields(cast(type, kind)) if field.repr]
    returns = inspect.Parameter("returns", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    settings = [each for each in inspect.signature(kind).parameters.values() if each.name in shown]
    vars(fit)["__signature__"] = inspect.Signature([returns, *settings])
    fit.__name__ = fit.__qualname__ = name
    fit.__module__, fit.__doc__, FIT_FUNCTIONS[fit] = kind.__module__, kind.__doc__, kind
    return fit


def by_regime(rows: Mapping[str, PyTree]) -> Statistics:
    """A table from each row's values by regime. A row that does not apply is False."""
    kept = {name: row for name, row in rows.items() if row is not False}
    return {name: {f"regime {k}": x for k, x in enumerate(row)} for name, row in kept.items()}


def padded(returns: pd.DataFrame, pad_to: int | None = None) -> tuple[PyTree, PyTree]:
    """The rows, filled up to any length, and the mask of `numerics.padding`."""
    x = returns.to_numpy()
    if np.isnan(x).any():
        x = np.pad(x, ((0, (pad_to or len(x)) - len(x)), (0, 0)), constant_values=np.nan)
        return x, ~np.isnan(x)
    if pad_to is None:
        return x, None
    return np.resize(x, (pad_to, x.shape[1])), np.arange(pad_to) < len(x)


def with_gaps_of(sample: pd.DataFrame, x: Array) -> tuple[Array, PyTree]:
    """As `padded`, for the complete `x` with the gaps of `sample` cut into it."""
    mask = padded(sample)[1]
    return x if mask is None else jax.numpy.where(mask, x, np.nan), mask
