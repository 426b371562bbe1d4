"""Gaps between an asset's prices: which returns span one, and what to say of them."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxregime.data.calendar import (
    DAY,
    LONGEST_CLOSURE,
    Period,
    clock_times,
    column_periods,
    steps_in_days,
    trades_every_day,
)
from jaxregime.data.remarks import Remarks, counted, listed, quoted, when
from jaxregime.errors import DataWarning, InputError

# Easter and Christmas close most markets for two weekdays, which is not worth a word.
_USUAL_HOLIDAY = 2


@dataclass(frozen=True)
class _Gaps:
    """One column's gaps, each from its last value before to its first value after."""

    name: str
    period: Period
    starts: pd.Index
    ends: pd.Index
    days: np.ndarray

    def longest(self) -> str:
        gap = self.days.argmax()
        return f"in {quoted(self.name)}, from {when(self.starts[gap])} to {when(self.ends[gap])}"


def with_gaps_settled(
    returns: pd.DataFrame, table: pd.DataFrame, max_gap: float | None, remarks: Remarks
) -> pd.DataFrame:
    """Report the gaps in the table that the returns came from, and empty those past `max_gap`."""
    gaps = _gaps(table)
    if not gaps:
        return returns
    longest = max(gaps, key=lambda own: own.days.max())
    remarks.notes.append(
        "Took the return after each gap to hold the whole move across it; max_gap= (--max-gap) "
        f"sets a limit. The longest gap is {longest.longest()}."
    )
    if max_gap is not None:
        return _without_moves(returns, gaps, max_gap, remarks)
    if halted := [g for g in gaps if g.days.max() > max(LONGEST_CLOSURE, 3.5 * g.period.days)]:
        worst = max(halted, key=lambda own: own.days.max())
        remarks.warnings.append(
            f"A long halt or a hole in the data shows in {listed(own.name for own in halted)}. The "
            f"longest gap is {worst.days.max():,.0f} days, {worst.longest()}. The return after it "
            "is taken to hold the whole move, and may count as a jump. To leave such returns "
            "missing, give the longest gap in days with max_gap= (--max-gap)."
        )
    return returns


def _gaps(table: pd.DataFrame) -> list[_Gaps]:
    times, gaps = clock_times(table.index), []
    present = table.notna().to_numpy().T
    in_full_columns = None
    for name, has, period in zip(table.columns, present, column_periods(table), strict=True):
        if not has.all():
            spans = _spans(times, has, period)
        else:
            spans = in_full_columns = in_full_columns or _spans(times, has, period)
        if len(spans[0]):
            starts, ends = (table.index[rows] for rows in spans)
            days = (times[spans[1]] - times[spans[0]]) / np.timedelta64(1, "D")
            gaps.append(_Gaps(str(name), period, starts, ends, days))
    return gaps


def _spans(times: np.ndarray, has: np.ndarray, period: Period) -> tuple[np.ndarray, np.ndarray]:
    """The rows before and after each gap in one column."""
    rows = np.flatnonzero(has)
    steps = steps_in_days(times[rows])
    late = steps > period.days + (period.slack or period.days / 2)
    if period is DAY and not trades_every_day(times[rows]):
        days = times[rows].astype("datetime64[D]")
        closed = np.busday_count(days[:-1] + np.timedelta64(1, "D"), days[1:])
        late = (closed > _USUAL_HOLIDAY) | ((closed > 0) & (np.diff(rows) > 1))
    return rows[:-1][late], rows[1:][late]


def _without_moves(
    returns: pd.DataFrame, gaps: list[_Gaps], max_gap: float, remarks: Remarks
) -> pd.DataFrame:
    spans_one = np.zeros(returns.shape, bool)
    labels = clock_times(returns.index)
    by_day = (labels == labels.astype("datetime64[D]")).all()
    for own in gaps:
        ends = clock_times(own.ends[own.days > max_gap])
        rows = np.searchsorted(labels, ends.astype("datetime64[D]") if by_day else ends)
        spans_one[rows[rows < len(labels)], returns.columns.get_loc(own.name)] = True
    remarks.notes.append(
        f"Left {counted(int(spans_one.sum()), 'return')} missing, for spanning a gap of more than "
        f"{max_gap:g} days."
    )
    return returns.mask(spans_one)


def complete_rows(returns: pd.DataFrame) -> pd.DataFrame:
    """The periods with no missing return. Warns if an asset's short history cuts the sample."""
    present = returns.notna().to_numpy()
    complete = returns.loc[present.all(axis=1)]
    outside = present.argmax(axis=0) + present[::-1].argmax(axis=0)
    short = returns.columns[outside > max(5, 0.02 * len(returns))]
    if not len(complete):
        raise InputError(
            "No period has a return for every asset. Choose other columns= (--columns), or a "
            "lower frequency= (--frequency)."
        )
    if len(short):
        warnings.warn(
            f"Leaving out the gaps cuts the sample to {len(complete):,} of {len(returns):,} "
            f"periods, {when(complete.index[0])} to {when(complete.index[-1])}, for the short "
            f"history of {listed(short)}. To keep the rest, name the other assets with columns= "
            "(--columns).",
            DataWarning,
            stacklevel=3,
        )
    return complete
