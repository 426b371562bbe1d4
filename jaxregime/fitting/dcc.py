"""Fitting CCC, DCC, asymmetric DCC and AG-DCC, in two stages."""

import dataclasses
import functools
import warnings
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxregime.data.checks import as_table, check_estimable
from jaxregime.errors import DataWarning, InputError
from jaxregime.fitting import arguments, garch
from jaxregime.fitting.fit import Fit, fit_model
from jaxregime.fitting.gjr import GJRSpecification, Orders, by_lag, specify_gjr
from jaxregime.fitting.optima import optimum
from jaxregime.fitting.precision import in_float64
from jaxregime.fitting.progress import progress
from jaxregime.fitting.specification import Coordinates, Estimate, Specification
from jaxregime.inference import mle
from jaxregime.inference.em import Solution
from jaxregime.inference.stages import sandwich
from jaxregime.models.dcc.likelihood import DiagonalLikelihood, ScalarLikelihood
from jaxregime.models.dcc.model import DCC
from jaxregime.models.dcc.stages import DCCStages
from jaxregime.models.gjr.model import GJR
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import correlation, mean_off_diagonal
from jaxregime.numerics.status import Status


def fit_dcc(
    returns: Any,
    orders: Orders | Literal["aic"] = (1, 0, 1),
    *,
    diagonal: bool = False,
    margins: Orders | Literal["aic"] = (1, 1, 1),
    autoregression: int = 0,
    max_iterations: int = mle.MAX_ITERATIONS,
) -> Fit:
    """Estimate GJR-GARCH for each column, and then the correlation of their residuals.

    Args:
        returns: Log returns with no gaps, one column an asset.
        orders: The correlation's lags (m, l, k) of shocks, of negative shocks and of itself.
            (0, 0, 0) is constant correlation, and (1, 1, 1) is asymmetric DCC. "aic" picks the
            best, each from 0 to 2, for the model with `diagonal=False`.
        diagonal: Give each asset its own weights. With (1, 1, 1) this is AG-DCC.
        margins: The `orders` of `fit_gjr`.
        autoregression: The lags of each return in its mean.
        max_iterations: Of each search.
    """
    table = as_table(returns)
    given, diagonal = garch.three_orders("orders", orders), arguments.flag("diagonal", diagonal)
    if table.shape[1] < 2:
        raise InputError("DCC models correlation, so it needs two columns. For one, use fit_gjr.")
    garch.check_complete("DCC", table)
    first = specify_gjr(table, "margins", margins, autoregression, max_iterations)
    specification = DCCSpecification(first, given or garch.LARGEST_AIC_ORDERS, diagonal)
    if given is None:
        best = in_float64(_best_orders)(specification, table)
        specification = dataclasses.replace(specification, orders=best)
    return fit_model(specification, table)


@dataclasses.dataclass(frozen=True)
class DCCSpecification:
    margins: GJRSpecification
    orders: Orders
    diagonal: bool

    @property
    def name(self) -> str:
        kind = ("DCC", "Asymmetric DCC", "G-DCC", "AG-DCC")[
            2 * self.diagonal + bool(self.orders[1])
        ]
        return f"{f'{kind}{self.orders}' if any(self.orders) else 'CCC'} on {self.margins.name}"

    @property
    def _stage(self) -> type[ScalarLikelihood | DiagonalLikelihood]:
        return DiagonalLikelihood if self.diagonal and any(self.orders) else ScalarLikelihood

    def n_params(self, returns: pd.DataFrame) -> int:
        n = returns.shape[1]
        dynamics = sum(self.orders) * (n if self.diagonal else 1)
        return self.margins.problem(returns.to_numpy()).size + n * (n - 1) // 2 + dynamics

    def check(self, returns: pd.DataFrame) -> None:
        garch.check_complete("DCC", returns)

    def check_size(self, returns: pd.DataFrame) -> None:
        floats = (6 + 2 * sum(self.orders)) * returns.size * returns.shape[1]
        garch.check_size(self.name, returns, self.n_params(returns), floats)

    def estimate(self, returns: pd.DataFrame) -> Estimate:
        self.check_size(returns)
        x, limit = returns.to_numpy(), self.margins.max_iterations
        with progress(f"Fitting {self.name}", 2 + self.diagonal) as report:
            first = self.margins.estimate(returns)
            report(1)
            margins = first.optima[0].model
            stage = _prepare(ScalarLikelihood, self.orders, margins, x)
            found = _climb_scalar(stage, self.orders, limit)
            if self._stage is DiagonalLikelihood:
                report(2)
                scalar, stage = stage, _prepare(DiagonalLikelihood, self.orders, margins, x)
                found = _climb_diagonal(stage, scalar, found.model, limit)
        if mle.is_degenerate(found.status):
            raise InputError(
                f"The correlation cannot be fitted. {Status(int(found.status)).advice}"
            )
        status = Status(max(first.status, int(found.status)))
        objective = first.optima[0].objective + float(found.objective)
        best = optimum(_complete(stage, margins, found.model), x, status, objective)
        cautions = first.cautions
        if (persistence := float(_persistence(best.model))) > 1 - 1e-6:
            cautions += (garch.not_stationary("The correlation", f"persistence {persistence:.4f}"),)
        iterations = first.iterations + int(found.iterations)
        return Estimate((best,), self.n_params(returns), len(x), iterations, status, cautions)

    def refit(self, model: DCC, returns: Array, sample: pd.DataFrame) -> Solution[DCC]:
        first, limit = (
            self.margins.refit(model.margins, returns, sample),
            self.margins.max_iterations,
        )
        stage = _prepare(self._stage, self.orders, first.model, returns)
        # The fitted weights may lie outside the constraint that the new targets set.
        scalar = _prepare(ScalarLikelihood, self.orders, first.model, returns)
        found = jax.tree.map(
            lambda leaf: leaf[0], mle.run_starts(scalar, usual_starts(scalar), limit)
        )
        if self._stage is DiagonalLikelihood:
            found = mle.run_barrier_mle(stage, stage.start(scalar.model(found.model)), limit)
        return Solution(
            stage.complete(first.model, found.model),
            first.objective + found.objective,
            first.iterations + found.iterations,
            jnp.maximum(first.status, found.status),
        )

    def coordinates(self, model: DCC, returns: pd.DataFrame) -> Coordinates:
        x = returns.to_numpy()
        second = _prepare(self._stage, self.orders, model.margins, x)
        located = garch.coordinates(DCCStages(self.margins.problem(x), second), model)
        products, curvature = jax.device_get(sandwich(*located[:3]))
        return located._replace(score_products=products, curvature=curvature)

    def statistics(self, model: DCC, returns: pd.DataFrame) -> dict[str, dict[Any, Array]]:
        """The margins by asset, then the correlation."""
        rows = self.margins.statistics(model.margins, returns)
        weights = {
            **by_lag("reaction", model.reaction),
            **by_lag("leverage", model.leverage),
            **by_lag("memory", model.memory),
        }
        overall = {"mean": mean_off_diagonal(correlation(model.target))}
        if self.diagonal:
            for i, asset in enumerate(returns.columns):
                # Squared, they are on the scale of the scalar model's weights.
                rows[f"correlation of {asset}"] = {name: w[i] ** 2 for name, w in weights.items()}
        return rows | {"correlation, overall": overall if self.diagonal else overall | weights}

    def nests(self, other: Specification) -> bool:
        """Never for a test's purposes: a likelihood ratio of estimates made in stages has no
        chi-square law."""
        return False


