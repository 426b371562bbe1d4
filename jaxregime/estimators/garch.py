"""What the GARCH family's fits share: checks, the search over starts, and standard errors."""

import abc
import dataclasses
import functools
import itertools
from typing import Literal, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data import arguments
from jaxregime.data.remarks import listed
from jaxregime.errors import InputError
from jaxregime.estimators.base import Model, Vectorized, padded, whole, with_gaps_of
from jaxregime.estimators.optima import distinct_optima
from jaxregime.estimators.sizes import check_memory, check_rows
from jaxregime.inference import mle
from jaxregime.inference.batches import Batch
from jaxregime.inference.em import Solution
from jaxregime.inference.information import Likelihood
from jaxregime.inference.lanes import pick
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.padding import Mask
from jaxregime.numerics.status import Status
from jaxregime.results.estimate import Coordinates, Estimate
from jaxregime.results.progress import progress

MAX_LAGS = 10
_LEAST_ROWS = 30
_ROUNDS = 3

# Memory with no shocks to remember is not identified.
AIC_ORDERS = [(p, o, q) for p, o, q in itertools.product(range(3), repeat=3) if p or o or not q]

Orders = tuple[int, int, int]


def lag_orders(
    name: str, value: object, kinds: tuple[str, ...], other: str = ""
) -> tuple[int, ...]:
    """How many lags of each kind, as a tuple. The last kind is the memory."""
    if not isinstance(value, tuple | list) or len(value) != len(kinds):
        raise InputError(
            f"`{name}` must be the lags of ({', '.join(kinds)}){other}, not {value!r}."
        )
    orders = tuple(
        arguments.whole_number(f"{name}[{i}]", lags, 0, MAX_LAGS) for i, lags in enumerate(value)
    )
    if orders[-1] and not any(orders[:-1]):
        raise InputError(
            f"`{name}` is {orders}: memory with no lag of the shocks cannot be estimated. "
            "Add a lag of the shocks, or set the memory to 0."
        )
    return orders


def three_orders(name: str, value: object) -> tuple[int, ...] | str:
    if isinstance(value, str) and value == "aic":
        return value
    return lag_orders(name, value, ("reaction", "leverage", "memory"), ', or "aic"')


def largest(orders: Orders | Literal["aic"]) -> Orders:
    """The largest of the orders that Akaike's criterion may choose."""
    return (2, 2, 2) if orders == "aic" else orders


