"""Forecasts from earlier data alone, by several models on the same dates."""

import datetime
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.data.checks import as_table, looks_like_percent
from jaxregime.data.remarks import quoted, when
from jaxregime.data.schedule import first_row, refit_rows
from jaxregime.errors import ConvergenceWarning, InputError, warn
from jaxregime.estimators.base import Estimator
from jaxregime.estimators.by_name import named
from jaxregime.evaluation import refits
from jaxregime.evaluation.forecast_checks import judge_forecasts, judged_models, tail_levels
from jaxregime.evaluation.league import League
from jaxregime.numerics.padding import capacity
from jaxregime.process.contract import Process
from jaxregime.results.history import History
from jaxregime.results.progress import progress

BASELINES = "riskmetrics", "historical"

Vintages = dict[int, list[Process]]
"""By the number of rows that they were fitted to: a fit's model, or a few of a posterior's."""


def walk_forward(
    returns: ArrayLike,
    models: str | Sequence[str] | Mapping[Hashable, str | Estimator] = ("regime-dcc", *BASELINES),
    start: str | int | datetime.date | np.datetime64 | None = None,
    refit: int | str | None = 52,
    weights: arguments.Weights | None = None,
    levels: Sequence[float] = (0.01, 0.025),
    *,
    seed: int = 0,
) -> League:
    """Refit each model on a schedule, filter between refits, and score its forecasts of a
    portfolio's next return.

    Args:
        returns: Log returns, with one row per period and one column per asset. A missing return
            adds nothing to the portfolio.
        models: Names from `estimators.names()`, or a dict from a label to a name or an estimator. A
            model of one asset is fitted to the portfolio's own returns.
        start: The first date to forecast, or the number of rows before it. The default is halfway.
        refit: The number of periods between refits, or "monthly", "quarterly" or "yearly". None
            fits once.
        weights: The portfolio's weights, which are equal by default.
        levels: The tail probabilities of the value at risk and the expected shortfall.
        seed: The seed of the models that are given by name.

    Returns:
        The forecasts by date, in the units of the returns, with their scores and tests.

    Raises:
        InputError: A model cannot take these returns, or its first fit failed. If a later fit
            fails, the earlier one is kept, with a warning.

    Examples:
        >>> import jaxregime as jr
        >>> league = jr.walk_forward(jr.example_returns(), ["riskmetrics", "historical"])
        >>> league.record["fz0"].idxmin()
        'riskmetrics'
    """
    table, levels = as_table(returns), tail_levels(levels)
    held = arguments.portfolio_weights("weights", weights, table.columns)
    if not held.any():
        raise InputError("`weights` are all zero, so there is no risk to forecast.")
    rows = np.flatnonzero(refit_rows(table.index, first_row(table.index, start), refit)).tolist()
    estimators, notes = _estimators(models, arguments.seed_number(seed)), list[str]()
    own = portfolio_returns(table, held).to_frame()
    own = own if table.shape[1] > 1 else table  # `score` applies a single column's weight itself.
    samples = {label: table if each.joint else own for label, each in estimators.items()}
    for label, estimator in estimators.items():
        estimator.check(samples[label])
    vintages = {}
    with progress("Walking forward", len(rows) * len(estimators)) as report:
        for place, (label, estimator) in enumerate(estimators.items()):

            def done(count: int, before: int = place * len(rows)) -> None:
                report(before + count)

            vintages[label] = fit_vintages(label, estimator, samples[label], rows, notes, done)
    return score(table, held, vintages, rows[0], levels, notes)


def portfolio_returns(returns: pd.DataFrame, weights: np.ndarray) -> pd.Series:
    """The portfolio's returns. They are NaN where nothing that is held has a return."""
    x = returns.to_numpy()
    traded = (~np.isnan(x) & (weights != 0)).any(1)
    values = np.where(traded, np.nan_to_num(x) @ weights, np.nan)
    return pd.Series(values, returns.index, name="portfolio return")


