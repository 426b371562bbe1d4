"""What one morning's risk run hands to the next, and what changed between them."""

import dataclasses
import os
from collections.abc import Hashable
from pathlib import Path
from typing import Self, TypedDict, cast

import numpy as np
import pandas as pd

from jaxregime.data.calendar import period_name
from jaxregime.data.new_rows import append_rows, in_zone_of
from jaxregime.data.read import Reading
from jaxregime.data.remarks import counted, listed, quoted, when
from jaxregime.decisions import track_record
from jaxregime.decisions.revaluation import Outcomes
from jaxregime.decisions.risk import Question, Risk
from jaxregime.errors import InputError
from jaxregime.estimators.base import Estimator
from jaxregime.evaluation.forecast_checks import judged_models
from jaxregime.evaluation.walk_forward import Vintages
from jaxregime.results import storage
from jaxregime.results.result import Result

# A vendor's rounding of adjusted prices moves a return by less.
_REVISION = 1e-6


class Breach(TypedDict):
    date: str
    loss: float
    value_at_risk: float


class Morning(TypedDict):
    """One run's figures, over one period. The value at risk is at the smallest level."""

    as_of: str
    holdings: dict[Hashable, float]
    value_at_risk: float
    belief: list[float]
    events: list[str]
    """Why the model was fitted again."""
    gain: float | None
    """What the holdings of the run before have made since that run."""
    breaches: list[Breach]


@dataclasses.dataclass(frozen=True, eq=False)
class RiskState(storage.Saves):
    """The file of `jaxregime risk --state`."""

    fit: Result
    """The fit, with every return seen so far."""
    settings: dict[str, object]
    """The files, the reader's options and the holdings that a later run may leave out."""
    _vintages: Vintages
    _latest: Morning
    _previous: Morning | None = None
    """The last run that was as of an earlier date."""

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self | None:
        """Open a saved state, or return None if there is no such file yet."""
        if not Path(path).expanduser().exists():
            return None
        if not isinstance(state := storage.load(path), cls):
            raise InputError(
                f"{path} holds a {type(state).__name__}, not the state of `jaxregime risk`. Name "
                "another file for --state."
            )
        return state

    def _same_as(self, other: "RiskState") -> bool:
        ours, theirs = ((x.fit, x.settings, x._latest, list(x._vintages)) for x in (self, other))
        return ours == theirs


def joined(state: RiskState | None, reading: Reading) -> pd.DataFrame:
    """Today's file, after any earlier rows that only the state still has."""
    if state is None:
        return reading.returns
    seen, new = state.fit.returns, in_zone_of(state.fit.returns, reading.returns)
    if period_name(seen.index) != period_name(new.index) and len(new) >= 5:
        return new
    if new.index[-1] < seen.index[-1]:
        raise InputError(
            f"The returns end on {when(new.index[-1])}, but the state has seen them up to "
            f"{when(seen.index[-1])}. Use today's file, or another --state."
        )
    if new.index[0] <= seen.index[0] or not seen.columns.isin(new.columns).any():
        return new
    earlier = seen.reindex(columns=new.columns)
    if new.index[0] > seen.index[-1]:
        if (
            reading.prices is not None
            and in_zone_of(seen, reading.prices).index[0] > seen.index[-1]
        ):
            raise InputError(
                f"The prices start after {when(seen.index[-1])}, where the state ends, so the move "
                "between the two is unknown. Include that date in the file."
            )
        return append_rows(earlier, new)
    # In a file cut short, an asset's first return may lack the price before it.
    opening = new.isna().cummin()
    return pd.concat([earlier.loc[earlier.index < new.index[0]], new.mask(opening, earlier)])


def run_morning(
    state: RiskState | None,
    returns: pd.DataFrame,
    estimator: Estimator,
    question: Question,
    settings: dict[str, object],
    refit: int,
    with_record: bool,
) -> tuple[Risk, RiskState]:
    """`returns` come from `joined`. With nothing new, the state that comes back is the same."""
    sample = question.sample(estimator, returns)
    cause, unchanged = _upset(state, settings["model"], sample) if state else ("", 0)
    carried = None
    if state and not cause:
        carried = state.fit._seeing(pd.concat([state.fit.returns, sample.iloc[unchanged:]]))
        if (age := len(sample) - len(carried.sample)) >= refit:
            cause = f"its fit was {counted(age, period_name(sample.index))} old"
    fit = carried if carried is not None and not cause else estimator.fit(sample)
    vintages = state._vintages if state else {}
    if cause or not vintages:
        vintages = _renewed(vintages, unchanged, fit) if with_record else {}
    risk = Risk(fit, question, vintages or None)

    as_of, previous, events = when(sample.index[-1]), state and state._latest, []
    if state and state._latest["as_of"] == as_of:
        previous, events = state._previous, state._latest["events"]
    events = [*events, *[f"The model was fitted again, since {cause}."] * bool(cause)]
    if state and fit is state.fit:
        gain, breaches = state._latest["gain"], state._latest["breaches"]
    else:
        gain, breaches = _outcome(previous, state and state.fit, returns, question)
    figure = float(risk._tails[1].value_at_risk[np.argmin(question.levels)])
    today = Morning(
        as_of=as_of,
        holdings=risk.holdings.to_dict(),
        value_at_risk=figure,
        belief=fit.belief.tolist(),
        events=events,
        gain=gain,
        breaches=breaches,
    )
    later = RiskState(fit, settings, vintages, today, previous)
    return risk, state if state and later._same_as(state) else later


