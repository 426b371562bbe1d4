"""Finding the table in a grid: past the titles, around blank rows, and short of the notes."""

import re

import numpy as np
import pyarrow as pa

from jaxregime.data.parsing.cells import Body, Cells, Grid, compute, matches, trimmed
from jaxregime.data.parsing.date_patterns import HEAD_ROWS, WRITTEN, NoDatesError, find_dates
from jaxregime.data.parsing.header import header_rows, labels_of, undated_row
from jaxregime.data.parsing.numbers import is_missing, is_number
from jaxregime.data.remarks import Remarks, counted, quoted
from jaxregime.errors import InputError

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?"


def find_body(grid: Grid, date_column: str | None, remarks: Remarks) -> Body:
    position, pattern = find_dates(grid.columns, date_column)
    dates = trimmed(grid.columns[position])
    dated = matches(dates, pattern)
    first = _first_row(grid, dated, position)
    filled = [
        j
        for j, column in enumerate(grid.columns)
        if j != position and _any_text(column[first : first + HEAD_ROWS], dated[first:])
    ]
    header = header_rows(grid, first, position, filled)
    labels = labels_of(grid, header, position)
    rows = _data_rows(grid, dates, dated, first, header, position, remarks)
    if titles := sum(any(grid.row(row)) for row in range(first) if row not in header):
        remarks.notes.append(f"Skipped {counted(titles, 'line')} of text above the data.")

    unbroken = rows[-1] - first + 1 == len(rows)
    columns = [c[first : rows[-1] + 1] if unbroken else c.take(rows) for c in grid.columns]
    dates = trimmed(columns[position])
    if header:
        _check_widths(grid, rows, columns, labels, position, remarks)
    elif grid.separator:
        _check_even(grid, rows)
    if date_column is None:
        _check_one_calendar(columns, position, grid.lines[rows])
    used = [bool(labels[j]) or _any_text(c, dated[rows]) for j, c in enumerate(columns)]
    kept = [j for j in range(len(columns)) if j != position and used[j]]
    if position + 1 in kept and matches(trimmed(columns[position + 1][:5]), _CLOCK).all():
        times = trimmed(columns[position + 1]).fill_null("0:00")
        dates = compute.binary_join_element_wise(dates, times, " ")
        kept.remove(position + 1)
    return Body(
        dates,
        [labels[j] or (f"column {j + 1}",) for j in kept],
        [columns[j] for j in kept],
        grid.lines[rows],
        grid.separator,
    )


def _any_text(cells: Cells, dated: np.ndarray) -> bool:
    lengths = np.asarray(compute.binary_length(trimmed(cells)).fill_null(0))
    return bool(lengths[dated[: len(lengths)]].any())


def _has_numbers(cells: list[str], dates: int) -> bool:
    return any(is_number(cell) for j, cell in enumerate(cells) if cell and j != dates)


def _first_row(grid: Grid, dated: np.ndarray, position: int) -> int:
    """A date in a title has no number beside it. Dated rows that only lack values do count."""
    rows = np.flatnonzero(dated)
    first = next((int(row) for row in rows if _has_numbers(grid.row(row), position)), None)
    if first is None:
        raise NoDatesError(
            "No row has both a date and a number. Check the export, or set "
            "date_column= (--date-column) or separator= (--separator)."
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
    others = np.flatnonzero(~dated[first:]) + first
    texts = [trimmed(column.take(others)).fill_null("") for column in grid.columns[:200]]
    written = np.any([np.asarray(compute.binary_length(text)) > 0 for text in texts], axis=0)
    names = [grid.row(row) for row in header]
    skipped, after_title = [], False
    for row in others[written]:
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


def _check_widths(
    grid: Grid,
    rows: np.ndarray,
    columns: list[Cells],
    labels: list[tuple[str, ...]],
    position: int,
    remarks: Remarks,
) -> None:
    width = max([position, *(j for j, label in enumerate(labels) if label)]) + 1
    for column in columns[width:]:
        if column.null_count < len(column) and (extra := matches(column, r"\W*\d.*")).any():
            row = int(extra.argmax())
            raise InputError(
                f"Line {grid.lines[rows[row]]} has more fields than the header has names: "
                f"{quoted(column[row])} is left over. Name the column, or put quotes around "
                "numbers that contain the separator."
            )
    short = grid.lengths[rows] < width
    if not short.any():
        return
    line = grid.lines[rows[short.argmax()]]
    if grid.separator == " ":
        raise InputError(
            f"Line {line} has fewer fields than the header, and spaces do not show which is "
            "missing. Separate the fields with commas or tabs."
        )
    if short.sum() == 1 and rows[short][0] == len(grid.lines) - 1:
        remarks.warnings.append(
            f"The last line, {line}, has too few fields. If the file was cut short, its last "
            "number may be too: remove the line."
        )
    else:
        remarks.notes.append(
            f"Took the last fields as missing in {counted(short.sum(), 'short row')}, "
            f"from line {line}."
        )


def _check_even(grid: Grid, rows: np.ndarray) -> None:
    uneven = grid.lengths[rows] != grid.lengths[rows[0]]
    if uneven.any():
        raise InputError(
            f"Line {grid.lines[rows[uneven.argmax()]]} has another number of fields than the "
            "first, and there is no header to go by. Add a header that names every column."
        )


def _check_one_calendar(columns: list[Cells], position: int, lines: np.ndarray) -> None:
    """Series pasted side by side, each with its own dates, must not be read against the first."""
    middle = len(lines) // 2
    probes = [column[row].as_py() for column in columns for row in (0, middle)]
    probes = trimmed(pa.array(probes, pa.string()))
    is_dates = matches(probes, WRITTEN).reshape(-1, 2).any(axis=1)
    is_numbers = matches(probes, r"\W*\d[^/:]*").reshape(-1, 2).any(axis=1) & ~is_dates
    for j in np.flatnonzero(is_dates):
        if j > position and is_numbers[position:j].any() and is_numbers[j : j + 2].any():
            same = compute.equal(trimmed(columns[j]), trimmed(columns[position])).fill_null(True)
            if not np.asarray(same).all():
                raise InputError(
                    f"Columns {position + 1} and {j + 1} both hold dates, which differ on line "
                    f"{lines[np.asarray(same).argmin()]}. Save each series as its own file and "
                    "pass them all, or name the dates of all with date_column= (--date-column)."
                )
