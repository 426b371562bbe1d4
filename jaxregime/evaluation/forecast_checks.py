"""Whether a model's one-period forecasts of a portfolio were right."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.data.checks import as_table, looks_like_percent
from jaxregime.data.remarks import counted, listed, when
from jaxregime.errors import InputError
from jaxregime.inference.lanes import pick
from jaxregime.numerics import laws
from jaxregime.numerics.backend import quick_jit
from jaxregime.process.contract import Process
from jaxregime.process.windowed import Forecaster, Windowed
from jaxregime.results.history import History, log_mean
from jaxregime.results.model_checks import warn_if_independent
from jaxregime.results.precision import in_float64
from jaxregime.results.progress import progress
from jaxregime.results.result import Result
from jaxregime.results.summary import Summarized, Summary, summarize

_LEAST_PERIODS = 30
_ARCH_LAGS = 5
_POSTERIOR_DRAWS, _SIMULATED_DRAWS = 20, 4
_SHORTEST_WINDOW = 250


def check_forecasts(
    fit_or_model: Result | Forecaster,
    returns: ArrayLike | None = None,
    weights: arguments.Weights | None = None,
    levels: Sequence[float] = (0.01, 0.05),
) -> "ForecastChecks":
    """Test each period's forecast, made from the periods before it, against what came.

    Args:
        fit_or_model: Any fit, posterior or pure model. Its parameters are held fixed.
        returns: The log returns to check. For a fit or posterior they follow the ones that it has
            seen; the default is the rows that `update` added, or else its own sample.
        weights: The portfolio's weights, which are equal by default.
        levels: The tail probabilities of the value at risk and the expected shortfall.

    Returns:
        The tests, with the forecasts by date. Losses are positive, in the units of the returns.

    Raises:
        InputError: There are fewer than 30 periods to check.

    Examples:
        >>> import jaxregime as jr
        >>> returns = jr.example_returns()
        >>> fit = jr.estimators.RiskMetrics().fit(returns[:800])
        >>> len(jr.check_forecasts(fit, returns[800:900]).value_at_risk)
        100
    """
    models, table, first, fitted = _what_to_check(fit_or_model, returns)
    assets, levels = table.columns, tail_levels(levels)
    weights = arguments.portfolio_weights("weights", weights, assets)
    if not weights.any():
        raise InputError("`weights` are all zero, so there is no risk to check.")
    flattered = "The parameters were estimated on these periods, which flatters them."
    notes = [flattered] * (first < fitted)
    x, skipped = table.to_numpy(), 0
    if not isinstance(models[0], Process):
        first = skipped = max(min(_SHORTEST_WINDOW, len(table) // 2), 1)
        models = [Windowed(models[0], x[:first])]
        notes.append(f"Each forecast filtered the latest {counted(first, 'period')}.")
    elif models[0].simulated:
        notes.append("The forecasts come from random draws, and carry their noise.")
    realized = pd.Series(np.where(weights == 0, 0, x)[first:] @ weights, table.index[first:])
    check_enough(int(realized.count()))
    histories = [History.of(model, x[skipped:first], i) for i, model in enumerate(models)]
    with progress("Checking forecasts", len(realized)) as report:
        held = np.broadcast_to(weights, x[first:].shape)
        transforms, _, *losses = judge_forecasts(histories, x[first:], held, levels, report)
    if (lost := np.isnan(transforms) & realized.notna().to_numpy()).any():
        raise InputError(
            f"The model gives no forecast for {when(realized.index[int(lost.argmax())])}. Look for "
            "a gap or a wrong number before that date."
        )
    columns = pd.Index(levels, name="level")
    at_risk, shortfall = (pd.DataFrame(loss, realized.index, columns) for loss in losses)
    transforms = pd.Series(transforms, realized.index, name="transform").dropna()
    by_date = realized.rename("return"), at_risk, shortfall
    return ForecastChecks(transforms, levels, tuple(notes), *by_date, looks_like_percent(x))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ForecastChecks(Summarized):
    """One model's forecasts of a portfolio's return, with the tests of them."""

    transforms: pd.Series
    """By date, the probability that the forecast gave to a return at or below the one that came."""
    levels: tuple[float, ...]
    """The tail probabilities of the value at risk and the expected shortfall."""
    notes: tuple[str, ...] = ()
    """Sentences that a reader of the tests should know."""
    returns: pd.Series | None = None
    """The portfolio's returns, as `weights · log returns`. They are None for a backtest, which
    keeps only the transforms."""
    value_at_risk: pd.DataFrame | None = None
    """The value at risk by date and level, with losses positive. It is None for a backtest."""
    expected_shortfall: pd.DataFrame | None = None
    """The expected shortfall by date and level, with losses positive. It is None for a backtest."""
    _in_percent: bool = False

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Each test's statistic and p-value. A small p-value rejects the forecasts."""
        from jaxregime.diagnostics import calibration  # brings scipy.stats

        transforms = self.transforms.to_numpy()
        scores = calibration.normal_scores(transforms)
        rows = {
            "Berkowitz": calibration.berkowitz(scores),
            "Jarque-Bera": calibration.jarque_bera(scores),
            f"ARCH-LM({_ARCH_LAGS})": calibration.arch_lm(scores, _ARCH_LAGS),
        }
        names = "VaR violations", "VaR independence", "VaR conditional coverage", "ES"
        for level in self.levels:
            violations = calibration.binomial(transforms, level)
            found = violations, *calibration.tail_tests(transforms, level)
            rows |= {f"{100 * level:g}% {name}": x for name, x in zip(names, found, strict=True)}
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"))

    def summary(self) -> Summary:
        from jaxregime.diagnostics.calibration import normal_scores

        scores: PyTree = pd.Series(normal_scores(self.transforms.to_numpy()))
        dates, rejected = self.transforms.index, self.tests.query("p_value < 0.05").index
        facts = {
            "Forecasts": f"{len(dates):,}, from {when(dates[0])} to {when(dates[-1])}",
            "Normal scores": f"mean {scores.mean():.2f}, deviation {scores.std():.2f}, "
            f"skewness {scores.skew():.2f}, kurtosis {3 + scores.kurt():.2f}",
            "Rejected at 5%": listed(rejected, most=len(rejected)) or "none",
        }
        notes = [*self.notes, "Even a true model fails one test in twenty."]
        shown = self.tests.map("{:.4f}".format)
        return summarize("Forecast checks", facts, shown, notes, {"tests": self.tests})

    def __repr__(self) -> str:
        return str(self.summary())


