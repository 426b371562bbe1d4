"""Fitting GJR-GARCH to each column."""

import dataclasses
from typing import Literal, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data import arguments
from jaxregime.data.remarks import listed
from jaxregime.errors import InputError
from jaxregime.estimators import base, garch
from jaxregime.estimators.base import (
    PointEstimator,
    Vectorized,
    padded,
    setting,
    whole,
    with_gaps_of,
)
from jaxregime.estimators.garch import Orders
from jaxregime.inference import mle
from jaxregime.inference.em import Solution
from jaxregime.models.gjr.likelihood import GJRLikelihood
from jaxregime.models.gjr.model import GJR as Model
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.padding import Mask, has_gaps
from jaxregime.numerics.status import Status
from jaxregime.process.contract import Process
from jaxregime.results.estimate import Coordinates, Estimate, Optimum
from jaxregime.results.progress import progress
from jaxregime.results.result import Statistics

Joint = TypeVar("Joint", bound=Process)

# The weight of shocks, and the persistence. The likelihood of a series with outliers has several
# optima, which differ mostly in these two.
_STARTS = np.array([[0.12, 0.95], [0.25, 0.7]])
_SHOCKS = "normal", "t", "skewed-t"


@dataclasses.dataclass(frozen=True)
class GJR(Vectorized[Model]):
    """Estimate the GARCH model of Glosten, Jagannathan and Runkle (GJR) for each column alone.

    This model takes the columns to be independent. For a portfolio's risk, use `fit_dcc`.

    Args:
        returns: Log returns, with one row per period and one column per asset. Each asset's
            recursion waits through its NaN.
        orders: The numbers of lags (p, o, q) of squared shocks, of squared negative shocks and of
            the variance. "aic" picks the best for all columns together by Akaike's criterion, each
            from 0 to 2.
        autoregression: The number of lags of each return in its own mean.
        shocks: "normal", "t" for Student's t, or "skewed-t" for Hansen's skewed t. Each column has
            its own shape.
        max_iterations: The most iterations of each search.

    Returns:
        A `Fit`, whose parameters are per period and in the units of the returns. If the search did
        not converge, a `ConvergenceWarning` says so.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.

    Examples:
        >>> import jaxregime as jr
        >>> fit = jr.fit_gjr(jr.example_returns())
        >>> fit.volatility.mean().idxmax()
        'NASDAQ'
    """

    orders: Orders | Literal["aic"] = setting((1, 1, 1), garch.three_orders)
    _: dataclasses.KW_ONLY
    autoregression: int = whole(0, 0, garch.MAX_LAGS)
    shocks: str = setting("normal", arguments.choice, *_SHOCKS)
    max_iterations: int = whole(mle.MAX_ITERATIONS, 1)

    takes_gaps = has_standard_errors = True

    @property
    def name(self) -> str:
        mean = f"AR({self.autoregression})-" * bool(self.autoregression)
        name = f"{mean}GJR-GARCH" + str(self.orders) * (self.orders != "aic")
        return name + f", {self.shocks.replace('-', ' ')} shocks" * (self.shocks != "normal")

    def search(self, returns: pd.DataFrame, start: Model | None, pad_to: int | None) -> Estimate:
        """Each asset's usual starts are cheap, so they run beside any warm one."""
        problem = self._problem(*padded(returns, pad_to))
        if start is None and pad_to is not None:  # so that later warm starts share the program
            start = jax.device_get(garch.decode(problem, np.full(problem.size, np.nan)))
        found = _search(problem, np.array(self.orders), self.max_iterations, start)
        return self._estimate(problem, jax.device_get(found), returns)

    def _problem(self, x: PyTree, mask: Mask = None) -> GJRLikelihood:
        return GJRLikelihood(
            x, garch.largest(self.orders), self.autoregression, mask=mask, shocks=self.shocks
        )

    def _check_size(self, returns: pd.DataFrame) -> None:
        garch.check_size(self.name, returns, self._problem(returns.to_numpy()).size)

    def _settled(self, returns: pd.DataFrame) -> Self:
        if self.orders != "aic":
            return self
        self._check_size(returns)
        problem, aic = self._problem(*padded(returns)), {}
        with progress("Choosing GJR orders", len(garch.AIC_ORDERS)) as report:
            for orders in garch.AIC_ORDERS:
                report(len(aic))
                narrowed = dataclasses.replace(problem, asymmetric=1.0 * (np.arange(2) < orders[1]))
                found = jax.device_get(_search(narrowed, np.array(orders), self.max_iterations))
                # Skipping these orders would let one stale column choose the model for all.
                _refuse_collapsed(found.status, returns.columns)
                aic[orders] = 2 * (sum(orders) - found.objective).sum()
        return dataclasses.replace(self, orders=min(aic, key=aic.__getitem__))

    @property
    def _is_vectorized(self) -> bool:
        return self.orders != "aic"

    def _first_round(self, key: Array, x: Array, mask: Mask) -> Solution[Array]:
        return _search(self._problem(x), np.array(self.orders), self.max_iterations)

    def _conclude(self, found: PyTree, returns: pd.DataFrame) -> Estimate:
        return self._estimate(self._problem(returns.to_numpy()), found, returns)

    def _estimate(self, problem: GJRLikelihood, found: PyTree, returns: pd.DataFrame) -> Estimate:
        _refuse_collapsed(found.status, returns.columns)
        status = Status(found.status.max())
        model = jax.device_get(garch.decode(problem, found.model))
        best = Optimum.of(model, returns, status, found.objective.sum())
        cautions = _cautions(model, found.status, returns.columns)
        iterations = int(found.iterations.max())
        return Estimate((best,), problem.size, len(returns), iterations, status, cautions)

    def _climb(self, model: Model, x: Array, sample: pd.DataFrame) -> Solution[Model]:
        problem = self._problem(*with_gaps_of(sample, x))
        found = _maximize_columns(problem, _warm_start(problem, model), self.max_iterations)
        totals = found.objective.sum(), found.iterations.max(), found.status.max()
        return Solution(garch.decode(problem, found.model), *totals)

    def _coordinates(self, model: Model, returns: pd.DataFrame) -> Coordinates:
        return garch.coordinates(self._problem(*padded(returns)), model)

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        """The summary's table, with a column for each asset."""
        columns = {
            "mean": model.mean,
            **by_lag("autoregression", model.autoregression),
            "intercept": model.intercept,
            **by_lag("reaction", model.reaction),
            **by_lag("leverage", model.leverage),
            **by_lag("memory", model.memory),
            "persistence": model.persistence,
            "degrees of freedom": model.dof,
            "skew": model.skew,
        }
        return {
            str(asset): {name: values[i] for name, values in columns.items() if values is not None}
            for i, asset in enumerate(returns.columns)
        }

    def nests(self, other: object) -> bool:
        return (
            isinstance(other, GJR)
            and other.autoregression <= self.autoregression
            and _SHOCKS.index(other.shocks) <= _SHOCKS.index(self.shocks)
            and bool(np.less_equal(other.orders, self.orders).all())
        )


