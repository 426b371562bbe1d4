"""What the GARCH family's fits share: checks, the search over starts, and standard errors."""

import dataclasses
import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data.remarks import counted, listed, quoted, when
from jaxregime.errors import InputError
from jaxregime.fitting import arguments
from jaxregime.fitting.optima import distinct_optima
from jaxregime.fitting.progress import progress
from jaxregime.fitting.sizes import check_memory, check_rows
from jaxregime.fitting.specification import Coordinates, Estimate
from jaxregime.inference import mle
from jaxregime.inference.batches import Batch
from jaxregime.inference.em import Solution
from jaxregime.inference.lanes import pick
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.status import Status

MAX_LAGS = 10
_LEAST_ROWS = 30
_ROUNDS = 3

# Memory with no shocks to remember is not identified.
AIC_ORDERS = [(p, o, q) for p, o, q in itertools.product(range(3), repeat=3) if p or o or not q]
LARGEST_AIC_ORDERS = (2, 2, 2)


def lag_orders(name: str, value: Any, kinds: tuple[str, ...], other: str = "") -> Any:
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


def three_orders(name: str, value: Any) -> tuple[int, int, int] | None:
    """None asks for a choice by AIC."""
    if isinstance(value, str) and value == "aic":
        return None
    return lag_orders(name, value, ("reaction", "leverage", "memory"), ', or "aic"')


def iteration_limit(value: Any) -> int:
    return arguments.whole_number("max_iterations", value, 1, 10**9)


def check_complete(name: str, returns: pd.DataFrame) -> None:
    rows, columns = np.nonzero(returns.isna().to_numpy())
    if len(rows):
        raise InputError(
            f"{name} cannot take gaps, but column {quoted(returns.columns[columns[0]])} has no "
            f"return on {when(returns.index[rows[0]])} ({counted(len(rows), 'gap')} in all). Align "
            "the prices first, with np.log(prices.dropna()).diff().dropna(); or leave out the "
            "periods with a gap, with returns.dropna() or --drop-gaps; or fit the jump HMM, which "
            "takes gaps."
        )


def check_size(name: str, returns: pd.DataFrame, parameters: int, floats: float = 0) -> None:
    """Refuse a sample too short for the parameters, or a fit that would not fit in memory."""
    check_rows(name, returns, parameters, max(_LEAST_ROWS, -(-4 * parameters // returns.shape[1])))
    check_memory(floats)


class MultiStart:
    """The search of a specification with `starts`, `seed` and `max_iterations`. It supplies
    `problem(x)`, `check_size(returns)`, and `_estimate_from(found, returns)`."""

    def estimate(self: Any, returns: pd.DataFrame) -> Estimate:
        self.check_size(returns)
        problem = self.problem(returns.to_numpy())
        found = search(self.name, problem, self.starts, self.seed, self.max_iterations)
        return self._estimate_from(found, returns)

    def first_round(self: Any, key: Array, x: Array, mask: None) -> Solution:
        shared = self.problem(x), key, self.max_iterations
        return over_lanes(functools.partial(_climb, shared), jnp.arange(self.starts))

    def conclude(self: Any, found: Solution, returns: pd.DataFrame) -> Estimate | None:
        lost = mle.is_degenerate(found.status).all()
        return None if lost else self._estimate_from(found, returns)


def search(name: str, problem: Any, starts: int, seed: int, max_iterations: int) -> Solution:
    """Climb from `problem.start(key)` for `starts` keys, on this host's cores and devices. If all
    of those degenerate, go on to the first that does not. The result is in NumPy."""
    shared = problem, jax.random.key(seed), max_iterations
    with progress(f"Fitting {name}", starts) as report:
        found = Batch(_climb, shared, np.arange(starts), hosts=False).run(report)
        for first in range(starts, _ROUNDS * starts, starts):
            if not mle.is_degenerate(found.status).all():
                break
            more = Batch(_climb, shared, first + np.arange(starts), hosts=False).run()
            if len(sound := np.flatnonzero(~mle.is_degenerate(more.status))):
                found = pick(more, sound[:1])
    if mle.is_degenerate(found.status).all():
        status = Status(mle.best_first(found, np).status[0])
        raise InputError(f"No start gave a sound {name}. {status.advice}")
    return found


def _climb(shared: tuple[Any, Array, Any], number: Array) -> Solution:
    problem, key, max_iterations = shared
    return mle.run_mle(problem, problem.start(jax.random.fold_in(key, number)), max_iterations)


def estimate_from(found: Solution, models: Any, x: np.ndarray) -> Estimate:
    """The distinct optima of a `search`. `models` turns coordinates into a model."""
    found = mle.best_first(found, np)
    usable = (found.status != Status.EMPTY_REGIME) | (np.arange(len(found.status)) == 0)
    optima = distinct_optima(found, usable & ~mle.is_degenerate(found.status), models, x)
    status, iterations = Status(found.status[0]), int(found.iterations[0])
    return Estimate(optima, found.model.shape[1], len(x), iterations, status)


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


def refit(problem: Any, model: Any, max_iterations: int) -> Solution:
    found = mle.run_mle(problem, mle.restart_from(problem, model), max_iterations)
    return dataclasses.replace(found, model=problem.model(found.model))


def coordinates(problem: Any, model: Any) -> Coordinates:
    return Coordinates(problem, *jax.device_get(_locate(problem, model)))


@jax.jit
def draw_starts(problem: Any, key: Array, numbers: Array) -> Array:
    return jax.vmap(lambda number: problem.start(jax.random.fold_in(key, number)))(numbers)


@quick_jit
def _locate(problem: Any, model: Any) -> tuple[Array, Array, Any]:
    point = problem.encode(model)
    held = mle.on_edge(problem, point)
    # A hair off the edge, a statistic still shows that it depends on the held coordinate.
    point = jnp.where(held, problem.edges(point) + 1e-12, point)
    return point, held, mle.boundary_entries(problem, point, held)
