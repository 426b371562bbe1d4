"""A column of dates, in whatever spelling, as datetime64."""

import datetime
import functools
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa

from jaxregime.data.parsing import date_patterns as patterns
from jaxregime.data.parsing.cells import SERIAL_EPOCH, Cells, compute, encoded, matches
from jaxregime.data.parsing.times import Stamps, split_times
from jaxregime.data.remarks import Remarks, quoted
from jaxregime.errors import InputError

_MONTHS = [re.compile(month) for month in patterns.MONTHS]
_DIGITS = re.compile("[0-9]+")
_WORDS = re.compile(r"[^\W\d]{3,}")
# The two commonest, which are read without a loop over the rows.
_NAMED_MONTH_FORMS = (
    r"^(?P<month>[A-Za-z]+) (?P<day>\d\d?), (?P<year>\d{4})$",
    r"^(?P<day>\d\d?)[- ](?P<month>[A-Za-z]+)[- ](?P<year>\d\d|\d{4})$",
)
_MONTH_END = -1
_UNREADABLE = (0, 0, 0, False)

Describe = Callable[[int], str]
"""Names the line and the text of a distinct date, for a message."""


def parse_dates(
    cells: Cells,
    lines: np.ndarray,
    dayfirst: bool | None,
    remarks: Remarks,
    epoch: str = SERIAL_EPOCH,
) -> Stamps:
    """Dates, with any times and zones. A month is dated at its end."""
    if (clock := _iso_stamps(cells)) is not None:
        return Stamps.of(clock)
    if _all_match(cells, patterns.SERIAL):
        remarks.notes.append(f"Read the dates as spreadsheet serial numbers, from {epoch}.")
        seconds = np.round(_floats(cells) * 86_400).astype("m8[s]")
        return Stamps.of(np.datetime64(epoch, "us") + seconds)
    if _all_match(cells, patterns.UNIX):
        remarks.notes.append("Read the dates as Unix times, in UTC.")
        numbers = _floats(cells)
        # Each has its own unit, since an exchange may change it in the middle of a history.
        thousands = np.digitize(numbers, [1e11, 1e14, 1e17])
        return Stamps.of(np.round(numbers * 1e6 / 1000.0**thousands).astype("M8[us]"), 0)
    if _all_match(cells, patterns.YEAR_DOT_MONTH):
        cells = _years_and_months(cells, remarks)
    elif _all_match(cells, patterns.PACKED_TIME):
        cells = compute.replace_substring_regex(cells, r".(\d\d)(\d\d)(\d\d)$", r" \1:\2:\3")
    texts, codes, times, zones = split_times(cells, lines)

    def describe(distinct: int) -> str:
        row = int(np.argmax(codes == distinct))
        return f"{quoted(cells[row])} on line {lines[row]}"

    stamps = Stamps.of(_written_days(texts, dayfirst, describe, remarks)[codes] + times)
    for zone, rows in zones.items():
        stamps = stamps.placed_in(zone, rows)
    return stamps


def _all_match(cells: Cells, pattern: str) -> bool:
    return bool(matches(cells[:1], pattern).all() and matches(cells, pattern).all())


def _floats(cells: Cells) -> np.ndarray:
    return np.asarray(compute.replace_substring(cells, ",", ".").cast(pa.float64()))


def _iso_stamps(cells: Cells) -> np.ndarray | None:
    with suppress(pa.ArrowInvalid):
        cells[:5].cast(pa.timestamp("us"))  # A cast is slow to fail on many cells.
        return cells.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
    return None


def _years_and_months(cells: Cells, remarks: Remarks) -> Cells:
    """As a number, October's 1871.10 loses its zero. The other rows tell it from January."""
    texts = [text.replace(",", ".") for text in cells.to_pylist()]
    texts = [f"{float(text):.2f}".removesuffix("0") if "e" in text else text for text in texts]
    years, parts = np.array([text.split(".") for text in texts]).T
    months, written = parts.astype(int), set(parts)
    if written <= set("1234") and len(written) > 1:
        remarks.notes.append("Read the dates as year.quarter.")
        months = 3 * months
    else:
        if any(part.startswith("0") for part in written):
            months[parts == "1"] = 10
        elif "10" not in written:
            beside = np.isin(np.pad(months, 1), (9, 11))
            months[(parts == "1") & (beside[:-2] | beside[2:])] = 10
        remarks.notes.append("Read the dates as year.month.")
    return pa.array([f"{year}-{month}" for year, month in zip(years, months, strict=True)])


