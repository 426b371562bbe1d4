"""Finding the table in a grid: past the titles, around blank rows, and short of the notes."""

import functools
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from jaxregime.data.parsing.alignment import check_even, check_one_calendar, check_widths
from jaxregime.data.parsing.cells import (
    Body,
    Cells,
    Grid,
    check_calculated,
    compute,
    have_one_shape,
    matches,
    shapes_of,
    trimmed,
)
from jaxregime.data.parsing.date_patterns import HEAD_ROWS, WRITTEN, find_dates, no_table
from jaxregime.data.parsing.header import header_rows, labels_of, undated_row
from jaxregime.data.parsing.numbers import is_missing, is_number
from jaxregime.data.remarks import Remarks, counted

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?"


@dataclass(frozen=True)
class Start:
    """Where a grid's table begins."""

    position: int
    """The column of dates."""
    dates: Cells
    dated: np.ndarray
    """Which rows have a date."""
    first: int
    """The first row of data."""


def find_start(grid: Grid, date_column: str | None) -> Start:
    position, pattern = find_dates(grid.columns, date_column)
    dates, dated = _dated(grid.columns[position], pattern)
    return Start(position, dates, dated, _first_row(grid, dated, position))


def find_body(grid: Grid, start: Start, remarks: Remarks, *, dates_named: bool) -> Body:
    position, dates, dated, first = start.position, start.dates, start.dated, start.first
    filled = [
        j
        for j, column in enumerate(grid.columns)
        if j != position and _any_text(column[first : first + HEAD_ROWS], dated[first:])
    ]
    header = header_rows(grid, first, position, filled)
    if grid.separator is None:
        top = min(header, default=first)
        check_calculated([dates[top:], *(column[top:first] for column in grid.columns)])
    labels = labels_of(grid, header, position)
    rows = _data_rows(grid, dates, dated, first, header, position, remarks)
    above = (" ".join(filter(None, grid.row(row))) for row in range(first) if row not in header)
    if titles := list(filter(None, above)):
        remarks.notes.append(f"Skipped {counted(len(titles), 'line')} of text above the data.")

    unbroken = rows[-1] - first + 1 == len(rows)
    dates, *columns = (
        cells[first : rows[-1] + 1] if unbroken else cells.take(rows)
        for cells in (dates, *grid.columns)
    )
    if any(labels[:position] + labels[position + 1 :]):
        check_widths(grid, rows, columns, labels, position, remarks)
    elif grid.separator:
        check_even(grid, rows)
    if not dates_named:
        check_one_calendar(columns, position, grid.lines[rows])
    used = [bool(labels[j]) or _any_text(c, dated[rows]) for j, c in enumerate(columns)]
    kept = [j for j in range(len(columns)) if j != position and used[j]]
    names = {"/".join(label).lower(): j for j, label in enumerate(labels)}
    if names.get("year") == position and "month" in names:
        parts = [names[part] for part in ("month", "day") if part in names]
        dates = _joined(dates, [columns[j] for j in parts], "-", blank="")
        kept = [j for j in kept if j not in parts]
    elif position + 1 in kept and matches(trimmed(columns[position + 1][:5]), _CLOCK).all():
        dates = _joined(dates, [columns[position + 1]], " ", blank="0:00")
        kept.remove(position + 1)
    return Body(
        dates,
        [labels[j] or (f"column {j + 1}",) for j in kept],
        [columns[j] for j in kept],
        grid.lines[rows],
        grid.separator,
        grid.epoch,
        " ".join(labels[position]),
        " ".join(titles),
    )


def _joined(dates: Cells, parts: list[Cells], joint: str, blank: str) -> Cells:
    """Dates whose months, days or times have columns of their own."""
    texts = [trimmed(part).fill_null(blank) for part in parts]
    return compute.binary_join_element_wise(dates, *texts, joint)


def _dated(cells: Cells, pattern: str) -> tuple[Cells, np.ndarray]:
    """The cells trimmed, and which of them are dates."""
    if pattern != WRITTEN:
        return trimmed(cells), matches(trimmed(cells), pattern)
    # Below the head, most files have nothing but dates of one shape, which is quick to confirm.
    rest = cells[HEAD_ROWS:]
    if len(rest) and not rest.null_count and have_one_shape(rest):
        head, dated = _dated(cells[:HEAD_ROWS], pattern)
        if matches(rest[:1], pattern).all() and head.equals(cells[:HEAD_ROWS]):
            return cells, np.append(dated, np.ones(len(rest), bool))
    shapes, codes = shapes_of(cells)
    bare = trimmed(shapes)
    return cells if bare.equals(shapes) else trimmed(cells), matches(bare, pattern)[codes]


