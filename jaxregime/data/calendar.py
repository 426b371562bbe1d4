"""How long a period is, judged from the dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Period:
    """The spacing of a series."""

    name: str
    frequency: str
    days: float
    per_year: float
    rule: str | None = None
    """The pandas name of the calendar periods, where there are any."""
    slack: float = 0.0
    """How many days holidays can add to, or take from, the span between two closes."""


DAY = Period("day", "daily", 1.0, 252.0, "D")
WEEK = Period("week", "weekly", 7.0, 52.0, "W-FRI", slack=4.0)
MONTH = Period("month", "monthly", 30.44, 12.0, "M", slack=10.0)
QUARTER = Period("quarter", "quarterly", 91.31, 4.0, "Q", slack=15.0)
YEAR = Period("year", "yearly", 365.25, 1.0, "Y", slack=20.0)

LONGEST_CLOSURE = 14
"""The days between two prices that a holiday can explain. China's New Year takes eleven."""


def periods_per_year(index: pd.Index) -> float | None:
    """252 for trading days, 365 for calendar days, 52, 12, 4, 1; None without two dates.

    Intraday bars give the number in a usual day, times the days that their market opens.
    """
    dates = _dates_in(index)
    if dates is None:
        return None
    period = period_of(dates)
    if period.days > 1:
        return period.per_year
    days, counts = np.unique(dates.astype("datetime64[D]"), return_counts=True)
    bars = float(np.median(counts))
    if trades_every_day(days):
        return 365.0 * bars
    if period is DAY:
        weekdays = np.bincount(pd.DatetimeIndex(days).day_of_week)
        return 302.0 if (weekdays > max(2, weekdays.max() / 2)).sum() == 6 else 252.0
    # A market that never shuts at night, as that for currencies, does not shut for holidays.
    return (260.0 if bars * period.days > 0.8 else 252.0) * bars


def period_name(index: pd.Index) -> str:
    """One of "day", "week", "month", "quarter" and "year", or else "period"."""
    dates = _dates_in(index)
    return "period" if dates is None else period_of(dates).name


def period_of(dates: np.ndarray) -> Period:
    """The usual spacing of two or more rising dates."""
    steps = steps_in_days(dates)
    # The lower median: between Thursday, Friday and Monday the step is a day, not two.
    step = float(np.quantile(steps, 0.5, method="lower"))
    if 0.9 <= step <= 4:
        return DAY
    for period in (WEEK, MONTH, QUARTER, YEAR):
        if abs(step / period.days - 1) < 0.2:
            return period
    return Period("period", "intraday" if step < 1 else f"{step:g}-day", step, 365.25 / step)


def column_periods(table: pd.DataFrame) -> list[Period]:
    """The usual spacing of each column's values."""
    dates = clock_times(table.index)
    whole = period_of(dates)
    present = table.notna().to_numpy().T
    return [whole if has.all() or has.sum() < 3 else period_of(dates[has]) for has in present]


def clock_times(index: pd.Index) -> np.ndarray:
    """The dates and times as the clocks of their zone show them."""
    return pd.DatetimeIndex(index).tz_localize(None).to_numpy()


def steps_in_days(dates: np.ndarray) -> np.ndarray:
    return np.diff(dates) / np.timedelta64(1, "D")


def on_weekend(dates: np.ndarray) -> np.ndarray:
    return ~np.is_busday(dates.astype("datetime64[D]"))


def trades_every_day(dates: np.ndarray) -> bool:
    """Whether weekends are about as full as weekdays. A six-day market fills only half of them."""
    days = np.unique(dates.astype("datetime64[D]"))
    if len(days) < 2:
        return False
    weekdays = np.busday_count(days[0], days[-1] + 1)
    weekends = (days[-1] - days[0]).astype(int) + 1 - weekdays
    at_weekends = on_weekend(days).sum()
    return bool(at_weekends * max(weekdays, 1) > 0.75 * (len(days) - at_weekends) * weekends)


def _dates_in(index: pd.Index) -> np.ndarray | None:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return None
    dates = np.unique(clock_times(index.dropna()))
    return dates if len(dates) > 1 else None
