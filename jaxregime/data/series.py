"""The series that one file holds, whether side by side or stacked."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxregime.data import clocks
from jaxregime.data.fields import is_database_price, is_unnamed, role_of, split_labels
from jaxregime.data.levels import find_bar
from jaxregime.data.limits import check_shape
from jaxregime.data.overrides import Overrides
from jaxregime.data.parsing.cells import Body, check_calculated, encoded, matches, trimmed
from jaxregime.data.parsing.dates import parse_dates
from jaxregime.data.parsing.times import zone_named
from jaxregime.data.remarks import Remarks, counted, listed, quoted, when
from jaxregime.data.values import Values
from jaxregime.errors import InputError

_KEY_NAME = re.compile(
    r"(?i)(?:.*[ _])?(?:ticker|symbol|tic|asset|security|instrument|isin|cusip|sedol|ric|permno|"
    r"gvkey|secid|code)(?:[ _]?id)?"
)
_ROW_NUMBER_NAME = re.compile(r"(?i)column \d+|unnamed: \d+|index|id|#|no\.?|nr\.?|row|obs|x")
_CALENDAR_NAMES = ("year", "quarter", "month", "week", "weekday", "date", "timestamp")
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Series:
    """Where one series lies in its file. Its cells are not yet read."""

    name: str
    asset: str
    field: str | None
    column: int
    rows: np.ndarray | slice

    @property
    def role(self) -> str | None:
        return role_of(self.field) if self.field else None


@dataclass(frozen=True, eq=False)
class Calendar:
    """Distinct dates or instants in order, and the place of each of the file's rows among them."""

    dates: pd.DatetimeIndex
    slots: np.ndarray
    rows: np.ndarray | None
    """The rows that it dates, if it serves one series alone."""
    is_intraday: bool


