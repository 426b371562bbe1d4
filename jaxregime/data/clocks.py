"""From times as written to the instant of an intraday bar, or the trading date of a daily one."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxregime.data.parsing.times import Stamps
from jaxregime.data.remarks import Remarks
from jaxregime.errors import InputError

_HOUR = np.timedelta64(1, "h")
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6
_NAME_THE_ZONE = "Name the zone of those with timezone= (--timezone), such as 'America/New_York'."


def is_intraday(stamps: Stamps) -> bool:
    return stamps.per_day() > 1.5


def instants(stamps: Stamps, zone: datetime.tzinfo | None = None) -> pd.DatetimeIndex:
    """The times in `zone`, or else at their own standard offset, or else with no zone."""
    stamps = stamps.placed_in(zone) if zone else stamps
    if not stamps.zoned.any():
        return pd.DatetimeIndex(stamps.clock)
    if not stamps.zoned.all():
        raise InputError(f"Some times have a known zone, and some do not. {_NAME_THE_ZONE}")
    # One offset throughout, or the end of summer time would repeat an hour.
    standard = stamps.offsets.min().item() if np.ptp(stamps.offsets) <= _HOUR else None
    zone = zone or datetime.timezone(standard or datetime.timedelta())
    return pd.DatetimeIndex(stamps.clock - stamps.offsets).tz_localize("UTC").tz_convert(zone)


def shared_zone(intraday: Sequence[tuple[str, pd.DatetimeIndex]]) -> datetime.tzinfo | None:
    """The zone in which to join the named files' times: their own, or UTC if they differ."""
    zones = {times.tz: name for name, times in intraday}
    if len(zones) < 2:
        return next(iter(zones), None)
    if None in zones:
        raise InputError(
            f"The times in {zones[None]} have no zone, so they cannot be matched with the others, "
            f"which do. {_NAME_THE_ZONE}"
        )
    return datetime.UTC


def trading_dates(
    stamps: Stamps, zone: datetime.tzinfo | None, day_shift: int | None, remarks: Remarks
) -> pd.DatetimeIndex:
    """The dates of bars of a day or longer, which may be stamped on the evening before."""
    if zone and stamps.zoned.any():
        clock = stamps.clock.copy()
        clock[stamps.zoned] = instants(stamps[stamps.zoned], zone).tz_localize(None).to_numpy()
        stamps = Stamps(clock, stamps.offsets + (clock - stamps.clock))
        remarks.notes.append(f"Took the date of each bar in {zone}.")
    if not stamps.has_times and not stamps.zoned.any():
        if day_shift:
            remarks.notes.append("The dates have no times, so day_shift= does not move them.")
        return pd.DatetimeIndex(stamps.clock, copy=False)
    days = stamps.days
    hours = (stamps.clock - days) / _HOUR
    if day_shift is None:
        shifts = _guess_shifts(stamps, hours, remarks)
    else:
        # Where summer time moves the stamps across midnight, only those on one side are a day out.
        shifts = day_shift * (hours > 0 if day_shift > 0 else hours < 12)
    if shifts.any():
        remarks.notes.append(
            f"Dated each bar on the day {'after' if shifts.max() > 0 else 'before'} its stamp, "
            f"such as {pd.Timestamp(stamps.clock[shifts != 0][0]):%A %Y-%m-%d %H:%M}; "
            "day_shift=0 (--day-shift 0) keeps the dates as written."
        )
    elif hours.any() and day_shift is None:
        remarks.notes.append(
            "Dropped the times of day; timezone= (--timezone) or day_shift= (--day-shift) "
            "gives the bars other dates."
        )
    return pd.DatetimeIndex(days + shifts.astype("m8[D]"))


def _guess_shifts(stamps: Stamps, hours: np.ndarray, remarks: Remarks) -> np.ndarray:
    """The days to add to each stamp. Markets trade on Mondays and Fridays, not at weekends."""
    weekdays = pd.DatetimeIndex(stamps.clock).day_of_week.to_numpy()

    def replaces(weekend: int, weekday: int, rows: np.ndarray) -> bool:
        counts = np.bincount(weekdays[rows], minlength=7)
        return len(hours) > 3 and counts[weekend] > max(0.1 * counts.sum(), 10 * counts[weekday])

    early = hours < 10
    if (early | (hours >= 23)).all() and replaces(_SATURDAY, _MONDAY, early):
        return -early.astype(int)
    # Midnight in Asia is the afternoon in UTC. But a local afternoon east of Greenwich is a close,
    # and some markets there do trade from Sunday to Thursday.
    east = stamps.offsets > np.timedelta64(0)
    late = (hours >= 20) | (~east & (hours >= 11) & (hours % 0.5 == 0))
    if (late | (hours == 0)).mean() < 0.9 or (hours == 12).all():
        return np.zeros(len(hours), int)
    shifted = replaces(_SUNDAY, _FRIDAY, late) or set(hours) == {0, 23}
    if shifted:
        # With no zone, an afternoon may be a local close after all.
        doubtful = not stamps.zoned.any() and hours.max() < 18 and hours.max() != 17
    else:
        in_utc = (stamps.offsets == np.timedelta64(0)).all()
        doubtful = in_utc and (hours % 0.5 == 0).all() and _SUNDAY in weekdays[late]
    if doubtful:
        remarks.warnings.append(
            f"A bar stamped {pd.Timestamp(stamps.clock[late][0]):%H:%M} may close that day or open "
            f"the next, and was taken to {'open the next' if shifted else 'close that day'}. Say "
            "which with day_shift=0 or day_shift=1 (--day-shift)."
        )
    return late * int(shifted)
