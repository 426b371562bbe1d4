"""Fitting the regime DCC, in three stages."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data import arguments
from jaxregime.data.limits import check_assets
from jaxregime.data.quality import untradable
from jaxregime.data.remarks import counted, listed, quoted
from jaxregime.errors import InputError
from jaxregime.estimators.base import fit_function, flag, setting, whole
from jaxregime.estimators.driven import Drivable
from jaxregime.estimators.regime_dcc_start import ENOUGH_PERIODS, describe_lead, starting_model
from jaxregime.estimators.sizes import check_memory
from jaxregime.inference import bfgs, information
from jaxregime.inference.em import Solution
from jaxregime.models.regime_dcc.model import RegimeDCC as Model
from jaxregime.models.regime_dcc.parameters import CORRELATION_LIVES, PREDICTORS
from jaxregime.models.regime_dcc.shocks import Summary
from jaxregime.models.regime_dcc.stages import (
    CorrelationStage,
    RegimeStage,
    Stage,
    Stages,
    VarianceStage,
    without_closures,
)
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.linalg import diagonal, einsum, invert
from jaxregime.numerics.padding import capacity
from jaxregime.numerics.status import Status
from jaxregime.process.driven import undriven
from jaxregime.results.estimate import Coordinates, Estimate, Optimum
from jaxregime.results.history import History
from jaxregime.results.progress import progress
from jaxregime.results.result import Result, Statistics

MAX_REGIMES = 5
_LEAST_ROWS = 30
# With fewer returns than this, a summary says that an asset's history is short.
_SHORT_HISTORY = 2 * ENOUGH_PERIODS + 50
_TOLERANCE = 1e-5

_variance_stage, _correlation_stage = quick_jit(VarianceStage.of), quick_jit(CorrelationStage.of)


@dataclasses.dataclass(frozen=True)
class RegimeDCC(Drivable[Model]):
    """Estimate hidden regimes and systemic jumps on top of dynamic conditional correlation (DCC).

    This is the model for forecasting risk. It takes 1 to 1,000 assets.

    Args:
        returns: Log returns, with one row per period and one column per asset. NaN is a market that
            is closed, or an asset that is not listed. There may be more assets than periods.
        regimes: The number of regimes. They come back in order of rising variance.
        jumps: Whether all assets can jump together.
        seed: The seed of the random starting points. The same seed gives the same fit.
        shocks: "t" for Student's t, or "normal".
        drivers: Dated outside series, such as the VIX. The transition probabilities are then a
            logit in their last known values.
        starts: The number of searches for the regimes and jumps. The first starts from their
            priors.
        max_iterations: The most iterations of each stage of each search.

    Returns:
        A `Fit`, whose parameters are per period and in the units of the returns. If the search did
        not converge, a `ConvergenceWarning` says so.

    Raises:
        InputError: A setting is not valid, or the returns cannot be fitted, as when they are too
            few or look like prices.

    Examples:
        >>> import jaxregime as jr
        >>> fit = jr.fit_regime_dcc(jr.example_returns("daily", oil=True))
        >>> fit.forecast().expected_shortfall({"S&P 500": 0.6, "WTI": 0.4}, level=0.025) > 0
        True
    """

    regimes: int = whole(2, 1, MAX_REGIMES)
    jumps: bool = flag(True)
    seed: int = whole(0, 0, arguments.MAX_SEED)
    _: dataclasses.KW_ONLY
    shocks: str = setting("t", arguments.choice, "normal", "t")
    starts: int = whole(2, 1, 1000)
    max_iterations: int = whole(1000, 1)

    takes_gaps = takes_unlisted = has_standard_errors = True

    @property
    def name(self) -> str:
        name = f"Regime DCC with {counted(self.regimes, 'regime')}"
        return name + ", no jumps" * (not self.jumps) + ", normal shocks" * (self.shocks != "t")

    def search(self, returns: pd.DataFrame, start: Model | None, pad_to: int | None) -> Estimate:
        """The search is quick from the priors, so it ignores `start`. It always pads the returns,
        with gaps."""
        padded = _padded(returns, pad_to)
        first = self._first(x := padded[: len(returns)])
        with progress(f"Fitting {self.name}", 3) as report:
            found = jax.device_get(self._stages(first, padded, len(x), _summaries, report))
        if (status := Status(found.status)) == Status.NOT_FINITE:
            raise InputError(f"{self.name} cannot be fitted to these returns. {status.advice}")
        best = Optimum.of(found.model, returns, status, found.objective)
        moments = (3 + bool(first.leaders.any())) * x.shape[1]
        size = len(PREDICTORS) + 2 * len(CORRELATION_LIVES) - 1 + self._last(first, None).size
        return Estimate((best,), moments + size, len(x), int(found.iterations), status)

    def statistics(self, model: Model, returns: pd.DataFrame) -> Statistics:
        """The regimes, the kinds of period, the variances' slopes, then the correlation's mix."""
        several = self.regimes > 1
        by_regime = {
            "stay probability": several and diagonal(model.transition),
            "long-run share": several and model.stationary,
            "market mean": model.market_mean,
            "market variance": model.market_variance,
            "residual variance": model.residual_variance,
            "jump rate": self.jumps and model.jump_rate,
        }
        table = {
            name: {f"regime {k}": value for k, value in enumerate(row)}
            for name, row in by_regime.items()
            if row is not False
        }
        overall = {"fall probability": model.fall_probability}
        for kind, values in [("fall", model.fall), ("jump", model.jump)][: 1 + self.jumps]:
            names = f"{kind} mean", f"{kind} market variance", f"{kind} residual variance"
            overall |= dict(zip(names, values, strict=True))
        overall |= {} if model.dof is None else {"degrees of freedom": model.dof}
        overall |= {
            f"slope: {name}": x for name, x in zip(PREDICTORS, model.variance_slopes, strict=True)
        }
        for life, weight in zip(CORRELATION_LIVES, model.correlation_weights.sum(0), strict=True):
            overall[f"correlation weight, half-life {life}"] = weight
        overall["correlation weight, one factor"] = model.correlation_weights[1].sum()
        return table | {name: {"overall": value} for name, value in overall.items()}

    def _remarks(self, result: Result) -> list[str]:
        returns, parts = result.returns, result.variance_parts()
        shares = ", ".join(f"{name} {share:z.0%}" for name, share in (parts / parts.sum()).items())
        said = [f"The coming period's variance, with equal weights: {shares}."]
        counts = returns.count()
        if len(short := counts.index[counts.to_numpy() < min(_SHORT_HISTORY, counts.max() / 2)]):
            said.append(
                f"The history of {listed(short)} is short ({counts[short].min():,} returns at the "
                "fewest), so its risk leans on that of its peers."
            )
        said += [f"{quoted(asset)} {why}." for asset, why in list(untradable(returns).items())[:6]]
        if np.any(undriven(result._models()[0]).leaders):  # pyright: ignore[reportAttributeAccessIssue]
            said.append(describe_lead(result.sample))
        return said

    def _check_estimable(self, returns: pd.DataFrame) -> None:
        """Shrinkage copes with copies of an asset, and its peers stand in for a missing one."""
        check_assets(returns.shape[1])
        x = pd.DataFrame(without_closures(returns.to_numpy()), columns=returns.columns)
        if (most := int(x.count().max())) < _LEAST_ROWS:
            raise InputError(
                f"Too few rows: {self.name} takes at least {_LEAST_ROWS} returns of some asset, "
                f"but the most are {most}. Use more rows."
            )
        flat = (x.max() - x.min() <= 1e-10 * x.abs().max()) & (x.count() >= _LEAST_ROWS)
        if flat.any():
            raise InputError(
                f"Column {listed(x.columns[flat.to_numpy()])} is constant, so it has no variance "
                "to model. Leave it out: for a file, name the others with columns= (--columns A,B)."
            )

    def _check_size(self, returns: pd.DataFrame) -> None:
        check_memory(3 * len(PREDICTORS) * returns.size + 400 * returns.shape[1] ** 2)

    def _stages(
        self,
        model: Model,
        x: PyTree,
        periods: int,
        summarize: Callable[[Model, PyTree, int], Summary],
        report: Callable[[int], None] = lambda done: None,
    ) -> Solution[Model]:
        """From a `model` that has the starting values. It can be traced if `summarize` can."""
        limit = self.max_iterations
        first = _maximize(_variance_stage(model, x), None, limit)
        model = _with(model, variance_slopes=first.model)
        report(1)
        second = _maximize(_correlation_stage(model, x), None, limit)
        model = _with(model, correlation_weights=_weights(second.model))
        report(2)
        stage = self._last(model, summarize(model, x, periods))
        noise = np.random.default_rng(self.seed).normal(size=(self.starts, stage.size))
        third = _best_start(stage, noise * (np.arange(self.starts) > 0)[:, None], limit)
        return _joined(stage, first, second, third)

    def _first(self, x: np.ndarray) -> Model:
        """The starting model. It has the shapes of the fitted one, so that the two share their
        filter."""
        return jax.device_get(_at_priors(self._last(starting_model(x), None)))

    def _last(self, model: Model, summaries: PyTree) -> RegimeStage:
        return RegimeStage(summaries, model, self.regimes, self.jumps, self.shocks == "t")

    def _climb(self, model: Model, x: Array, sample: pd.DataFrame) -> Solution[Model]:
        def summaries(model: Model, x: Array, periods: int) -> Summary:
            found = model.filter_rows(model.initial_state(), x, periods)[1]
            return Summary(*found.by_regime["summary"][:, 0].T)

        return self._stages(
            model, jnp.where(sample.isna().to_numpy(), jnp.nan, x), len(x), summaries
        )

    def _coordinates(self, model: Model, returns: pd.DataFrame) -> Coordinates:
        """Each stage takes the earlier ones as known, and its prior counts as information."""
        from scipy.linalg import block_diag

        x, last = _padded(returns, None), self._chain(model, returns, None)
        second = _correlation_stage(model, x)
        weights = _maximize(second, None, self.max_iterations).model
        points = model.variance_slopes, weights, last.estimate
        each = map(_information, (_variance_stage(model, x), second, last.likelihood), points)
        curvature, products = (
            np.asarray(block_diag(*blocks)) for blocks in zip(*each, strict=True)
        )
        point = np.concatenate(points)
        held = np.zeros(len(point), bool)
        return Coordinates(Stages(last.likelihood), point, held, last.boundary, products, curvature)

    def _chain(self, model: Model, returns: pd.DataFrame, pad_to: int | None) -> Coordinates:
        last = self._last(model, _summaries(model, _padded(returns, pad_to), len(returns)))
        inside = jax.tree.map(lambda x: np.zeros(x.shape, bool), model)
        return Coordinates(
            last, np.asarray(_encode(last, model)), np.zeros(last.size, bool), inside
        )


fit_regime_dcc = fit_function(RegimeDCC, "fit_regime_dcc")


def _padded(returns: pd.DataFrame, pad_to: int | None) -> np.ndarray:
    room = (0, (pad_to or capacity(len(returns))) - len(returns)), (0, 0)
    return np.pad(without_closures(returns.to_numpy()), room, constant_values=np.nan)


def _with(model: Model, **fields: Array) -> Model:
    """`dataclasses.replace`, with no eager operation to compile."""
    return eqx.tree_at(
        lambda m: [getattr(m, name) for name in fields], model, list(fields.values())
    )


def _summaries(model: Model, x: np.ndarray, periods: int) -> Summary:
    """They do not depend on the regimes. Zeros are those of a period with nothing observed."""
    found = History.of(model, x[:periods]).readings.by_regime["summary"][:, 0]
    return Summary(*np.pad(found, ((0, len(x) - periods), (0, 0))).T)


@quick_jit
def _maximize(stage: Stage, start: Array | None, limit: int) -> Solution[Array]:
    start = stage.start if start is None else start
    return bfgs.maximize(
        stage.objective, start, stage.metric, tolerance=_TOLERANCE, max_iterations=limit
    )


@quick_jit
def _at_priors(stage: RegimeStage) -> Model:
    return stage.model(stage.start)


@quick_jit
def _best_start(stage: RegimeStage, noise: Array, limit: int) -> Solution[Array]:
    found = over_lanes(lambda start: _maximize(stage, start, limit), noise * stage.spreads / 2)
    best = jnp.lexsort((-found.objective, found.status != Status.CONVERGED))[0]
    return jax.tree.map(lambda leaf: leaf[best], found)


@quick_jit
def _joined(stage: RegimeStage, *each: Solution[Array]) -> Solution[Model]:
    statuses = jnp.stack([found.status for found in each])
    status = jnp.where((statuses == Status.NOT_FINITE).any(), Status.NOT_FINITE, statuses.max())
    iterations = sum((found.iterations for found in each), jnp.zeros((), jnp.int32))
    return Solution(stage.model(each[-1].model), each[-1].objective, iterations, status)


@quick_jit
def _information(stage: Stage, point: Array) -> tuple[Array, Array]:
    """The curvature, and the variance of the slope. They differ only for the variances, whose
    likelihood takes the assets to be independent."""
    scores = information.scores(stage, point)
    products = einsum("it,jt->ij", scores, scores) + jax.hessian(stage.penalty)(point)
    return invert(stage.metric)[0] if isinstance(stage, VarianceStage) else products, products


_weights, _encode = quick_jit(CorrelationStage.weights), quick_jit(RegimeStage.encode)
