"""Which model reproduces the data's dependence in the tails (Solnik and Watewai, section 5.3)."""

import contextlib
import ctypes
import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from numpy.typing import ArrayLike

from jaxregime.catalog import RIVALS
from jaxregime.data import arguments
from jaxregime.data.checks import as_table
from jaxregime.data.remarks import listed
from jaxregime.diagnostics.dependence import exceedance_correlation, quantile_dependence
from jaxregime.diagnostics.monte_carlo import simulated_p_value
from jaxregime.errors import ConvergenceWarning, InputError, warn
from jaxregime.estimators.base import Estimator
from jaxregime.evaluation import dependence
from jaxregime.evaluation.compare import held_out, on_shared_periods
from jaxregime.evaluation.entrants import entrants
from jaxregime.results import figures
from jaxregime.results.precision import in_float64
from jaxregime.results.progress import progress
from jaxregime.results.result import Result
from jaxregime.results.summary import Summarized, Summary, describe_sample, printable, summarize

_SIDE = np.arange(9) / 4
_THRESHOLDS = (*-_SIDE[::-1], *_SIDE)
_QUANTILES = tuple(np.arange(1, 20) / 20)
# A simulated sample needs only enough exceedances for a correlation to exist.
_LEAST_SIMULATED_COUNT = 3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Race(Summarized):
    """Each model's dependence in the tails, beside the data's."""

    table: pd.DataFrame
    """One row per model, with the closest in joint losses first. `race` explains the columns."""
    exceedance_correlation: pd.DataFrame
    """By threshold: the `data`, then each model."""
    quantile_dependence: pd.DataFrame
    """By quantile: the `data`, then each model."""
    loss_correlation: pd.DataFrame
    """The exceedance correlation, averaged over the negative thresholds. By model: the `data`, and
    the 5%, 50% and 95% points over simulated samples of the data's length."""
    fits: dict[Hashable, Result]
    """The fit or posterior of each model, by label."""
    returns: pd.DataFrame
    """The log returns that the models were fitted to."""
    draws: int
    """The number of periods that were simulated from each model."""

    def summary(self) -> Summary:
        table = self.table
        facts = {"Sample": describe_sample(self.returns), "Draws per model": f"{self.draws:,}"}
        if table["losses"].notna().to_numpy().any():
            facts["Closest in joint losses"] = printable(table.index[0])
        rejected = table.index[table["p_value"].to_numpy() < 0.05]
        facts["Rejected at 5%"] = ", ".join(map(printable, rejected)) or "none"
        notes = [
            "losses, gains: the distance from the data's exceedance correlation.",
            "lower_tail, upper_tail: the same for quantile dependence. Smaller is closer.",
            "p_value: how often a sample of this length from the model has a correlation in joint "
            "losses as extreme as the data's.",
        ]
        if "held_out_log_score" in table:
            notes.append("held_out_log_score: of a refit without the last rows. Higher is better.")
            facts["Best held-out log score"] = printable(table["held_out_log_score"].idxmax())
        failed = table.index[~table["converged"].to_numpy()]
        notes += [f"{printable(name)} DID NOT CONVERGE." for name in failed]
        shown = table.drop(columns="converged").map("{:.3f}".format).rename_axis(None)
        tables = {
            "distances": table,
            "exceedance correlation": self.exceedance_correlation,
            "quantile dependence": self.quantile_dependence,
        }
        return summarize("Dependence in the tails", facts, shown, notes, tables)

    def plot(self) -> "figures.Figure":
        """A matplotlib figure of both measures, and of how far chance could move the data's."""
        return figures.draw("plot_race", self)

    def __repr__(self) -> str:
        return self.summary()