def _any_text(cells: Cells, dated: np.ndarray) -> bool:
    if cells.null_count == len(cells):
        return False
    if dated[0] and (cells[0].as_py() or "").strip():
        return True
    lengths = np.asarray(compute.binary_length(trimmed(cells)).fill_null(0))
    return bool(lengths[dated[: len(lengths)]].any())


def _has_numbers(cells: list[str], dates: int) -> bool:
    return any(is_number(cell) for j, cell in enumerate(cells) if cell and j != dates)


def _first_row(grid: Grid, dated: np.ndarray, position: int) -> int:
    """A date in a title has no number beside it. Dated rows that only lack values do count."""
    rows = np.flatnonzero(dated)
    first = next((row for row in map(int, rows) if _has_numbers(grid.row(row), position)), None)
    if first is None:
        raise no_table(
            grid.columns,
            "No row has both a date and a number. Dates must run down a column, with the values "
            "beside them. If they do, set "
            "date_column= (--date-column) or separator= (--separator).",
        )
    for row in range(first - 1, -1, -1):
        if dated[row]:
            first = row
        elif any(grid.row(row)):
            break
    return first


def _data_rows(
    grid: Grid,
    dates: Cells,
    dated: np.ndarray,
    first: int,
    header: list[int],
    position: int,
    remarks: Remarks,
) -> np.ndarray:
    """The dated rows, as far as the start of any second table. No other row may hold data."""
    rows = np.flatnonzero(dated[first:]) + first
    names = [grid.row(row) for row in header]
    skipped, after_title = [], False
    for row in _undated_rows(grid, dated, first):
        cells, line = grid.row(row), int(grid.lines[row])
        later = rows[np.searchsorted(rows, row) :]
        is_remark = cells[0].startswith(("#", "//")) and not is_missing(cells[0])
        if cells in names:
            # The same header again: another page, unless after a title the dates start afresh.
            ends = after_title and (not len(later) or _is_among(dates[later[0]], dates[first:row]))
        elif is_remark or not _has_numbers(cells, position):
            words = sum(not is_missing(cell) for cell in cells)
            ends = not is_remark and words > 1 and _heads_numbers(grid, row, position)
        elif len(later) or _is_broken_date(cells[position]):
            raise undated_row(cells[position], line)
        else:
            ends = False
        if ends:
            (remarks.warnings if len(later) else remarks.notes).append(
                f"Read the first table only: another starts at line {line}."
            )
            rows = rows[rows < row]
            break
        after_title = cells not in names
        skipped.append(line)
    if skipped:
        remarks.notes.append(
            f"Skipped {counted(len(skipped), 'line')} without a date, from line {skipped[0]}."
        )
    return rows


def _undated_rows(grid: Grid, dated: np.ndarray, first: int) -> list[int]:
    """The undated rows below the first that are not blank."""
    rows = np.flatnonzero(~dated[first:]) + first
    if len(rows) > 20:
        filled = (np.asarray(column.is_valid())[rows] for column in grid.columns)
        rows = rows[functools.reduce(np.logical_or, filled)]
    return [row for row in rows.tolist() if any(grid.row(row))]


def _is_among(cell: pa.Scalar, cells: Cells) -> bool:
    return compute.index(cells, cell).as_py() >= 0


def _heads_numbers(grid: Grid, row: int, position: int) -> bool:
    """Whether a row of words stands over numbers as a header does: a word over each."""
    if row + 1 == len(grid.lines):
        return False
    pairs = enumerate(zip(grid.row(row), grid.row(row + 1), strict=True))
    over = [above for j, (above, below) in pairs if j != position and is_number(below)]
    return bool(over) and not any(map(is_missing, over))


def _is_broken_date(cell: str) -> bool:
    """Below the data, "Total" and "52-week high" label summaries; "2024-01-3x" does not."""
    return len(re.findall(r"\d", cell)) >= 4 and len(re.findall(r"[^\W\d]", cell)) <= 4
