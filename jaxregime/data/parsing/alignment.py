"""Checks that each value stands under its own name and beside its own date."""

import numpy as np
import pyarrow as pa

from jaxregime.data.parsing.cells import Cells, Grid, compute, matches, trimmed
from jaxregime.data.parsing.date_patterns import WRITTEN
from jaxregime.data.remarks import Remarks, counted, quoted
from jaxregime.errors import InputError


def check_widths(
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


def check_even(grid: Grid, rows: np.ndarray) -> None:
    uneven = grid.lengths[rows] != grid.lengths[rows[0]]
    if uneven.any():
        raise InputError(
            f"Line {grid.lines[rows[uneven.argmax()]]} has another number of fields than the "
            "first, and there is no header to go by. Add a header that names every column."
        )


def are_row_dates(cells: Cells) -> np.ndarray:
    """Which cells could date a row. A time such as 23:59:59.999 only says when its bar ends."""
    return matches(cells, WRITTEN) & ~matches(cells, r".*\d:\d[49]:59.*")


def check_one_calendar(columns: list[Cells], position: int, lines: np.ndarray) -> None:
    """Values beside a second column of dates may belong to it, or to the first."""
    middle = len(lines) // 2
    probes = [column[row].as_py() for column in columns for row in (0, middle)]
    probes = trimmed(pa.array(probes, pa.string()))
    is_dates = are_row_dates(probes).reshape(-1, 2).max(axis=1)
    is_numbers = matches(probes, r"\W*\d[^/:]*").reshape(-1, 2).max(axis=1) & ~is_dates
    for j in np.flatnonzero(is_dates):
        if j > position and is_numbers[position:j].any() and is_numbers[j : j + 2].any():
            same = compute.equal(trimmed(columns[j]), trimmed(columns[position])).fill_null(True)
            if not np.asarray(same).all():
                raise InputError(
                    f"Columns {position + 1} and {j + 1} both hold dates, which differ on line "
                    f"{lines[np.asarray(same).argmin()]}. If one holds the dates of all, name it "
                    "with date_column= (--date-column); if not, save each series as its own file."
                )