# The weight of shocks times √assets, which is roughly constant in practice, and the persistence.
_START, _SHORT_MEMORY_START = (0.04, 0.99), (0.15, 0.7)


def usual_starts(stage: ScalarLikelihood) -> Array:
    used = np.array(stage.orders)
    return jnp.stack([_start(stage, used, *start) for start in (_START, _SHORT_MEMORY_START)])


def _climb_scalar(stage: ScalarLikelihood, used: Orders, limit: int) -> Solution[Array]:
    def climb(start: tuple[float, float]) -> Solution[Array]:
        return jax.device_get(_climb_from(stage, np.array(used), start, limit))

    found = climb(_START)
    # A single pair says so little that its likelihood may have a second optimum.
    ignores_shocks = not np.sin(found.model[: sum(stage.orders[:2])]).any()
    if any(used) and (len(stage.target) == 2 or ignores_shocks):
        return max(found, climb(_SHORT_MEMORY_START), key=lambda run: run.objective)
    return found


def _best_orders(largest: DCCSpecification, table: pd.DataFrame) -> Orders:
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # The fit will warn.
        check_estimable(table)
    largest.check_size(table)
    margins, aic = largest.margins.estimate(table).optima[0].model, {}
    stage = _prepare(ScalarLikelihood, largest.orders, margins, table.to_numpy())
    with progress("Choosing DCC orders", len(garch.AIC_ORDERS)) as report:
        for orders in garch.AIC_ORDERS:
            report(len(aic))
            found = _climb_scalar(stage, orders, largest.margins.max_iterations)
            aic[orders] = 2 * (sum(orders) - found.objective)
    return min(aic, key=aic.__getitem__)


@functools.partial(quick_jit, static_argnums=(0, 1))
def _prepare(kind: Any, orders: Orders, margins: GJR, x: Array) -> Any:
    return kind.of(margins.filter(x).residuals.T, orders)


@jax.jit
def _start(stage: ScalarLikelihood, used: Array, news: float, persistence: float) -> Array:
    return stage.start(news / len(stage.target) ** 0.5, persistence, used)


@quick_jit
def _climb_from(stage: ScalarLikelihood, used: Array, start: Any, limit: int) -> Solution[Array]:
    return mle.run_mle(stage, _start(stage, used, *start), limit)


@quick_jit
def _climb_diagonal(
    stage: DiagonalLikelihood, scalar: ScalarLikelihood, found: Array, limit: int
) -> Solution[Array]:
    return mle.run_barrier_mle(stage, stage.start(scalar.model(found)), limit)


@jax.jit
def _complete(stage: Any, margins: GJR, coordinates: Array) -> DCC:
    return stage.complete(margins, coordinates)


@jax.jit
def _persistence(model: DCC) -> Array:
    """The largest share of a target's diagonal that the lags take."""
    return (1 - jnp.diagonal(model._recursion().intercept) / jnp.diagonal(model.target)).max()
