"""Fitting CCC, DCC, asymmetric DCC and AG-DCC, in two stages."""

import dataclasses
import functools
from typing import Literal, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data import arguments
from jaxregime.errors import InputError
from jaxregime.estimators import garch
from jaxregime.estimators.base import fit_function, flag, padded, setting, with_gaps_of
from jaxregime.estimators.garch import Orders
from jaxregime.estimators.gjr import OnMargins, by_lag
from jaxregime.estimators.sizes import check_overlap
from jaxregime.inference import mle
from jaxregime.inference.em import Solution
from jaxregime.inference.stages import sandwich
from jaxregime.models.dcc.likelihood import DiagonalLikelihood, Dynamics, ScalarLikelihood, dynamics
from jaxregime.models.dcc.model import DCC as Model
from jaxregime.models.dcc.stages import DCCStages
from jaxregime.models.gjr.model import GJR
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import correlation, mean_off_diagonal
from jaxregime.numerics.padding import Mask, has_gaps
from jaxregime.numerics.status import Status
from jaxregime.results.estimate import Coordinates, Estimate, Optimum
from jaxregime.results.progress import progress
from jaxregime.results.result import Statistics

Stage = TypeVar("Stage", ScalarLikelihood, DiagonalLikelihood)


@dataclasses.dataclass(frozen=True)
class DCC(OnMargins[Model]):
    """Estimate dynamic conditional correlation (DCC), in two stages: a GJR-GARCH model of each
    column's variance, and then the correlation of the residuals.

    Args:
        returns: Log returns, with one row per period and one column per asset. NaN is a missing
            return.
        orders: The numbers of lags in the correlation's equation: of shocks, of negative shocks and
            of the correlation itself. (0, 0, 0) is constant correlation, and (1, 1, 1) is
            asymmetric DCC. "aic" picks the best by Akaike's criterion, each from 0 to 2, for the
            model with `diagonal=False`.
        diagonal: Whether each asset has its own weights in that equation. With the orders (1, 1, 1)
            this is asymmetric generalised DCC (AG-DCC).
        shocks: "t" gives the residuals a joint Student's t distribution. It is fitted with the
            correlation, and the margins keep their Gaussian quasi-likelihood.
        margins: The `orders` of `fit_gjr`, for each asset's variance.
        autoregression: The number of lags of each return in its own mean.
        max_iterations: The most iterations of each search.

    Returns:
        A `Fit`, whose parameters are per period and in the units of the returns. If the search did
        not converge, a `ConvergenceWarning` says so.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.

    Examples:
        >>> import jaxregime as jr
        >>> fit = jr.fit_dcc(jr.example_returns())
        >>> fit.forecast().cov.shape
        (2, 2)
    """

    orders: Orders | Literal["aic"] = setting((1, 0, 1), garch.three_orders)
    _: dataclasses.KW_ONLY
    diagonal: bool = flag(False)
    shocks: str = setting("normal", arguments.choice, "normal", "t")

    @property
    def name(self) -> str:
        rest = f"on {self._first.name}" + ", t shocks" * self._student
        if self.orders == "aic":
            return f"DCC {rest}"
        kinds = "DCC", "Asymmetric DCC", "G-DCC", "AG-DCC"
        kind = kinds[2 * self.diagonal + bool(self.orders[1])] + str(self.orders)
        return f"{kind if any(self.orders) else 'CCC'} {rest}"

    def search(self, returns: pd.DataFrame, start: Model | None, pad_to: int | None) -> Estimate:
        warm: PyTree = start and dynamics(start)
        if start is None and pad_to is not None:  # so that later warm starts share the programs
            each = (returns.shape[1],) * self._by_asset
            weights = tuple(np.full((lags, *each), np.nan) for lags in self._orders)
            warm = weights, np.array(np.nan) if self._student else None
        with progress(f"Fitting {self.name}", 2) as report:
            first = self._first.search(returns, start and start.margins, pad_to)
            report(1)
            found = jax.device_get(self._second(first.model, *padded(returns, pad_to), warm))
        if mle.is_degenerate(found.status):
            raise InputError(f"The correlation cannot be fitted. {Status(found.status).advice}")
        status, cautions = Status(max(first.status, int(found.status))), first.cautions
        best = Optimum.of(found.model, returns, status, first.optima[0].objective + found.objective)
        if (persistence := float(_persistence(found.model))) > 1 - 1e-6:
            cautions += (garch.not_stationary("The correlation", f"persistence {persistence:.4f}"),)
        ending = first.iterations + int(found.iterations), status
        return Estimate((best,), self._n_params(returns), len(returns), *ending, cautions)

    def _second(self, margins: GJR, x: Array, mask: Mask, warm: Dynamics | None) -> Solution[Model]:
        """The correlation, given the margins. The scalar model is where the diagonal one starts."""
        orders, limit = self._orders, self.max_iterations
        stage = _prepare(ScalarLikelihood, self._shape, margins, x, mask)
        # A warm start of the diagonal model has no use for the scalar one.
        steps = jnp.where(_is_known(warm) & self._by_asset, 0, limit)
        found = _maximize_scalar(stage, np.array(orders), steps, None if self._by_asset else warm)
        if self._by_asset:
            scalar, stage = stage, _prepare(DiagonalLikelihood, self._shape, margins, x, mask)
            found = _maximize_diagonal(stage, scalar, found.model, limit, warm)
        model = stage.complete(margins, found.model)
        return Solution(model, found.objective, found.iterations, found.status)

    @property
    def _orders(self) -> Orders:
        return garch.largest(self.orders)

    @property
    def _student(self) -> bool:
        return self.shocks == "t"

    @property
    def _shape(self) -> tuple[Orders, bool]:
        return self._orders, self._student

    @property
    def _by_asset(self) -> bool:
        return self.diagonal and any(self._orders)

    def _n_params(self, returns: pd.DataFrame) -> int:
        n = returns.shape[1]
        last = sum(self._orders) * (n if self.diagonal else 1) + self._student
        return self._first._problem(returns.to_numpy()).size + n * (n - 1) // 2 + last

    def _check_size(self, returns: pd.DataFrame) -> None:
        floats = (6 + 2 * sum(self._orders)) * returns.size * returns.shape[1]
        garch.check_size(self.name, returns, self._n_params(returns), floats)
        check_overlap(returns)

    def _settled(self, returns: pd.DataFrame) -> Self:
        settled, aic = super()._settled(returns), {}
        if self.orders != "aic":
            return settled
        settled._check_size(returns)
        margins = settled._first.search(returns, None, None).model
        stage = _prepare(ScalarLikelihood, self._shape, margins, *padded(returns))
        with progress("Choosing DCC orders", len(garch.AIC_ORDERS)) as report:
            for orders in garch.AIC_ORDERS:
                report(len(aic))
                found = _maximize_scalar(stage, np.array(orders), self.max_iterations, None)
                aic[orders] = 2 * (sum(orders) - float(found.objective))
        return dataclasses.replace(settled, orders=min(aic, key=aic.__getitem__))

    def _climb(self, model: Model, x: Array, sample: pd.DataFrame) -> Solution[Model]:
        first = self._first._climb(model.margins, x, sample)
        second = self._second(first.model, *with_gaps_of(sample, x), dynamics(model))
        totals = first.objective + second.objective, first.iterations + second.iterations
        return Solution(second.model, *totals, jnp.maximum(first.status, second.status))

    def _coordinates(self, model: Model, returns: pd.DataFrame) -> Coordinates:
        rows = padded(returns)
        kind = DiagonalLikelihood if self._by_asset else ScalarLikelihood
        second = _prepare(kind, self._shape, model.margins, *rows)
        located = garch.coordinates(DCCStages(self._first._problem(*rows), second), model)
        products, curvature = jax.device_get(sandwich(*located[:3]))
        return located._replace(score_products=products, curvature=curvature)

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        """The margins by asset, then the correlation."""
        rows = self._first.statistics(model.margins, returns)
        weights = {
            **by_lag("reaction", model.reaction),
            **by_lag("leverage", model.leverage),
            **by_lag("memory", model.memory),
        }
        overall = {"mean": mean_off_diagonal(correlation(model.target))}
        overall |= {} if model.dof is None else {"degrees of freedom": model.dof}
        if self.diagonal:
            for i, asset in enumerate(returns.columns):
                # Squared, they are on the scale of the scalar model's weights.
                rows[f"correlation of {asset}"] = {name: w[i] ** 2 for name, w in weights.items()}
        return rows | {"correlation, overall": overall if self.diagonal else overall | weights}


