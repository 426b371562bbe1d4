"""The names of the columns, from the rows above the data."""

import re

from jaxregime.data.parsing.cells import Grid
from jaxregime.data.parsing.date_patterns import names_dates
from jaxregime.data.parsing.numbers import is_missing, is_number
from jaxregime.data.remarks import quoted
from jaxregime.errors import InputError

_MOST_LEVELS = 4
_UNIT = re.compile(
    r"(?i)|[(\[].*[)\]]|(?:in )?(?:[%$€£¥]|usd|eur|gbp|jpy|chf|cad|aud|percent|points|pts|units?)"
)


def header_rows(grid: Grid, first: int, dates: int, filled: list[int]) -> list[int]:
    """The header's rows, top first: as many as it takes to tell the filled columns apart."""
    above = (row for row in range(first - 1, -1, -1) if not _is_aside(grid.row(row), filled))
    rows: list[int] = []
    for row in above:
        cells = grid.row(row)
        if not rows:
            _check_not_data(cells, dates, filled, int(grid.lines[row]))
        elif row != rows[0] - 1 or not _adds_a_level(grid, rows, cells, dates, filled):
            break
        rows.insert(0, row)
        if len(rows) == _MOST_LEVELS:
            break
    # A lone cell over several columns is a title, and the table has no header.
    if rows and len(filled) > 1 and sum(map(bool, grid.row(rows[0]))) == 1:
        rows = rows[1:] if len(rows) > 1 or grid.row(rows[0])[dates] else rows
    return rows


def labels_of(grid: Grid, rows: list[int], dates: int) -> list[tuple[str, ...]]:
    """Each column's names from top to bottom; none for a column without a name."""
    levels = [[" ".join(cell.split()) for cell in grid.row(row)] for row in rows]
    named = [cells for cells in levels if not all(map(_UNIT.fullmatch, _others(cells, dates)))]
    levels = named or levels[:1]
    if len(levels) == 1 and _lacks_date_name(grid, rows[-1], dates):
        levels = [["", *levels[0][:-1]]]
    for upper, lower in zip(levels[-2::-1], levels[::-1], strict=False):
        for j in range(1, len(upper)):
            # A merged cell has its text in the first of its columns only.
            if not upper[j] and lower[j] and j - 1 != dates:
                upper[j] = upper[j - 1]
    return [tuple(filter(None, (cells[j] for cells in levels))) for j in range(len(grid.columns))]


def _others(cells: list[str], dates: int) -> list[str]:
    return cells[:dates] + cells[dates + 1 :]


def _is_aside(cells: list[str], filled: list[int]) -> bool:
    """A blank row, a rule, a remark or a row of currencies between the header and the data."""
    text = [cell for cell in cells if cell]
    is_remark = len(text) == 1 and not cells[filled[-1]] and cells[0].startswith(("#", "//"))
    is_unit = cells[0].lower().rstrip(" :") in ("currency", "unit", "units", "multiplier")
    return is_remark or (is_unit and 0 not in filled) or not "".join(text).strip("-=_+: ")


def _adds_a_level(
    grid: Grid, rows: list[int], cells: list[str], dates: int, filled: list[int]
) -> bool:
    if not any(cells[j] for j in filled):
        return False
    below = [grid.row(row) for row in rows]
    labels = [tuple(level[j] for level in below) for j in filled]
    unclear = len(set(labels)) < len(labels) or not any(map(any, labels))
    # The row that names the dates is part of the header, though units or codes lie below it.
    names_them = names_dates(cells[dates]) and not any(names_dates(row[dates]) for row in below)
    return unclear or (names_them and not below[0][dates] and all(cells[j] for j in filled))


def _lacks_date_name(grid: Grid, row: int, dates: int) -> bool:
    """R and pandas can write a header with no field for the row labels."""
    first, length = grid.row(row)[0], grid.lengths[row]
    if dates != 0 or not first or names_dates(first) or grid.lengths[row + 1] != length + 1:
        return False
    return grid.columns[length].null_count < len(grid.lines)


def _check_not_data(cells: list[str], dates: int, filled: list[int], line: int) -> None:
    """A first row with a broken date must not pass for the header. Tickers may be integers."""
    values = [cells[j] for j in filled if not is_missing(cells[j])]
    if not values or names_dates(cells[dates]) or not all(map(is_number, values)):
        return
    if re.search(r"\d", cells[dates]) or not all(value.isdigit() for value in values):
        raise undated_row(cells[dates], line)


def undated_row(cell: str, line: int) -> InputError:
    problem = f"{quoted(cell)} is not a date like the others" if cell else "no date"
    return InputError(f"Line {line} has numbers, but {problem}. Correct it or remove the line.")
