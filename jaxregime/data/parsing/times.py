"""Times of day and time zones, parted from their dates."""

import datetime
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxregime.data.parsing.cells import Cells, compute, encoded
from jaxregime.data.remarks import quoted, when
from jaxregime.errors import InputError

_AFTER_HOUR = re.compile(
    r"(?i)(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\b\.?)?"
    r" ?(?P<zone>(?:[a-z][a-z_/]*)? ?(?:[-+]\d\d?:?(?:\d\d)?)?(?: ?[(\[]?[a-z][a-z_/ ]*[)\]]?)?)"
)
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?(?!\d)")
# Hours from UTC. CST and IST are left out, since several countries use each.
_ABBREVIATIONS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"SAST": 2, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "BRT": -3, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7},
    **{"PDT": -7, "PST": -8},
}
_REGIONS = {"ET": "America/New_York", "CT": "America/Chicago", "PT": "America/Los_Angeles"}


@dataclass(frozen=True)
class Stamps:
    """Dates with their times of day, as they are written."""

    clock: np.ndarray
    offsets: np.ndarray
    """How far each stamp is ahead of UTC, or NaT where the file does not say."""

    @classmethod
    def of(cls, clock: np.ndarray, offset: int | str = "NaT") -> "Stamps":
        """Stamps that share one offset, in microseconds, or that have none."""
        return cls(clock, np.broadcast_to(np.timedelta64(offset, "us"), clock.shape))

    def __getitem__(self, rows: np.ndarray | slice) -> "Stamps":
        return Stamps(self.clock[rows], self.offsets[rows])

    @property
    def zoned(self) -> np.ndarray:
        return ~np.isnat(self.offsets)

    @property
    def days(self) -> np.ndarray:
        day = 86_400_000_000
        return (self.clock.view(np.int64) // day * day).view("M8[us]")

    @property
    def has_times(self) -> bool:
        return not np.array_equal(self.days, self.clock)

    def per_day(self) -> float:
        """How many different times a day has, on average."""
        rising = Stamps.of(np.sort(self.clock.view(np.int64), kind="stable").view("M8[us]"))
        times, days = (np.count_nonzero(x[1:] != x[:-1]) + 1 for x in (rising.clock, rising.days))
        return times / days

    def placed_in(self, zone: datetime.tzinfo, rows: np.ndarray | bool = True) -> "Stamps":
        """The stamps with the zone's offsets in the rows that have none."""
        rows = rows & ~self.zoned
        if not rows.any():
            return self
        clock = pd.DatetimeIndex(self.clock[rows])
        # Of an hour that the clocks repeat, the earlier pass is the one in summer time.
        summer = ~clock.duplicated("first" if self.clock[0] <= self.clock[-1] else "last")
        instants = clock.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
        if instants.hasnans:
            raise InputError(
                f"The time {when(clock[instants.isna()][0])} does not exist in {zone}, whose "
                "clocks skip it. Check the zone, or timezone= (--timezone)."
            )
        offsets = self.offsets.copy()
        offsets[rows] = self.clock[rows] - instants.tz_convert(None).to_numpy()
        return Stamps(self.clock, offsets)


def zone_named(text: str) -> datetime.tzinfo | None:
    """The zone in a text such as "+09:00", "EDT" or "Asia/Tokyo", if it holds one."""
    if offset := _OFFSET.search(text):
        span = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(-span if offset[1] == "-" else span) if not span.days else None
    if region := re.search(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_-]+)+", text):
        try:
            return ZoneInfo(region[0])
        except (ZoneInfoNotFoundError, OSError):
            return None
    for word in re.findall("[A-Z]+", text.upper()):
        if word in _REGIONS:
            return ZoneInfo(_REGIONS[word])
        if word in _ABBREVIATIONS:
            return datetime.timezone(datetime.timedelta(hours=_ABBREVIATIONS[word]))
    return None


def split_times(
    cells: Cells, lines: np.ndarray
) -> tuple[Cells, np.ndarray, np.ndarray, dict[datetime.tzinfo, np.ndarray]]:
    """The distinct dates as text; each row's date among them, and its time; and each zone's rows.

    Each distinct piece is read once, so a million minutes cost little more than their days.
    """
    timed = compute.match_substring(cells, ":")
    if not compute.any(timed).as_py():
        return *encoded(cells), np.zeros(len(cells), "m8[us]"), {}
    cells = compute.if_else(timed, cells, compute.binary_join_element_wise(cells, "0:00", " "))
    halves = compute.split_pattern(cells, ":", max_splits=1)
    fronts, front_codes = encoded(compute.list_element(halves, 0))
    backs, back_codes = encoded(compute.list_element(halves, 1))

    # A date with only an offset after it, 2024-01-31+01:00, gets a time that is later dropped.
    pieces = compute.extract_regex(fronts, r"^(?P<date>.*?)[Tt ,_+-]+(?P<hour>\d\d?)$")
    hours = np.asarray(compute.struct_field(pieces, "hour").fill_null("99").cast(pa.int64()))
    hours = hours[front_codes]
    read = [_after_hour(back) for back in backs.to_pylist()]
    seconds, half = np.array([found[:2] for found in read])[back_codes].T
    bad = (hours > 23) | np.isnan(seconds)
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"The time in {quoted(cells[row])} on line {lines[row]} cannot be read. "
            "Write it like 2024-01-31 16:00."
        )
    seconds = seconds + 3600 * np.where(np.isnan(half), hours, hours % 12 + half)
    dates, date_codes = encoded(compute.struct_field(pieces, "date"))
    names, name_codes = encoded(pa.array([found[2] for found in read]))
    zones: dict[datetime.tzinfo, np.ndarray] = {}
    for code, name in enumerate(names.to_pylist()):
        if zone := zone_named(name):
            zones[zone] = (name_codes == code)[back_codes] | zones.get(zone, False)
    return dates, date_codes[front_codes], np.round(seconds * 1e6).astype("m8[us]"), zones


def _after_hour(text: str) -> tuple[float, float, str]:
    """Seconds past the hour; 0 for a.m., 12 for p.m. or NaN; and what is said of the zone."""
    match = _AFTER_HOUR.fullmatch(text)
    if not match:
        return np.nan, np.nan, ""
    seconds = 60 * int(match["minute"]) + float((match["second"] or "0").replace(",", "."))
    return seconds, {"a": 0, "p": 12}.get((match["half"] or "").lower(), np.nan), match["zone"]
