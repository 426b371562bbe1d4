"""Fitting GJR-GARCH to each column."""

import dataclasses
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data.checks import as_table
from jaxregime.data.remarks import listed
from jaxregime.errors import InputError
from jaxregime.fitting import arguments, garch
from jaxregime.fitting.fit import Fit, fit_model
from jaxregime.fitting.optima import optimum
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.progress import progress
from jaxregime.fitting.specification import Coordinates, Estimate, Specification
from jaxregime.inference import mle
from jaxregime.inference.em import Solution
from jaxregime.models.gjr.likelihood import GJRLikelihood
from jaxregime.models.gjr.model import GJR
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.status import Status

Orders = tuple[int, int, int]

# The weight of shocks, and the persistence. The likelihood of a series with outliers has several
# optima, which differ mostly in these two.
_STARTS = np.array([[0.12, 0.95], [0.25, 0.7]])


def fit_gjr(
    returns: Any,
    orders: Orders | Literal["aic"] = (1, 1, 1),
    *,
    autoregression: int = 0,
    max_iterations: int = mle.MAX_ITERATIONS,
) -> Fit:
    """Estimate GJR-GARCH for each column alone. For a portfolio's risk, use `fit_dcc`: this
    model takes the columns to be independent.

    Args:
        returns: Log returns with no gaps, one column an asset.
        orders: The lags (p, o, q) of squared shocks, of squared negative shocks and of the
            variance. "aic" picks the best for all columns together, each from 0 to 2.
        autoregression: The lags of the return in its mean.
        max_iterations: Of BFGS, for each start.
    """
    returns = as_table(returns)
    return fit_model(specify(**locals()), returns)


def specify(returns: pd.DataFrame, **given: Any) -> "GJRSpecification":
    return specify_gjr(returns, "orders", **given)


def specify_gjr(
    table: pd.DataFrame, name: str, orders: Any, autoregression: Any, max_iterations: Any
) -> "GJRSpecification":
    """Check the arguments, of which `orders` is called `name`, and settle the orders."""
    given = garch.three_orders(name, orders)
    specification = GJRSpecification(
        given or garch.LARGEST_AIC_ORDERS,
        arguments.whole_number("autoregression", autoregression, 0, garch.MAX_LAGS),
        garch.iteration_limit(max_iterations),
    )
    if given is not None:
        return specification
    return dataclasses.replace(specification, orders=in_float64(_best_orders)(specification, table))


@dataclasses.dataclass(frozen=True)
class GJRSpecification:
    orders: Orders
    autoregression: int
    max_iterations: int

    @property
    def name(self) -> str:
        mean = f"AR({self.autoregression})-" * bool(self.autoregression)
        return f"{mean}GJR-GARCH{self.orders}"

    def problem(self, x: Any) -> GJRLikelihood:
        return GJRLikelihood(x, self.orders, self.autoregression)

    def check(self, returns: pd.DataFrame) -> None:
        garch.check_complete("GJR-GARCH", returns)

    def check_size(self, returns: pd.DataFrame) -> None:
        garch.check_size(self.name, returns, self.problem(returns.to_numpy()).size)

    def estimate(self, returns: pd.DataFrame) -> Estimate:
        self.check_size(returns)
        found = _search(
            self.problem(returns.to_numpy()), np.array(self.orders), self.max_iterations
        )
        return self.conclude(jax.device_get(found), returns)

    def first_round(self, key: Array, x: Array, mask: None) -> Solution[Array]:
        problem = self.problem(x)
        starts = usual_starts(problem, jnp.array(self.orders))
        return climb_columns(problem, starts, self.max_iterations)

    def conclude(self, found: Any, returns: pd.DataFrame) -> Estimate:
        problem = self.problem(x := returns.to_numpy())
        _refuse_collapsed(found.status, returns.columns)
        status = Status(found.status.max())
        best = optimum(_model(problem, found.model), x, status, found.objective.sum())
        cautions = _cautions(best.model, found.status, returns.columns)
        iterations = int(found.iterations.max())
        return Estimate((best,), problem.size, len(x), iterations, status, cautions)

    def refit(self, model: GJR, returns: Array, sample: pd.DataFrame) -> Solution[GJR]:
        problem = self.problem(returns)
        starts = mle.restart_from(problem, model).reshape(model.assets, 1, -1)
        found = climb_columns(problem, starts, self.max_iterations)
        totals = found.objective.sum(), found.iterations.max(), found.status.max()
        return Solution(_model(problem, found.model), *totals)

    def coordinates(self, model: GJR, returns: pd.DataFrame) -> Coordinates:
        return garch.coordinates(self.problem(returns.to_numpy()), model)

    def statistics(self, model: GJR, returns: pd.DataFrame) -> dict[str, dict[Any, Array]]:
        """By asset."""
        columns = {
            "mean": model.mean,
            **by_lag("autoregression", model.autoregression),
            "intercept": model.intercept,
            **by_lag("reaction", model.reaction),
            **by_lag("leverage", model.leverage),
            **by_lag("memory", model.memory),
            "persistence": model.persistence,
        }
        return {
            str(asset): {name: values[i] for name, values in columns.items()}
            for i, asset in enumerate(returns.columns)
        }

    def nests(self, other: Specification) -> bool:
        return (
            isinstance(other, GJRSpecification)
            and other.autoregression <= self.autoregression
            and bool(np.less_equal(other.orders, self.orders).all())
        )