def race(
    returns: ArrayLike,
    models: Sequence[str]
    | Mapping[Hashable, str | Estimator | Result | Callable[..., Result]] = RIVALS,
    *,
    thresholds: ArrayLike = _THRESHOLDS,
    quantiles: ArrayLike = _QUANTILES,
    min_count: int = 20,
    draws: int = 500_000,
    holdout: float | None = 0.2,
    seed: int = 0,
) -> Race:
    """Fit each model by its own method, and set its dependence in the tails beside the data's.

    In the table, `losses` and `gains` are root mean square distances from the data's exceedance
    correlation, and `lower_tail` and `upper_tail` from its quantile dependence. `p_value` is
    two-sided: it places the data's mean correlation in joint losses among the model's samples.

    Args:
        returns: Log returns of two or more assets.
        models: Names from `jaxregime.estimators.names()`. Or a dict from a label to such a name, to
            an estimator, to a fit or posterior of these returns, or to a function that fits them.
        thresholds: As in `exceedance_correlation`.
        quantiles: As in `quantile_dependence`.
        min_count: A threshold is used only if every pair has this many joint exceedances.
        draws: How many periods to simulate from each model.
        holdout: Each model is refitted without this last share of the sample, and its mean log
            density per period there is `held_out_log_score`. None skips that, and saves half the
            time.
        seed: The seed of the simulations, and of the models given by name.

    Returns:
        A `Race`, with that `table`, the curves behind it and the fits.

    Raises:
        InputError: There are fewer than two assets, or too few joint losses to measure.

    Examples:
        >>> import jaxregime as jr
        >>> returns, models = jr.example_returns(), ["jump-hmm", "ccc"]
        >>> result = jr.race(returns, models, draws=50_000, holdout=None)  # doctest: +SKIP
        >>> closest = result.table.index[0]  # doctest: +SKIP
    """
    table = as_table(returns)
    if table.shape[1] < 2:
        raise InputError("The race is about dependence, so it needs at least two assets.")
    draws, seed = dependence.draw_count(draws, table.shape[1]), arguments.seed_number(seed)
    if holdout is not None:
        arguments.number("holdout", holdout, above=0, below=1)
    fitters, x = entrants(models, table, seed), table.to_numpy()
    thresholds = _supported(table, thresholds, min_count)
    quantiles = np.unique(dependence.quantile_points(quantiles))
    measure = functools.partial(_both_measures, thresholds=thresholds, quantiles=quantiles)
    of_sample = dependence.for_sample(measure, x)
    data = in_float64(of_sample)(x)

    falls, none = np.signbit(thresholds), np.zeros(len(data), bool)
    parts = {"losses": falls, "gains": ~falls}
    parts = {name: np.append(part, none[len(thresholds) :]) for name, part in parts.items()}
    for name, part in {"lower_tail": quantiles <= 0.5, "upper_tail": quantiles > 0.5}.items():
        parts[name] = np.append(none[: len(thresholds)], part)
    observed = float(data[parts["losses"]].mean())

    fits, curves, rows, spreads, records = {}, {}, {}, {}, []
    with progress("Racing models", len(fitters)) as report:
        for name, fitter in fitters.items():
            fits[name] = fit = fitter()
            _release_memory()
            model = dependence.point_model(fit)
            curve, samples = dependence.implied(model, measure, of_sample, x, draws, seed)
            _warn_if_undefined(name, curve)
            losses = samples[:, parts["losses"]].mean(1)
            curves[name] = curve
            spreads[name] = observed, *dependence.sampling_quantiles(losses, [0.05, 0.5, 0.95])
            rows[name] = {side: _distance((curve - data)[part]) for side, part in parts.items()}
            rows[name]["p_value"] = simulated_p_value(observed, losses)
            if holdout is not None:
                records.append(held_out(fit, holdout))
                _release_memory()
            report(len(fits))
    if records:
        for row, scores in zip(rows.values(), on_shared_periods(records), strict=True):
            row["held_out_log_score"] = float(scores.mean())
    for name, fit in fits.items():
        rows[name]["converged"] = fit.converged

    labels = pd.Index(list(fits), name="model", tupleize_cols=False)
    both = pd.DataFrame(np.transpose([data, *curves.values()]), columns=labels.insert(0, "data"))
    order = np.argsort([row["losses"] for row in rows.values()], kind="stable")
    return Race(
        pd.DataFrame(list(rows.values()), labels).iloc[order],
        both.iloc[: len(thresholds)].set_axis(pd.Index(thresholds, name="threshold")),
        both.iloc[len(thresholds) :].set_axis(pd.Index(quantiles, name="quantile")),
        pd.DataFrame(list(spreads.values()), labels, ["data", "5%", "50%", "95%"]).iloc[order],
        fits,
        table,
        draws,
    )


def _supported(returns: pd.DataFrame, thresholds: ArrayLike, min_count: int) -> np.ndarray:
    """The thresholds at which the data says enough, in order, with −0.0 before 0.0."""
    points = dependence.as_points("thresholds", thresholds)
    points = points[np.lexsort((~np.signbit(points), points))]
    found = dependence.exceedance_correlation(returns, points, min_count=min_count)
    points = points[found.notna().to_numpy()]
    if not np.signbit(points).any():
        raise InputError(
            f"No negative threshold leaves every pair with {min_count} joint losses. Use more "
            "rows, milder `thresholds` or a lower `min_count`, or leave out any asset that moves "
            "against the rest."
        )
    return points


def _both_measures(x: Array, thresholds: np.ndarray, quantiles: np.ndarray) -> Array:
    correlation = exceedance_correlation(x, thresholds, _LEAST_SIMULATED_COUNT)
    return jnp.concatenate([correlation, quantile_dependence(x, quantiles)])


def _distance(gaps: np.ndarray) -> float:
    return float(np.sqrt((gaps**2).mean())) if len(gaps) else np.nan


def _release_memory() -> None:
    """Each compilation frees hundreds of megabytes that glibc keeps unless it is asked."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def _warn_if_undefined(name: Hashable, curve: np.ndarray) -> None:
    if np.isnan(curve).any():
        warn(
            f"Some distances of {listed([name])} are NaN: its simulation has too few joint "
            "exceedances, or explodes. Raise `draws`, and check that the model is stationary.",
            ConvergenceWarning,
        )
