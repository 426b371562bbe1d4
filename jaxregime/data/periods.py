"""One return a period, from prices or from finer returns. No return spans a gap."""

import numpy as np
import pandas as pd

from jaxregime.data.calendar import (
    DAY,
    MONTH,
    WEEK,
    Period,
    on_weekend,
    period_of,
    steps_in_days,
    trades_every_day,
)
from jaxregime.data.remarks import Remarks, counted, quoted, when
from jaxregime.errors import InputError

FREQUENCIES = {period.frequency: period for period in (DAY, WEEK, MONTH)}

# Easter and Christmas close markets for two weekdays. More than that is a gap.
_LONGEST_HOLIDAY = 2


def own_period(table: pd.DataFrame) -> Period:
    """The spacing of the most frequent column."""
    return min(_column_periods(table), key=lambda period: period.days)


def choose_period(table: pd.DataFrame, frequency: str | None) -> Period:
    """The period of the returns, which no column may be too sparse for."""
    target = own_period(table) if frequency is None else FREQUENCIES[frequency]
    for name, period in zip(table.columns, _column_periods(table), strict=True):
        if period.days > 1.2 * target.days:
            coarser = [word for word, p in FREQUENCIES.items() if p.days >= period.days]
            cure = f"Use frequency='{coarser[0]}' (--frequency {coarser[0]})" if coarser else ""
            raise InputError(
                f"Column {quoted(name)} has {period.frequency} values, so it cannot give "
                f"{target.frequency} returns. {cure or 'Keep its own frequency'}, "
                "or leave the column out with columns= (--columns)."
            )
    return target


def returns_from_prices(prices: pd.DataFrame, target: Period, remarks: Remarks) -> pd.DataFrame:
    """Log returns between the closes of neighbouring periods."""
    own = own_period(prices)
    if target is DAY and own is not DAY:
        prices = prices.groupby(prices.index.to_numpy().astype("datetime64[D]")).last()
    if target is DAY:
        prices = _without_closed_weekends(prices, remarks)
    if target is DAY or target.rule is None:
        closes = prices
        spoiled = _after_gap(prices.index.to_numpy(), target)[:, None]
    else:
        closes, spoiled = _period_closes(prices, target, remarks)
    returns = closes.transform(np.log).diff().mask(np.broadcast_to(spoiled, closes.shape))
    if target.days > 1 and target.rule and _ends_early(prices.index.to_numpy(), own, target):
        returns = _without_last_period(returns, prices.index[-1], target, remarks)
    _report_gaps(closes.iloc[: len(returns)], returns, remarks)
    return returns.iloc[1:]


def returns_from_returns(returns: pd.DataFrame, target: Period, remarks: Remarks) -> pd.DataFrame:
    """Log returns summed over each period. A sum with a part missing is missing."""
    own = own_period(returns)
    if own is DAY:
        returns = returns.loc[~on_weekend(returns.index.to_numpy()) | returns.notna().any(axis=1)]
    dates = returns.index.to_numpy()
    gaps = _after_gap(dates, own)
    if own == target:
        if gaps.any() and own.days >= 1:
            remarks.warnings.append(
                f"The dates have {counted(gaps.sum(), 'gap')}, the first before "
                f"{when(returns.index[gaps][0])}. The return after a gap is taken to be one "
                f"{own.name}'s; empty its cell if it spans the gap."
            )
        return returns if own is DAY or own.rule is None else _one_row_a_period(returns, own)

    periods = _periods(dates, target)
    broken = returns.isna()
    if own.days >= 1:
        # A gap takes days from the period before it too, unless that period had ended.
        cut_short = np.append(gaps[1:], False) & (_periods(_step(dates, own), target) == periods)
        broken[gaps | cut_short] = True
    sums = pd.DataFrame(returns.groupby(periods).sum()).mask(broken.groupby(periods).any())
    if lost := int((sums.isna() & returns.notna().groupby(periods).any()).to_numpy().sum()):
        remarks.notes.append(
            f"Left {counted(lost, f'{target.frequency} return')} empty, for want of a part."
        )
    if target is DAY:
        return sums.set_axis(period_ends(sums.index))
    sums = sums.reindex(pd.period_range(periods[0], periods[-1]))
    sums = sums.set_axis(period_ends(sums.index))
    if _periods(_step(dates[:1], own, -1), target)[0] == periods[0]:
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


def _column_periods(table: pd.DataFrame) -> list[Period]:
    dates = table.index.to_numpy()
    whole = period_of(dates)
    present = table.notna().to_numpy().T
    return [whole if has.all() or has.sum() < 3 else period_of(dates[has]) for has in present]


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


def _after_gap(dates: np.ndarray, period: Period) -> np.ndarray:
    """Marks the rows that come more than one period after the row before."""
    if period is DAY and not trades_every_day(dates):
        days = dates.astype("datetime64[D]")
        late = np.busday_count(days[:-1] + np.timedelta64(1, "D"), days[1:]) > _LONGEST_HOLIDAY
    else:
        late = steps_in_days(dates) > period.days + (period.slack or period.days / 2)
    return np.append(False, late)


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


def _period_closes(
    prices: pd.DataFrame, target: Period, remarks: Remarks
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each period's last price, and where that is not about one period after the one before."""
    dates = prices.index.to_numpy()
    periods = _periods(dates, target)
    every = pd.period_range(periods[0], periods[-1])
    closes = prices.groupby(periods).last().reindex(every)
    day = dates.astype("datetime64[D]").astype(float)
    close_days = pd.DataFrame(np.where(prices.notna(), day[:, None], np.nan))
    close_days = close_days.groupby(periods).last().reindex(every)
    spoiled = np.abs(close_days.diff().to_numpy() - target.days) > target.slack
    spread = close_days.max(axis=1) - close_days.min(axis=1)
    if (spread >= target.slack).mean() > 0.5:
        remarks.warnings.append(
            f"The columns date their {target.name}s about {spread.median():.0f} days apart, but "
            f"were matched by calendar {target.name}. Check that they cover the same days."
        )
    for column, own in enumerate(_column_periods(prices)):
        quoted_on = dates[prices.iloc[:, column].notna().to_numpy()]
        last = every.get_loc(_periods(quoted_on[-1:], target)[0])
        if last != len(every) - 1 and _ends_early(quoted_on, own, target):
            spoiled[last, column] = True
    if own_period(prices).days < target.days:
        remarks.notes.append(f"Took the last price of each {target.name}.")
    return closes.set_axis(period_ends(every)), spoiled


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
    if target is DAY or len(dates) < 2:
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


def _report_gaps(closes: pd.DataFrame, returns: pd.DataFrame, remarks: Remarks) -> None:
    priced = closes.notna()
    lost = priced & (priced.cumsum() > 1) & returns.isna()
    if count := int(lost.to_numpy().sum()):
        sentence = (
            f"Left {counted(count, 'return')} empty for not spanning one period "
            f"(after a missing price or a gap), the first on {when(lost.any(axis=1).idxmax())}."
        )
        many = count > 0.2 * priced.to_numpy().sum()
        (remarks.warnings if many else remarks.notes).append(sentence)
