"""One return per period, from prices or from finer returns. No move is lost on the way."""

import numpy as np
import pandas as pd

from jaxregime.data.calendar import (
    DAY,
    MONTH,
    WEEK,
    Period,
    clock_times,
    column_periods,
    on_weekend,
    steps_in_days,
    trades_every_day,
)
from jaxregime.data.remarks import Remarks, counted, quoted, when
from jaxregime.errors import InputError

FREQUENCIES = {period.frequency: period for period in (DAY, WEEK, MONTH)}


def own_period(table: pd.DataFrame) -> Period:
    """The spacing of the most frequent column."""
    return min(column_periods(table), key=lambda period: period.days)


def choose_period(table: pd.DataFrame, frequency: str | None) -> Period:
    """The period of the returns, which no column may be too sparse for."""
    target = own_period(table) if frequency is None else FREQUENCIES[frequency]
    for name, period in zip(table.columns, column_periods(table), strict=True):
        if period.days > 1.2 * target.days:
            coarser = [word for word, p in FREQUENCIES.items() if p.days >= period.days]
            cure = f"Use frequency='{coarser[0]}' (--frequency {coarser[0]})" if coarser else ""
            raise InputError(
                f"Column {quoted(name)} has {period.frequency} values, so it cannot give "
                f"{target.frequency} returns. {cure or 'Keep its own frequency'}, "
                "or leave the column out with columns= (--columns)."
            )
    return target


def log_returns(prices: pd.DataFrame) -> pd.DataFrame:
    """Each price against the last one before it, however long ago that was."""
    logs = prices.transform("log")
    return logs.ffill().diff().where(logs.notna()) if logs.isna().to_numpy().any() else logs.diff()


def returns_from_prices(prices: pd.DataFrame, target: Period, remarks: Remarks) -> pd.DataFrame:
    """Log returns between the closes of periods."""
    if target.rule is None:
        return log_returns(prices).iloc[1:]
    own = own_period(prices)
    if own.days < 1:
        days = _trading_days(prices.index, remarks)
        prices, own = pd.DataFrame(prices.groupby(days).last()), DAY
    if target is DAY:
        return log_returns(_without_closed_weekends(prices, remarks)).iloc[1:]
    returns = log_returns(_period_closes(prices, target, remarks))
    if _ends_early(prices.index.to_numpy(), own, target):
        returns = _without_last_period(returns, prices.index[-1], target, remarks)
    return returns.iloc[1:]


def returns_from_returns(returns: pd.DataFrame, target: Period, remarks: Remarks) -> pd.DataFrame:
    """Log returns summed over each period. An empty cell is a closed market."""
    own = own_period(returns)
    if own.days < 1 and target.rule:
        days = _trading_days(returns.index, remarks)
        returns, own = pd.DataFrame(returns.groupby(days).sum(min_count=1)), DAY
    elif own is DAY:
        returns = returns.loc[~on_weekend(returns.index.to_numpy()) | returns.notna().any(axis=1)]
    if own == target:
        return returns if own is DAY or own.rule is None else _one_row_a_period(returns, own)

    dates = returns.index.to_numpy()
    periods = _periods(dates, target)
    every = pd.period_range(periods[0], periods[-1])
    sums = pd.DataFrame(returns.groupby(periods).sum(min_count=1)).reindex(every)
    # As with prices, the period in which a series begins has no whole return.
    firsts = returns.notna().to_numpy().argmax(axis=0)
    before = np.append(_periods(_step(dates, own, -1)[:1], target), periods)
    for column, first in enumerate(firsts):
        if before[first] == periods[first]:
            sums.iloc[every.get_loc(periods[first]), column] = np.nan
    sums = sums.set_axis(period_ends(every))
    if before[0] == periods[0]:
        remarks.notes.append(f"Dropped the first {target.name}, which is incomplete.")
        sums = sums.iloc[1:]
    if _ends_early(dates, own, target):
        sums = _without_last_period(sums, returns.index[-1], target, remarks)
    return sums


def with_own_dates(returns: pd.DataFrame, dates: pd.Index, period: Period) -> pd.DataFrame:
    """Give each period the last date that the file has in it, in place of the period's end."""
    if period is DAY or period.rule is None:
        return returns
    last = dates.to_series().groupby(period_ends(_periods(dates.to_numpy(), period))).last()
    return returns.set_axis(last.reindex(returns.index).fillna(returns.index.to_series()))