def _written_days(
    texts: Cells, dayfirst: bool | None, describe: Describe, remarks: Remarks
) -> np.ndarray:
    """Dates that start with two small numbers are read in the one order that suits them all."""
    first, second, third, open_order = _three_numbers(texts).T
    open_order = open_order.astype(bool)
    days, order = _days(first, second, third), ""
    if open_order.any():
        readings = {
            "day/month/year": _days(third, second, first),
            "month/day/year": _days(third, first, second),
        }
        if dayfirst is not None:
            del readings["month/day/year" if dayfirst else "day/month/year"]
        elif (third[open_order] <= 31).all():
            readings["year/month/day"] = days
        order = _choose_order(readings, open_order, describe)
        remarks.notes.append(f"Read the dates as {order}.")
        days = np.where(open_order, readings[order], days)
    if np.isnat(days).any():
        raise InputError(
            f"{describe(int(np.isnat(days).argmax()))} is not a date"
            + (f" of the form {order}" if order else "")
            + ". Correct it, or write all dates in one way, such as 2024-01-31."
        )
    return days.astype("M8[us]")


def _choose_order(readings: dict[str, np.ndarray], used: np.ndarray, describe: Describe) -> str:
    failures = {order: np.isnat(days[used]).sum() for order, days in readings.items()}
    valid = [order for order in readings if not failures[order]]
    if not valid:
        return min(failures, key=lambda order: failures[order])
    # Taking days for years scatters a series over decades.
    spans = {order: np.ptp(readings[order][used]).astype(int) for order in valid}
    if "year/month/day" in valid and len(valid) > 1:
        others = min(span for order, span in spans.items() if order != "year/month/day")
        if 2 * spans["year/month/day"] < others:
            return "year/month/day"
        if spans["year/month/day"] > 2 * others:
            valid.remove("year/month/day")
    differ = used & (readings[valid[0]] != readings[valid[-1]])
    if differ.any():
        raise InputError(
            f"{describe(int(differ.argmax()))} could be {' or '.join(valid)}, and no date in the "
            "file settles it. Use dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst), "
            "or write the dates like 2024-01-31."
        )
    return valid[0]


def _three_numbers(texts: Cells) -> np.ndarray:
    """One row per date: year, month, day and 0; or its numbers as written and 1, if order is
    open."""
    for mark in "/.-":
        pattern = rf"\d\d?\{mark}\d\d?\{mark}\d\d(?:\d\d)?|\d{{4}}\{mark}\d\d?\{mark}\d\d?"
        if _all_match(texts, pattern):
            parts = compute.split_pattern(texts, mark).flatten().cast(pa.int64())
            numbers = np.asarray(parts).reshape(-1, 3)
            return np.column_stack([numbers, numbers[:, 0] < 100])
    for pattern in _NAMED_MONTH_FORMS:
        parts = compute.extract_regex(texts, pattern)
        if not parts.null_count:
            words, codes = encoded(parts.field("month"))
            months = np.array([_month_of(word.lower()) or 0 for word in words.to_pylist()])[codes]
            year, day = (np.asarray(parts.field(name).cast(pa.int64())) for name in ("year", "day"))
            return np.column_stack([year, months, day, np.zeros_like(day)])
    return np.array([_numbers_in(text.lower()) for text in texts.to_pylist()])


def _numbers_in(text: str) -> tuple[int, int, int, bool]:
    digits = _DIGITS.findall(text.removesuffix(".0"))
    numbers = [int(run[:9]) for run in digits]
    sizes = [len(run) for run in digits]
    if month := _named_month(text):
        if len(numbers) == 1:
            return numbers[0], month, _MONTH_END, False
        if len(numbers) == 2:
            year, day = numbers if sizes[0] == 4 else numbers[::-1]
            return year, month, day, False
    elif len(numbers) == 3:
        return numbers[0], numbers[1], numbers[2], sizes[0] < 4
    elif len(numbers) == 2 and 4 in sizes:
        year, part = numbers if sizes[0] == 4 else numbers[::-1]
        return year, part * (3 if "q" in text else 1), _MONTH_END, False
    elif sizes == [8]:
        return numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100, False
    elif sizes == [6]:
        return numbers[0] // 100, numbers[0] % 100, _MONTH_END, False
    elif sizes == [4]:
        return numbers[0], 12, _MONTH_END, False
    return _UNREADABLE


def _named_month(text: str) -> int | None:
    # From the right, since a weekday on the left may begin like a month: "mardi".
    return next(filter(None, map(_month_of, reversed(_WORDS.findall(text)))), None)


@functools.lru_cache(256)
def _month_of(word: str) -> int | None:
    found = [(m.end(), n) for n, month in enumerate(_MONTHS, 1) if (m := month.match(word))]
    return max(found)[1] if found else None


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """NaT where there is no such day. A two-digit year is the latest not after next year."""
    latest = datetime.date.today().year + 1
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    last = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    days = np.where(day == _MONTH_END, last, months.astype("M8[D]") + (day - 1).astype("m8[D]"))
    valid = (month >= 1) & (month <= 12) & (day != 0) & (days <= last) & (year <= 9999)
    return np.where(valid, days, np.datetime64("NaT", "D"))