def changes(risk: Risk, state: RiskState) -> dict[str, object] | None:
    """What changed since the last run of an earlier date. The move in the value at risk is split
    into what the markets did to the old holdings' risk, and what the new holdings add."""
    today, before = state._latest, state._previous
    if before is None:
        return None
    old, level = _in_order(before["holdings"], risk.result.returns), [min(risk.levels)]
    unmoved = float(risk._outcomes[1].tail(old, level).value_at_risk[0])
    return {
        "since": before["as_of"],
        "gain": today["gain"],
        "breaches": today["breaches"],
        "value_at_risk_before": before["value_at_risk"],
        "value_at_risk_now": today["value_at_risk"],
        "from_markets": unmoved - before["value_at_risk"],
        "from_holdings": today["value_at_risk"] - unmoved,
        "belief_before": before["belief"],
    }


def _upset(state: RiskState, model: object, sample: pd.DataFrame) -> tuple[str, int]:
    """Why the saved fit cannot be carried on, if so; and how many first rows are as they were."""
    seen = state.fit.returns
    if model != state.settings["model"]:
        return "another model was asked for", 0
    if list(seen.columns) != list(sample.columns):
        others = seen.columns.symmetric_difference(sample.columns)
        return f"the assets changed ({listed(others) or 'their order'})", 0
    again = sample[: len(seen)]
    if not again.index.equals(seen.index):
        return "old dates were added or removed", int(
            (again.index == seen.index[: len(again)]).argmin()
        )
    revised = np.abs(np.nan_to_num(again.to_numpy()) - np.nan_to_num(seen.to_numpy())) > _REVISION
    for row, column in np.argwhere(revised)[:1]:
        first = f"{quoted(seen.columns[column])} on {when(seen.index[row])}"
        return f"old prices were revised or filled in, first those of {first}", int(row)
    return "", len(seen)


def _renewed(vintages: Vintages, unchanged: int, fit: Result) -> Vintages:
    """The fits that the track record needs from now on, with `fit` as the latest if one is due."""
    first = track_record.first_row(len(fit.returns))
    kept = {row: models for row, models in vintages.items() if row <= unchanged}
    if not kept or len(kept) < len(vintages):
        try:
            kept = track_record.first_vintages(cast(Estimator, fit.estimator), fit.returns)
        except InputError:  # The track record will meet it again, and give the reason.
            return {}
    if kept and (periods := len(fit.sample)) - max(kept) >= min(
        track_record.BETWEEN_FITS, max(kept)
    ):
        kept[periods] = judged_models(fit)
    oldest = max((row for row in kept if row <= first), default=0)
    return {row: models for row, models in kept.items() if row >= oldest}


def _outcome(
    previous: Morning | None, fit: Result | None, returns: pd.DataFrame, question: Question
) -> tuple[float | None, list[Breach]]:
    """What the last run's holdings have made since, and each period that passed their value at
    risk. `fit` gives that figure for the periods on which there was no run."""
    dates = [when(date) for date in returns.index[-track_record.LONGEST :]]
    if previous is None or fit is None or previous["as_of"] not in dates:
        return None, []
    later = returns.iloc[len(returns) - len(dates) + dates.index(previous["as_of"]) + 1 :]
    held, gain, breaches = (
        pd.Series(_in_order(previous["holdings"], returns), returns.columns),
        0.0,
        [],
    )
    for count, (date, row) in enumerate(later.iterrows()):
        made = held * np.expm1(row.fillna(0))
        loss, limit = -float(made.sum()), previous["value_at_risk"]
        if count and loss > 0:
            unseen = later[:count].loc[later.index[:count] > fit.returns.index[-1]]
            fit = fit._seeing(pd.concat([fit.returns, unseen.reindex(columns=fit.returns.columns)]))
            money, level = _in_order(held.to_dict(), fit.returns), [min(question.levels)]
            limit = float(Outcomes.over(fit, 1, question.seed).tail(money, level).value_at_risk[0])
        if loss > max(limit, 0):
            breaches.append(Breach(date=when(date), loss=loss, value_at_risk=limit))
        held, gain = held + made, gain - loss
    return gain, breaches


def _in_order(holdings: dict[Hashable, float], returns: pd.DataFrame) -> np.ndarray:
    return np.array([holdings.get(asset, 0.0) for asset in returns.columns])
