"""The series that one file holds, whether side by side or stacked."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxregime.data.fields import split_labels
from jaxregime.data.limits import check_shape
from jaxregime.data.overrides import Overrides
from jaxregime.data.parsing.cells import Body, encoded, matches, trimmed
from jaxregime.data.parsing.dates import parse_dates
from jaxregime.data.parsing.numbers import parse_numbers, survey
from jaxregime.data.remarks import Remarks, counted, listed, quoted, when
from jaxregime.errors import InputError

_KEY_NAME = re.compile(
    r"(?i)(?:.*[ _])?(?:ticker|symbol|tic|asset|security|instrument|isin|cusip|sedol|ric|permno|"
    r"gvkey|secid|code)(?:[ _]?id)?"
)
_ROW_NUMBER_NAME = re.compile(r"(?i)column \d+|unnamed: \d+|index|id|#|no\.?|nr\.?|row|obs|x")
_CALENDAR_NAMES = ("year", "quarter", "month", "week", "weekday", "date", "timestamp")
# What Kenneth French's library and others write for a missing value.
_MISSING_CODES = (-99.99, -999.0, -9999.0)


@dataclass(frozen=True)
class Series:
    """Where one series lies in its file. Its cells are not yet read."""

    name: str
    asset: str
    field: str | None
    column: int
    rows: np.ndarray | slice


class Contents:
    """One file's dates and series. Only the series asked for are read, so only they can fail."""

    def __init__(self, body: Body, overrides: Overrides, remarks: Remarks) -> None:
        self._body, self._decimal, self._remarks = body, overrides.decimal, remarks
        self._names = ["/".join(label) for label in body.labels]
        self._surveys = [survey(column) for column in body.columns]
        self._parsed: dict[int, tuple[np.ndarray, bool]] = {}
        self._encoded: dict[int, tuple[list[str], np.ndarray]] = {}
        self._marks = {seen.mark for seen in self._surveys if seen.numeric} - {None}
        stamps = parse_dates(body.dates, body.lines, overrides.dayfirst, remarks)
        self.dates, self._slots = _distinct(stamps)
        self._repeats = len(self.dates) < len(stamps)

        key = self._key_column()
        numeric = [j for j in range(len(self._names)) if j != key and self._holds_values(j)]
        if others := [name for j, name in enumerate(self._names) if j != key and j not in numeric]:
            remarks.notes.append(f"Left out {listed(others)}: text, dates or row numbers.")
        if not numeric:
            raise InputError("No column holds numbers. Check the export and its separator.")
        self.series = self._side_by_side(numeric) if key is None else self._stacked(numeric, key)

    def values(self, series: Series) -> tuple[np.ndarray, bool]:
        """The series on each of `dates`, and whether it is marked as percent."""
        if series.column not in self._parsed:
            self._parsed[series.column] = self._parse(series.column)
        numbers, percent = self._parsed[series.column]
        numbers, slots = numbers[series.rows], self._slots[series.rows]
        values = np.full(len(self.dates), np.nan)
        if not self._repeats:
            values[slots] = numbers
            return values, percent
        present = ~np.isnan(numbers)
        values[slots[present]] = numbers[present]
        if (clash := present & (values[slots] != numbers)).any():
            row = int(clash.argmax())
            other = np.flatnonzero(present & (slots == slots[row]))[-1]
            lines = self._body.lines[series.rows]
            raise InputError(
                f"Column {quoted(series.name)} has two values for {when(self.dates[slots[row]])}: "
                f"{numbers[row]:.10g} on line {lines[row]} and {numbers[other]:.10g} on line "
                f"{lines[other]}. Remove the wrong line."
            )
        return values, percent

    def _parse(self, j: int) -> tuple[np.ndarray, bool]:
        cells, seen, name = self._body.columns[j], self._surveys[j], self._names[j]
        mark = self._decimal or seen.mark or self._file_mark(j)
        values, percent = parse_numbers(cells, seen, mark, name, self._body.lines)
        if mark == "," and "Read commas as decimal marks." not in self._remarks.notes:
            self._remarks.notes.append("Read commas as decimal marks.")
        if (values <= max(_MISSING_CODES)).any():
            coded = np.isin(values, _MISSING_CODES)
            # Among other numbers as far below zero, they are no code.
            if coded.any() and not (values[~coded] < -99).any():
                note = f"Took {values[coded][0]:g} to mean missing."
                self._remarks.notes.extend({note} - set(self._remarks.notes))
                values = np.where(coded, np.nan, values)
        return values, percent or bool(re.search(r"[(\[]\s*(in )?%\s*[)\]]|^% | %$", name))

    def _file_mark(self, j: int) -> str | None:
        """The decimal mark for a column whose sample is all like 1.234, or None if in doubt."""
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if self._marks or self._body.separator == ";" or not self._surveys[j].sample:
            return None
        # 1.234 is a fraction, unless 998 or 1,234 stands in the same column.
        return (
            None if matches(self._body.columns[j], r"\D*\d{3}\D*|.*,.*|.*\..*\..*").any() else "."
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
        if not self._repeats:
            return next((j for j in named if j in worded), None)
        ids = [j for j, name in enumerate(self._names) if name.lower() == "id"]
        candidates = list(dict.fromkeys([*named, *worded, *ids]))
        if candidates == named and len(named) == 1 and named[0] in worded:
            return named[0]
        pairs = {}
        for j in candidates:
            keys, codes = self._keys(j)
            # A ticker comes back on other dates; a remark, a row number or a price does not.
            if len(keys) <= len(codes) / 2:
                joint = np.sort(codes * np.int64(len(self.dates)) + self._slots, kind="stable")
                pairs[j] = np.count_nonzero(np.diff(joint)) + 1
        best = max(pairs, key=lambda j: pairs[j], default=None)
        return best if best is not None and pairs[best] > 1.1 * len(self.dates) else None

    def _keys(self, j: int) -> tuple[list[str], np.ndarray]:
        if j not in self._encoded:
            written, codes = encoded(self._body.columns[j].cast(pa.string()))
            spaced = [" ".join(key.split()) for key in trimmed(written).to_pylist()]
            keys, merged = encoded(pa.array(spaced, pa.string()))
            self._encoded[j] = keys.to_pylist(), merged[codes]
        return self._encoded[j]

    def _side_by_side(self, numeric: list[int]) -> list[Series]:
        steps = np.diff(self._slots)
        if repeats := len(self._slots) - len(self.dates):
            self._remarks.notes.append(f"Merged {counted(repeats, 'row')} with a repeated date.")
        elif (steps < 0).all() and len(steps):
            self._remarks.notes.append("The rows run newest first, and were reversed.")
        elif (steps < 0).any():
            astray = steps < 0 if (steps < 0).mean() < 0.5 else steps > 0
            self._remarks.warnings.append(
                f"The dates are out of order at line {self._body.lines[astray.argmax() + 1]}. "
                "The rows were sorted; check that no date is mistyped."
            )
        pairs = split_labels([self._body.labels[j] for j in numeric])
        return [
            Series(self._names[j], *pair, j, slice(None))
            for j, pair in zip(numeric, pairs, strict=True)
        ]

    def _stacked(self, numeric: list[int], key: int) -> list[Series]:
        keys, codes = self._keys(key)
        check_shape(len(self.dates), len(keys) * len(numeric))
        if "" in keys:
            raise InputError(
                f"Column {quoted(self._names[key])} is empty on line "
                f"{self._body.lines[np.argmax(codes == keys.index(''))]}. Name the asset there."
            )
        self._remarks.notes.append(f"Made a column for each value of {quoted(self._names[key])}.")
        # Sixteen bits hold any allowed number of columns, and sort in linear time.
        order = np.argsort(codes.astype(np.uint16), kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        return [
            Series(f"{self._names[j]}/{k}" if len(numeric) > 1 else k, k, self._names[j], j, rows)
            for j in numeric
            for k, rows in zip(keys, groups, strict=True)
        ]


def _distinct(stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct dates in order, and each row's place among them."""
    ticks = stamps.view(np.int64)
    if (ticks[1:] > ticks[:-1]).all():
        return stamps, np.arange(len(stamps))
    slots, dates = pd.factorize(ticks, sort=True)
    return np.asarray(dates).view(stamps.dtype), slots
