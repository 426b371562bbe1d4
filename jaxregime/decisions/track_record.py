"""How a model's past forecasts of a book fared, beside the baselines', and what to make of it."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxregime.catalog import CATALOG
from jaxregime.data.calendar import period_name
from jaxregime.data.remarks import counted
from jaxregime.diagnostics.tail_scores import diebold_mariano
from jaxregime.estimators.base import Estimator
from jaxregime.estimators.by_name import named
from jaxregime.evaluation import walk_forward
from jaxregime.evaluation.league import League
from jaxregime.evaluation.walk_forward import BASELINES, Vintages

LONGEST, BETWEEN_FITS = 1000, 500
"""In periods."""
ENOUGH = 250
"""With fewer forecasts than this, hardly any breach is expected."""
_LEAST_ROWS = 100
_SIGNIFICANCE = 0.05
_NAMES = {"riskmetrics": "RiskMetrics", "historical": "historical simulation"}


def first_row(periods: int) -> int:
    """The first row of the record. At least half of the rows come before it."""
    return max(periods - LONGEST, -(-periods // 2), _LEAST_ROWS)


def label_of(estimator: Estimator) -> str:
    """The model's name in the catalog, if it has one."""
    same = (name for name, entry in CATALOG.items() if entry.estimator == type(estimator).__name__)
    return next((name for name in same if named(name).name == estimator.name), estimator.name)


def first_vintages(estimator: Estimator, returns: pd.DataFrame) -> Vintages:
    rows = range(first_row(len(returns)), len(returns), BETWEEN_FITS)
    return walk_forward.fit_vintages(label_of(estimator), estimator, returns, rows, [])


def league_of(
    label: str,
    vintages: Vintages,
    returns: pd.DataFrame,
    money: np.ndarray,
    levels: tuple[float, ...],
) -> League:
    first = max(first_row(len(returns)), min(vintages))
    each: dict[Hashable, Vintages] = {label: vintages}
    for name in BASELINES:
        if name != label:
            each[name] = walk_forward.fit_vintages(name, named(name), returns, [first], [])
    return walk_forward.score(returns, money / np.abs(money).sum(), each, first, levels)


def verdict(league: League) -> tuple[str, bool]:
    """The record in a few sentences, and whether there is reason for doubt."""
    own, level = league.record.iloc[0], min(league.levels)
    span = counted(int(own["periods"]), period_name(league.returns.index))
    breaches = (
        f"The {100 * level:g}% value at risk was passed on {own['breaches']} of the last {span}; "
        f"about {own['expected']:.0f} {'was' if round(own['expected']) == 1 else 'were'} due."
    )
    losses = league._comparable("fz0")
    if own["periods"] < ENOUGH or np.isnan(own["fz0"]):
        return f"The history is too short to tell whether to trust this model. {breaches}", True
    outcomes: dict[str, list[str]] = {}
    for rival in losses.columns[1:]:
        gaps = losses.iloc[:, 0].to_numpy() - losses[rival].to_numpy()
        clear, worse = diebold_mariano(gaps)[1] < _SIGNIFICANCE, gaps.mean() > 0
        words = "clearly " * clear + ("WORSE" if worse else "better")
        chance = "" if clear else ", by a margin that could be chance"
        outcomes.setdefault(f"{words} than {{}}{chance}", []).append(_NAMES[str(rival)])
    ranking = "; and ".join(form.format(" and ".join(names)) for form, names in outcomes.items())
    off = own["kupiec_p"] < _SIGNIFICANCE
    many = (
        "many, so it understated" if own["breaches"] > own["expected"] else "few, so it overstated"
    )
    doubt = f" That is too {many} the risk." * int(off)
    return f"On this book the model did {ranking}. {breaches}{doubt}", bool(
        off
    ) or "WORSE" in ranking