fit_dcc = fit_function(DCC, "fit_dcc")


# The weight of shocks times √assets, which is roughly constant in practice, and the persistence.
_START, _SHORT_MEMORY_START = (0.04, 0.99), (0.15, 0.7)
_SHRINK, _MOST_SHRINKS = 0.999, 2_000


@functools.partial(quick_jit, static_argnums=(0, 1))
def _prepare(
    kind: type[Stage], shape: tuple[Orders, bool], margins: GJR, x: PyTree, mask: Mask
) -> Stage:
    return kind.of(margins._filter(x, has_gaps(mask)).residuals.T, *shape, mask)


@quick_jit
def _maximize_scalar(
    stage: ScalarLikelihood, used: PyTree, limit: int | Array, warm: Dynamics | None
) -> Solution[Array]:
    """The best of any warm start and the usual ones. A start of NaN ends at once."""
    n, usual = len(stage.target), (_START, _SHORT_MEMORY_START)
    starts = [] if warm is None else [mle.restart_from(stage, warm)]
    starts += [stage.start(news / n**0.5, persistence, used) for news, persistence in usual]

    def climb(best: Solution[Array], start: tuple[Array, Array]) -> tuple[Solution[Array], None]:
        # A single pair says so little that its likelihood may have a second optimum.
        doubtful = (n == 2) | ~jnp.sin(best.model[: sum(stage.orders[:2])]).any()
        found = mle.run_mle(stage, jnp.where(start[1] | doubtful, start[0], jnp.nan), limit)
        better = found.objective > best.objective
        return jax.tree.map(functools.partial(jnp.where, better), found, best), None

    status = jnp.int32(Status.NOT_FINITE)
    nothing = Solution(starts[0], jnp.array(-jnp.inf, starts[0].dtype), 0 * status, status)
    always = np.arange(len(starts)) < len(starts) - 1
    return jax.lax.scan(climb, nothing, (jnp.stack(starts), jnp.asarray(always)))[0]


@quick_jit
def _maximize_diagonal(
    stage: DiagonalLikelihood,
    scalar: ScalarLikelihood,
    found: Array,
    limit: int,
    warm: Dynamics | None,
) -> Solution[Array]:
    start = stage.start(scalar.model(found))
    if warm is not None:
        # The last weights may lie outside the constraint that the new targets set.
        last = jnp.where(jnp.isnan(last := stage.encode(warm)), start / _SHRINK, last)
        shrinks = jax.lax.while_loop(
            lambda k: ~jnp.isfinite(stage.log_barrier(last * _SHRINK**k)) & (k < _MOST_SHRINKS),
            lambda k: k + 1,
            1,
        )
        start = last * _SHRINK**shrinks
    return mle.run_barrier_mle(stage, start, limit)


def _is_known(warm: Dynamics | None) -> Array | bool:
    """A fit with no warm start may pass one of NaN, to share the programs of later fits."""
    return warm is not None and jnp.isfinite(jnp.concatenate(warm[0])).all()


@jax.jit
def _persistence(model: Model) -> Array:
    """The largest share of a target's diagonal that the lags take."""
    return (1 - jnp.diagonal(model._recursion().intercept) / jnp.diagonal(model.target)).max()