def by_lag(name: str, weights: Array) -> dict[str, Array]:
    """One entry for each lag, numbered if there are several."""
    return {f"{name} {lag}" if len(weights) > 1 else name: w for lag, w in enumerate(weights, 1)}


def _refuse_collapsed(status: np.ndarray, assets: pd.Index) -> None:
    if (failed := mle.is_degenerate(status)).any():
        raise InputError(
            f"The variance of {listed(assets[failed])} shrinks to nothing in the fit. Look for "
            "long runs of zeros or stale prices, and leave those rows out."
        )


def _cautions(model: GJR, status: np.ndarray, assets: pd.Index) -> tuple[str, ...]:
    cautions = []
    if (unfinished := status != Status.CONVERGED).any():
        cautions.append(f"The search did not converge for {listed(assets[unfinished])}.")
    if (explosive := model.persistence >= 1).any():
        measure = f"persistence {model.persistence.max():.4f}"
        cautions.append(
            garch.not_stationary(f"The variance of {listed(assets[explosive])}", measure)
        )
    return (*cautions, *garch.mean_cautions(np.asarray(model.autoregression), assets))


def _best_orders(largest: GJRSpecification, table: pd.DataFrame) -> Orders:
    largest.check(table)
    problem, aic = largest.problem(table.to_numpy()), {}
    garch.check_size(largest.name, table, problem.size)
    with progress("Choosing GJR orders", len(garch.AIC_ORDERS)) as report:
        for orders in garch.AIC_ORDERS:
            report(len(aic))
            narrowed = dataclasses.replace(problem, asymmetric=1.0 * (np.arange(2) < orders[1]))
            found = jax.device_get(_search(narrowed, np.array(orders), largest.max_iterations))
            # Skipping these orders would let one stale column choose the model for all.
            _refuse_collapsed(found.status, table.columns)
            aic[orders] = 2 * (sum(orders) - found.objective).sum()
    return min(aic, key=aic.__getitem__)


@quick_jit
def _model(problem: GJRLikelihood, by_asset: Array) -> GJR:
    return problem.model(by_asset.ravel())


@quick_jit
def _search(problem: GJRLikelihood, used: Array, max_iterations: int) -> Solution[Array]:
    return climb_columns(problem, usual_starts(problem, used), max_iterations)


def usual_starts(problem: GJRLikelihood, used: Array) -> Array:
    """By asset, start and coordinate."""
    starts = jax.vmap(lambda start: problem.start(start[0], start[1], used))(_STARTS)
    return starts.reshape(len(starts), problem.returns.shape[1], -1).swapaxes(0, 1)


def climb_columns(problem: GJRLikelihood, starts: Array, max_iterations: int) -> Solution[Array]:
    """For each asset, the best of its own starts."""

    def climb(lane: tuple[Array, Array]) -> Solution[Array]:
        alone = dataclasses.replace(problem, returns=lane[0][:, None])
        return jax.tree.map(lambda leaf: leaf[0], mle.run_starts(alone, lane[1], max_iterations))

    return over_lanes(climb, (jnp.asarray(problem.returns).T, starts))