def fit_vintages(
    label: Hashable,
    estimator: Estimator,
    returns: pd.DataFrame,
    rows: Sequence[int],
    notes: list[str],
    report: Callable[[int], None] = lambda done: None,
) -> Vintages:
    """A fit to the returns before each of `rows`. Failed refits are added to `notes`."""
    found, latest, failures = Vintages(), None, []
    for count, row in enumerate(rows, 1):
        try:
            latest = refits.refit(
                estimator, returns.iloc[:row], row, capacity(len(returns)), latest
            )
            result = latest["result"]
            found[row] = [
                result.estimator._along(model, returns) for model in judged_models(result)
            ]
        except InputError as error:
            failures.append(f"before {when(returns.index[row])}: {error}")
            if latest is None:
                raise InputError(f"{quoted(label)} cannot be fitted {failures[0]}") from error
        report(count)
    if failures:
        notes.append(
            f"{quoted(label)} kept an earlier fit at {len(failures)} of {len(rows) - 1} refits, "
            f"first {failures[0]}"
        )
        warn(notes[-1], ConvergenceWarning)
    return found


def score(
    returns: pd.DataFrame,
    weights: np.ndarray,
    vintages: Mapping[Hashable, Vintages],
    first: int,
    levels: tuple[float, ...],
    notes: Sequence[str] = (),
) -> League:
    """Each row from `first` on is forecast by the latest fit that had not seen it."""
    came, by_model = portfolio_returns(returns, weights), {}
    for label, each in vintages.items():
        joint = next(iter(each.values()))[0].assets == returns.shape[1]
        x = returns.to_numpy() if joint else came.to_numpy()[:, None]
        held = np.where(
            came.isna().to_numpy()[:, None] | ~np.isnan(x), weights if joint else 1, 0.0
        )
        starts, parts = [max(row, first) for row in each], []
        for models, start, end in zip(each.values(), starts, [*starts[1:], len(x)], strict=True):
            if start < end:
                histories = [History.of(model, x[:start], i) for i, model in enumerate(models)]
                parts.append(judge_forecasts(histories, x[start:end], held[start:end], levels))
        by_model[label] = found = [np.concatenate(part) for part in zip(*parts, strict=True)]
        found[1] = found[1] if joint else found[1] * np.nan
        for row in np.flatnonzero(np.isnan(found[2]).any(1))[:1]:
            raise InputError(
                f"{quoted(label)} gives no forecast for {when(returns.index[first + row])}. Look "
                "for a wrong number before that date."
            )
    dates, columns = returns.index[first:], pd.Index(levels, name="level")
    labels = pd.Index(list(by_model), name="model", tupleize_cols=False)

    def by_date(part: int) -> pd.DataFrame:
        return pd.DataFrame(np.transpose([each[part] for each in by_model.values()]), dates, labels)

    def by_level(part: int) -> dict[Hashable, pd.DataFrame]:
        return {label: pd.DataFrame(each[part], dates, columns) for label, each in by_model.items()}

    tables = by_level(2), by_level(3), by_date(1), by_date(0)
    return League(came.iloc[first:], *tables, tuple(notes), looks_like_percent(returns))


def _estimators(models: object, seed: int) -> dict[Hashable, Estimator]:
    models = [models] if isinstance(models, str | Estimator) else models
    if isinstance(models, list | tuple):
        labels = [each.name if isinstance(each, Estimator) else str(each) for each in models]
        if len(set(labels)) < len(labels):
            raise InputError("Two models have one name. Pass a dict from a label to each.")
        models = dict(zip(labels, models, strict=True))
    if not (isinstance(models, Mapping) and models) or not all(
        isinstance(each, str | Estimator) for each in models.values()
    ):
        raise InputError(
            '`models` must be names, as in ["regime-dcc", "riskmetrics"], or a dict from a label '
            "to an estimator, such as jr.estimators.DCC(). A fit has seen the future: pass its "
            "`estimator`."
        )
    return {
        label: named(each).with_seed(seed) if isinstance(each, str) else each
        for label, each in models.items()
    }