def period_ends(periods: pd.Index) -> pd.DatetimeIndex:
    days = pd.PeriodIndex(periods).asfreq("D", how="end").astype("int64").to_numpy()
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[us]"))


def _periods(dates: np.ndarray, period: Period) -> pd.PeriodIndex:
    return pd.DatetimeIndex(dates).to_period(period.rule)


def _step(dates: np.ndarray, own: Period, direction: int = 1) -> np.ndarray:
    """When the next row is due, or when the one before was."""
    days = dates.astype("datetime64[D]")
    if own.days > 1:
        return days + direction * round(own.days)
    if trades_every_day(dates):
        return days + direction
    return np.busday_offset(days, direction, roll="backward" if direction > 0 else "forward")


def _trading_days(times: pd.Index, remarks: Remarks) -> pd.DatetimeIndex:
    """The day of each intraday bar. The few hours that spill into a weekend are no day."""
    days = clock_times(times).astype("datetime64[D]")
    distinct, counts = np.unique(days, return_counts=True)
    weekend = on_weekend(distinct)
    if 0 < weekend.sum() < len(weekend) and counts[weekend].max() < counts[~weekend].max() / 2:
        remarks.notes.append(
            "Counted the hours on Saturday with Friday, and on Sunday with Monday."
        )
        saturday = pd.DatetimeIndex(days).day_of_week == 5
        days = np.busday_offset(days - saturday.astype("m8[D]"), 0, roll="forward")
    return pd.DatetimeIndex(days.astype("datetime64[us]"))


def _without_closed_weekends(prices: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """If one market shuts at weekends, Monday's return runs from Friday for them all."""
    weekend = on_weekend(prices.index.to_numpy())
    if not weekend.any() or weekend.all():
        return prices
    present = prices.notna().to_numpy()
    if (present[weekend].mean(axis=0) > 0.1 * present[~weekend].mean(axis=0)).all():
        return prices
    remarks.notes.append(
        f"Dropped {counted(weekend.sum(), 'weekend row')}: Monday's returns run from Friday."
    )
    return prices.loc[~weekend]


def _period_closes(prices: pd.DataFrame, target: Period, remarks: Remarks) -> pd.DataFrame:
    """Each period's last price."""
    dates = prices.index.to_numpy()
    periods = _periods(dates, target)
    every = pd.period_range(periods[0], periods[-1])
    closes = prices.groupby(periods).last().reindex(every)
    day = dates.astype("datetime64[D]").astype(float)
    close_days = pd.DataFrame(np.where(prices.notna(), day[:, None], np.nan))
    close_days = close_days.groupby(periods).last().reindex(every)
    spread = close_days.max(axis=1) - close_days.min(axis=1)
    if (spread >= target.slack).mean() > 0.5:
        remarks.warnings.append(
            f"The columns date their {target.name}s about {spread.median():.0f} days apart, but "
            f"were matched by calendar {target.name}. Check that they cover the same days."
        )
    if own_period(prices).days < target.days:
        remarks.notes.append(f"Took the last price of each {target.name}.")
    return closes.set_axis(period_ends(every))


def _one_row_a_period(returns: pd.DataFrame, period: Period) -> pd.DataFrame:
    periods = _periods(returns.index.to_numpy(), period)
    grouped = returns.groupby(periods)
    crowded = grouped.count().max(axis=1) > 1
    if crowded.any():
        raise InputError(
            f"The returns are {period.frequency}, but the {period.name} to "
            f"{when(period_ends(crowded.index[crowded.to_numpy()])[0])} has more than one. "
            "Remove the extra rows, or read the prices instead."
        )
    every = pd.period_range(periods[0], periods[-1])
    return grouped.last().reindex(every).set_axis(period_ends(every))


def _ends_early(dates: np.ndarray, own: Period, target: Period) -> bool:
    """Whether the dates stop before their last period is over."""
    if len(dates) < 2:
        return False
    if own == target:
        periods = _periods(dates, target)
        closes = dates[np.append(periods[1:] != periods[:-1], True)]
        return bool((steps_in_days(closes[-2:]) < 0.8 * target.days).any())
    return _periods(_step(dates, own)[-1:], target)[0] == _periods(dates[-1:], target)[0]


def _without_last_period(
    returns: pd.DataFrame, end: object, target: Period, remarks: Remarks
) -> pd.DataFrame:
    remarks.warnings.append(
        f"The last {target.name} is incomplete, and was left out: the data end on {when(end)}."
    )
    return returns.iloc[:-1]