class Contents:
    """One table's dates and series."""

    def __init__(self, body: Body, overrides: Overrides, remarks: Remarks) -> None:
        self._body, self._overrides, self._remarks = body, overrides, remarks
        self._values = Values(body, overrides.decimal, remarks)
        self._names, self._surveys = self._values.names, self._values.surveys
        self._encoded: dict[int, tuple[list[str], np.ndarray]] = {}
        self.title = body.title
        self.from_database = any(is_database_price(n) or n.lower() == "permno" for n in self._names)

        stamps = parse_dates(body.dates, body.lines, overrides.dayfirst, remarks, body.epoch)
        timed = stamps.has_times
        if timed and (zone := zone_named(body.date_name)):
            stamps = stamps.placed_in(zone)
        self._stamps, self._per_day = stamps, stamps.per_day() if timed else 1.0
        self._written = stamps.clock if self._per_day > 1.5 or not timed else stamps.days
        self._dates, self._slots = _distinct(self._written)

        key = self._key_column()
        self.is_long = key is not None
        numeric = [j for j in range(len(self._names)) if j != key and self._holds_values(j)]
        if others := [name for j, name in enumerate(self._names) if j != key and j not in numeric]:
            remarks.notes.append(f"Left out {listed(others)}: text, dates or row numbers.")
        if not numeric:
            raise InputError("No column holds numbers. Check the export and its separator.")
        self.series = self._side_by_side(numeric) if key is None else self._stacked(numeric, key)
        self._by_asset: dict[str, list[Series]] = defaultdict(list)
        for series in self.series:
            self._by_asset[series.asset].append(series)

    def beside(self, series: Series) -> list[Series]:
        """The other series of the same asset."""
        return [other for other in self._by_asset[series.asset] if other is not series]

    def in_order(self, series: Series) -> np.ndarray:
        """The series' numbers by rising date, row for row with those beside it."""
        order = np.argsort(self._slots[series.rows], kind="stable")
        return self._values.numbers(series.column)[series.rows][order]

    def in_percent(self, series: Series) -> bool:
        return self._values.in_percent(series.column)

    def calendars(self, chosen: list[Series]) -> list[Calendar]:
        """The calendar of each series. They share one, unless they keep different clocks."""
        if self._per_day > 1.1:
            # Daily bars that are stamped at different hours only look like intraday ones.
            rows = (self._filled_rows(series) for series in chosen)
            intraday = any(clocks.is_intraday(self._stamps[own]) for own in rows if len(own))
            has_zones = self._overrides.timezone or self._stamps.zoned.any()
            if not intraday or (self.is_long and has_zones):
                return [self._calendar(self._filled_rows(series), intraday) for series in chosen]
            return [self._calendar(None, intraday)] * len(chosen)
        return [self._calendar(None, False)] * len(chosen)

    def values(self, series: Series, calendar: Calendar) -> np.ndarray:
        """The series on each of its calendar's dates."""
        rows = series.rows if calendar.rows is None else calendar.rows
        numbers = self._values.numbers(series.column)[rows]
        slots = calendar.slots[rows] if calendar.rows is None else calendar.slots
        values = np.full(len(calendar.dates), np.nan)
        if len(calendar.slots) == len(calendar.dates):
            values[slots] = numbers
            return values
        present = ~np.isnan(numbers)
        values[slots[present]] = numbers[present]
        if (clash := present & (values[slots] != numbers)).any():
            row = int(clash.argmax())
            other = np.flatnonzero(present & (slots == slots[row]))[-1]
            lines, date = self._body.lines[rows], when(calendar.dates[slots[row]])
            raise InputError(
                f"Column {quoted(series.name)} has two values for {date}: "
                f"{numbers[row]:.10g} on line {lines[row]} and {numbers[other]:.10g} on line "
                f"{lines[other]}. Remove the wrong line."
            )
        return values

    def _filled_rows(self, series: Series) -> np.ndarray:
        rows = np.arange(len(self._slots)) if series.rows is _ALL else np.asarray(series.rows)
        return rows[~np.isnan(self._values.numbers(series.column)[series.rows])]

    def _calendar(self, rows: np.ndarray | None, intraday: bool) -> Calendar:
        if rows is not None and not len(rows):
            return Calendar(pd.DatetimeIndex(self._stamps.clock[:0]), rows, rows, False)
        stamps, zone = self._stamps[_ALL if rows is None else rows], self._overrides.zone
        if intraday:
            dates = clocks.instants(stamps, zone)
        else:
            dates = clocks.trading_dates(stamps, zone, self._overrides.day_shift, self._remarks)
        ticks = (dates.tz_convert(None) if dates.tz else dates).to_numpy()
        as_written = np.array_equal(ticks, self._written)
        distinct, slots = (self._dates, self._slots) if as_written else _distinct(ticks)
        if not self.is_long:
            self._report_order(slots, self._body.lines[_ALL if rows is None else rows])
        index = pd.DatetimeIndex(distinct)
        index = index.tz_localize("UTC").tz_convert(dates.tz) if dates.tz else index
        return Calendar(index, slots, rows, intraday)

    def _report_order(self, slots: np.ndarray, lines: np.ndarray) -> None:
        steps = np.diff(slots)
        if repeats := len(slots) - 1 - int(slots.max()):
            self._remarks.notes.append(f"Merged {counted(repeats, 'row')} with a repeated date.")
        elif (steps < 0).all() and len(steps):
            self._remarks.notes.append("The rows run newest first, and were reversed.")
        elif (steps < 0).any():
            astray = steps < 0 if (steps < 0).mean() < 0.5 else steps > 0
            self._remarks.warnings.append(
                f"The dates are out of order at line {lines[astray.argmax() + 1]}. "
                "The rows were sorted; check that no date is mistyped."
            )

    def _holds_values(self, j: int) -> bool:
        cells = self._body.columns[j]
        if self._names[j].lower() in _CALENDAR_NAMES:
            return False
        if self._surveys[j].numeric and _ROW_NUMBER_NAME.fullmatch(self._names[j]):
            texts = trimmed(cells.cast(pa.string()))
            if len(cells) > 2 and matches(texts, r"\d{1,9}").all():
                return bool((np.abs(np.diff(np.asarray(texts.cast(pa.int64())))) != 1).any())
        return self._surveys[j].numeric

    def _key_column(self) -> int | None:
        """The column of tickers, if the table is long."""
        named = [j for j, name in enumerate(self._names) if _KEY_NAME.fullmatch(name)]
        worded = [j for j, seen in enumerate(self._surveys) if not seen.numeric]
        if len(self._dates) == len(self._slots):
            # One number throughout names the asset better than a ticker, which may change.
            single = [j for j in named if len(self._keys(j)[0]) == 1 and self._keys(j)[0] != [""]]
            tickers = [j for j in named if j in worded]
            return next(iter([j for j in tickers if j in single] or single or tickers), None)
        ids = [j for j, name in enumerate(self._names) if name.lower() == "id"]
        candidates = list(dict.fromkeys([*named, *worded, *ids]))
        if candidates == named and len(named) == 1 and named[0] in worded:
            return named[0]
        pairs = {}
        for j in candidates:
            keys, codes = self._keys(j)
            # A ticker comes back on other dates; a remark, a row number or a price does not.
            if len(keys) <= len(codes) / 2:
                joint = np.sort(codes * np.int64(len(self._dates)) + self._slots, kind="stable")
                pairs[j] = np.count_nonzero(np.diff(joint)) + 1
        best = max(pairs, key=lambda j: (pairs[j], -len(self._keys(j)[0])), default=None)
        return best if best is not None and pairs[best] > 1.1 * len(self._dates) else None

    def _keys(self, j: int) -> tuple[list[str], np.ndarray]:
        if j not in self._encoded:
            written, codes = encoded(self._body.columns[j].cast(pa.string()))
            check_calculated([written])
            spaced = [" ".join(key.split()) for key in trimmed(written).to_pylist()]
            keys, merged = encoded(pa.array(spaced, pa.string()))
            self._encoded[j] = keys.to_pylist(), merged[codes]
        return self._encoded[j]

    def _side_by_side(self, numeric: list[int]) -> list[Series]:
        pairs = dict(
            zip(numeric, split_labels([self._body.labels[j] for j in numeric]), strict=True)
        )
        pairs |= {j: ("", field) for j, field in self._bar_fields(numeric, _ALL).items()}
        return [Series(self._names[j], *pairs[j], j, _ALL) for j in numeric]

    def _stacked(self, numeric: list[int], key: int) -> list[Series]:
        keys, codes = self._keys(key)
        check_shape(len(self._dates), len(keys) * len(numeric))
        if "" in keys:
            raise InputError(
                f"Column {quoted(self._names[key])} is empty on line "
                f"{self._body.lines[np.argmax(codes == keys.index(''))]}. Name the asset there."
            )
        self._remarks.notes.append(f"Made a column for each value of {quoted(self._names[key])}.")
        # Sixteen bits hold any allowed number of columns, and sort in linear time.
        order = np.argsort(codes.astype(np.uint16), kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        fields = {j: self._names[j] for j in numeric} | self._bar_fields(numeric, groups[0])
        return [
            Series(f"{self._names[j]}/{k}" if len(numeric) > 1 else k, k, fields[j], j, rows)
            for j in numeric
            for k, rows in zip(keys, groups, strict=True)
        ]

    def _bar_fields(self, numeric: list[int], rows: np.ndarray | slice) -> dict[int, str]:
        """Exchanges write candles with no header, each with its own order of the four prices."""
        if len(numeric) < 4 or not all(is_unnamed(self._names[j]) for j in numeric):
            return {}
        with suppress(InputError):
            prices = [self.in_order(Series("", "", None, j, rows)) for j in numeric[:4]]
            if bar := find_bar(np.column_stack(prices)):
                self._remarks.notes.append(
                    f"Took {listed(self._names[numeric[j]] for j in bar)} as an open, a high, a "
                    "low and a close; columns= (--columns) reads any of them."
                )
                return dict(
                    zip((numeric[j] for j in bar), ("Open", "High", "Low", "Close"), strict=True)
                )
        return {}


def _distinct(stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct dates in order, and each row's place among them."""
    ticks = stamps.view(np.int64)
    if (ticks[1:] > ticks[:-1]).all():
        return stamps, np.arange(len(stamps))
    slots, dates = pd.factorize(ticks, sort=True)
    return np.asarray(dates).view(stamps.dtype), slots
