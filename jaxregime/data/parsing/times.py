"""Times of day and time zones, parted from their dates."""

import re

import numpy as np
import pyarrow as pa

from jaxregime.data.parsing.cells import Cells, compute, encoded
from jaxregime.data.remarks import quoted
from jaxregime.errors import InputError

_AFTER_HOUR = re.compile(
    r"(?i)(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\b\.?)?"
    r" ?(?:[a-z][a-z_/]*)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?: ?[(\[]?[a-z][a-z_/ ]*[)\]]?)?"
)


def split_times(
    cells: Cells, lines: np.ndarray
) -> tuple[Cells, np.ndarray, np.ndarray, np.ndarray]:
    """The distinct dates as text, and for each row: which date, its time, and its UTC offset.

    Each distinct piece is read once, so a million minutes cost little more than their days.
    """
    timed = compute.match_substring(cells, ":")
    if not compute.any(timed).as_py():
        zero = np.zeros(len(cells), "m8[us]")
        return *encoded(cells), zero, zero
    cells = compute.if_else(timed, cells, compute.binary_join_element_wise(cells, "0:00", " "))
    halves = compute.split_pattern(cells, ":", max_splits=1)
    fronts, front_codes = encoded(compute.list_element(halves, 0))
    backs, back_codes = encoded(compute.list_element(halves, 1))

    # A date with only an offset after it, 2024-01-31+01:00, gets a time that is later dropped.
    pieces = compute.extract_regex(fronts, r"^(?P<date>.*?)[Tt ,_+-]+(?P<hour>\d\d?)$")
    hours = np.asarray(compute.struct_field(pieces, "hour").fill_null("99").cast(pa.int64()))
    hours = hours[front_codes]
    seconds, half, offsets = np.array([_after_hour(b) for b in backs.to_pylist()])[back_codes].T
    bad = (hours > 23) | np.isnan(seconds)
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"The time in {quoted(cells[row])} on line {lines[row]} cannot be read. "
            "Write it like 2024-01-31 16:00."
        )
    seconds = seconds + 3600 * np.where(np.isnan(half), hours, hours % 12 + half)
    dates, date_codes = encoded(compute.struct_field(pieces, "date"))
    times = np.round(seconds * 1e6).astype("m8[us]")
    return dates, date_codes[front_codes], times, (offsets * 1e6).astype("m8[us]")


def _after_hour(text: str) -> tuple[float, float, float]:
    """Seconds past the hour; 0 for a.m., 12 for p.m. or NaN; and the offset in seconds."""
    match = _AFTER_HOUR.fullmatch(text)
    if not match:
        return np.nan, np.nan, 0.0
    seconds = 60 * int(match["minute"]) + float((match["second"] or "0").replace(",", "."))
    half = {"a": 0, "p": 12}.get((match["half"] or "").lower(), np.nan)
    offset = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    return seconds, half, -offset if match["sign"] == "-" else offset