def check_size(name: str, returns: pd.DataFrame, parameters: int, floats: float = 0) -> None:
    """Refuse a sample too short for the parameters, or a fit that would not fit in memory."""
    check_rows(name, returns, parameters, max(_LEAST_ROWS, -(-4 * parameters // returns.shape[1])))
    check_memory(floats)


class Startable(mle.MLEProblem, Protocol):
    @property
    def size(self) -> int: ...

    def start(self, key: Array) -> Array: ...


@dataclasses.dataclass(frozen=True)
class MultiStart(Vectorized[Model]):
    """A likelihood that BFGS maximises from random starts."""

    _: dataclasses.KW_ONLY
    starts: int = whole(8, 1, 1000)
    seed: int = whole(0, 0, arguments.MAX_SEED)
    max_iterations: int = whole(mle.MAX_ITERATIONS, 1)

    takes_gaps = many_optima = has_standard_errors = True

    def search(self, returns: pd.DataFrame, start: Model | None, pad_to: int | None) -> Estimate:
        """On this host's cores and devices. If every start degenerates, it goes on to the first
        that does not."""
        problem = self._problem(*padded(returns, pad_to))
        warm = start
        if start is None and pad_to is not None:  # so that later warm starts share the program
            warm = jax.device_get(self._model(problem, np.full(problem.size, np.nan)))
        shared = problem, jax.random.key(self.seed), self.max_iterations, warm
        numbers = np.arange(self.starts) if start is None else np.array([-1])
        with progress(f"Fitting {self.name}", len(numbers)) as report:
            found = Batch(_from_start, shared, numbers, hosts=False).run(report)
            for round_ in range(1, _ROUNDS if start is None else 1):
                if not mle.is_degenerate(found.status).all():
                    break
                more = Batch(_from_start, shared, numbers + round_ * self.starts, hosts=False).run()
                if len(sound := np.flatnonzero(~mle.is_degenerate(more.status))):
                    found = pick(more, sound[:1])
        if (estimate := self._estimate(problem, found, returns)) is None:
            status = Status(mle.best_first(found, np).status[0])
            raise InputError(f"No start gave a sound {self.name}. {status.advice}")
        return estimate

    @abc.abstractmethod
    def _problem(self, x: PyTree, mask: Mask = None) -> Startable: ...

    @abc.abstractmethod
    def _cautions(self, model: Model, returns: pd.DataFrame) -> tuple[str, ...]: ...

    def _model(self, problem: PyTree, coordinates: PyTree) -> Model:
        return decode(problem, coordinates)

    def _first_round(self, key: Array, x: Array, mask: Mask) -> Solution:
        shared = self._problem(x), key, self.max_iterations, None
        return over_lanes(functools.partial(_from_start, shared), jnp.arange(self.starts))

    def _conclude(self, found: Solution, returns: pd.DataFrame) -> Estimate | None:
        return self._estimate(self._problem(returns.to_numpy()), found, returns)

    def _estimate(
        self, problem: Startable, found: PyTree, returns: pd.DataFrame
    ) -> Estimate | None:
        found = mle.best_first(found, np)
        usable = (found.status != Status.EMPTY_REGIME) | (np.arange(len(found.status)) == 0)
        if not (usable := usable & ~mle.is_degenerate(found.status)).any():
            return None
        optima = distinct_optima(found, usable, functools.partial(self._model, problem), returns)
        ending = int(found.iterations[0]), Status(found.status[0])
        cautions = self._cautions(cast(Model, optima[0].model), returns)
        return Estimate(optima, problem.size, len(returns), *ending, cautions)

    def _climb(self, model: Model, x: Array, sample: pd.DataFrame) -> Solution[Model]:
        problem = self._problem(*with_gaps_of(sample, x))
        found = mle.run_mle(problem, mle.restart_from(problem, model), self.max_iterations)
        return dataclasses.replace(found, model=self._model(problem, found.model))

    def _coordinates(self, model: Model, returns: pd.DataFrame) -> Coordinates:
        return coordinates(self._problem(*padded(returns)), model)


def _from_start(shared: tuple[Startable, Array, int, PyTree], number: Array) -> Solution:
    """From the random start with this number, or for −1 from the warm one."""
    problem, key, max_iterations, warm = shared
    start = problem.start(jax.random.fold_in(key, number))
    if warm is not None:
        start = jnp.where(number < 0, mle.restart_from(problem, warm), start)
    return mle.run_mle(problem, start, max_iterations)


@quick_jit
def decode(problem: Likelihood, coordinates: PyTree) -> PyTree:
    return problem.model(coordinates.ravel())


def not_stationary(subject: str, measure: str) -> str:
    return (
        f"{subject} is not stationary ({measure}), so long-run moments do not exist and far "
        "forecasts drift. Look for a break or an outlier in the sample, or try a shorter one."
    )


def mean_cautions(autoregression: np.ndarray, assets: pd.Index) -> tuple[str, ...]:
    """A sentence if some asset's mean, with these weights by lag and asset, has no long run."""
    by_asset = autoregression.reshape(len(autoregression), len(assets)).T
    roots = np.array([np.abs(np.roots([1, *-weights])).max(initial=0) for weights in by_asset])
    if roots.max() < 1:
        return ()
    subject = f"The mean of {listed(assets[roots >= 1])}"
    return (not_stationary(subject, f"autoregressive root {roots.max():.4f}"),)


def coordinates(problem: PyTree, model: PyTree) -> Coordinates:
    return Coordinates(problem, *jax.device_get(_locate(problem, model)))


@quick_jit
def _locate(problem: PyTree, model: PyTree) -> tuple[Array, Array, PyTree]:
    point = problem.encode(model)
    held = mle.on_edge(problem, point)
    # A hair off the edge, a statistic still shows that it depends on the held coordinate.
    point = jnp.where(held, problem.edges(point) + 1e-12, point)
    return point, held, mle.boundary_entries(problem, point, held)