fit_gjr = base.fit_function(GJR, "fit_gjr")


@dataclasses.dataclass(frozen=True, kw_only=True)
class OnMargins(PointEstimator[Joint]):
    """An estimate in two stages, whose first is GJR-GARCH for each asset. Its likelihood ratios
    have no chi-square law, so it nests no other model."""

    margins: Orders | Literal["aic"] = setting((1, 1, 1), garch.three_orders)
    autoregression: int = whole(0, 0, garch.MAX_LAGS)
    max_iterations: int = whole(mle.MAX_ITERATIONS, 1)

    takes_gaps = has_standard_errors = True

    def check(self, returns: pd.DataFrame) -> None:
        if returns.shape[1] < 2:
            raise InputError(
                f"{self.name} models how assets move together, so it needs two columns. For one, "
                "use fit_gjr."
            )
        super().check(returns)

    @property
    def _first(self) -> GJR:
        return GJR(
            self.margins, autoregression=self.autoregression, max_iterations=self.max_iterations
        )

    def _settled(self, returns: pd.DataFrame) -> Self:
        return dataclasses.replace(self, margins=self._first._settled(returns).orders)


def by_lag(name: str, weights: Array) -> dict[str, Array]:
    """One entry for each lag, numbered if there are several."""
    return {f"{name} {lag}" if len(weights) > 1 else name: w for lag, w in enumerate(weights, 1)}


def _refuse_collapsed(status: np.ndarray, assets: pd.Index) -> None:
    if (failed := mle.is_degenerate(status)).any():
        raise InputError(
            f"The variance of {listed(assets[failed])} shrinks to nothing in the fit. Look for "
            "long runs of zeros or stale prices, and leave those rows out."
        )


def _cautions(model: Model, status: np.ndarray, assets: pd.Index) -> tuple[str, ...]:
    cautions = []
    if (unfinished := status != Status.CONVERGED).any():
        cautions.append(f"The search did not converge for {listed(assets[unfinished])}.")
    if (explosive := (persistence := np.asarray(model.persistence)) >= 1).any():
        measure = f"persistence {persistence.max():.4f}"
        subject = f"The variance of {listed(assets[explosive])}"
        cautions.append(garch.not_stationary(subject, measure))
    return (*cautions, *garch.mean_cautions(np.asarray(model.autoregression), assets))


@quick_jit
def _search(
    problem: GJRLikelihood, used: PyTree, max_iterations: int, warm: Model | None = None
) -> Solution[Array]:
    """A warm start of NaN ends at once."""
    starts = jax.vmap(lambda start: problem.start(start[0], start[1], used))(_STARTS)
    starts = starts.reshape(len(starts), problem.returns.shape[1], -1).swapaxes(0, 1)
    if warm is not None:
        starts = jnp.concatenate([_warm_start(problem, warm), starts], axis=1)
    return _maximize_columns(problem, starts, max_iterations)


def _warm_start(problem: GJRLikelihood, model: Model) -> Array:
    """By asset, start and coordinate."""
    return mle.restart_from(problem, model).reshape(model.assets, 1, -1)


def _maximize_columns(
    problem: GJRLikelihood, starts: Array, max_iterations: int
) -> Solution[Array]:
    """For each asset, the best of its own starts."""

    def climb(lane: tuple[Array, Array]) -> Solution[Array]:
        x = lane[0][:, None]
        mask = ~jnp.isnan(x) if has_gaps(problem.mask) else problem.mask
        alone = dataclasses.replace(problem, returns=x, mask=mask)
        return jax.tree.map(lambda leaf: leaf[0], mle.run_starts(alone, lane[1], max_iterations))

    return over_lanes(climb, (jnp.asarray(problem.returns).T, starts))