def tail_levels(levels: ArrayLike) -> tuple[float, ...]:
    given = np.atleast_1d(levels).tolist()
    if not given:
        raise InputError("`levels` must hold at least one tail probability, such as 0.01.")
    return tuple(arguments.number("levels", level, least=1e-6, below=0.5) for level in given)


def check_enough(periods: int) -> None:
    if periods < _LEAST_PERIODS:
        raise InputError(
            f"The checks need at least {_LEAST_PERIODS} forecasts, but there are {periods}. "
            "Use more periods."
        )


def judged_models(result: Result) -> list[PyTree]:
    """A fit's model, or a few of a posterior's."""
    simulated = result._models(1)[0].simulated
    return list(result._models(_SIMULATED_DRAWS if simulated else _POSTERIOR_DRAWS))


def _what_to_check(
    source: object, returns: ArrayLike | None
) -> tuple[Sequence[PyTree], pd.DataFrame, int, int]:
    """The models, all the rows, the first row to check, and how many rows were fitted."""
    if isinstance(source, Mapping):
        raise InputError(f"Check one at a time: pick it by name, from {listed(source)}.")
    if not isinstance(source, Result):
        if not isinstance(source, Forecaster) or returns is None:
            raise InputError("`check_forecasts` takes a fit, a posterior, or a model and returns.")
        return [jax.tree.map(lambda x: np.asarray(x, float), source)], as_table(returns), 0, 0
    seen, fitted = len(source.returns), len(source.sample)
    first = fitted * (seen > fitted) if returns is None else seen
    source = source if returns is None else source.update(returns)
    return judged_models(source), source.returns, first, fitted


@in_float64
def judge_forecasts(
    histories: Sequence[History],
    x: np.ndarray,
    weights: np.ndarray,
    levels: Sequence[float],
    report: Callable[[int], None] = lambda done: None,
) -> list[np.ndarray]:
    """For the rows `x` that follow, each with its `weights`, under an even mix of the models: the
    probability of a return at or below the one that came, the joint log score, and by level the
    VaR and the ES."""
    warn_if_independent(histories[0].model.independent, weights)
    realized, found, done = np.where(weights == 0, 0, x * weights).sum(1), [], 0
    for stacks in zip(*(history.portfolio_laws(x, weights) for history in histories), strict=True):
        by_model, log_scores = zip(*stacks, strict=True)
        count = len(log_scores[0])
        came = np.resize(realized[done : done + count], len(jax.tree.leaves(by_model)[0]))
        judged = jax.device_get(_judge(by_model, came, np.array(levels), count))
        transforms, *losses = pick(judged, np.s_[:count])
        found.append([transforms, log_mean(log_scores), *losses])
        report(done := done + count)
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


@quick_jit
def _judge(by_model: Sequence[laws.Law], realized: PyTree, levels: PyTree, count: int) -> tuple:
    """Judge the first `count` periods. The rest are padding, and cost nothing."""

    def add(period: Array, found: tuple) -> tuple:
        law = laws.Mixture(pick(by_model, period))
        cuts, means = jax.vmap(laws.tail, in_axes=(None, 0))(law, levels)
        figures = jnp.clip(law.cdf(realized[period]), 0, 1), -cuts, -means
        return tuple(whole.at[period].set(x) for whole, x in zip(found, figures, strict=True))

    losses = jnp.zeros((len(realized), len(levels)))
    return jax.lax.fori_loop(0, count, add, (jnp.zeros_like(realized), losses, losses))
