"""The names of the columns, from the rows above the data."""

import re

from jaxregime.data.fields import PRICES, role_of
from jaxregime.data.parsing.cells import Grid
from jaxregime.data.parsing.date_patterns import names_dates
from jaxregime.data.parsing.numbers import is_missing, is_number
from jaxregime.data.remarks import quoted
from jaxregime.errors import InputError

_MOST_LEVELS = 4
_UNIT = re.compile(
    r"(?i)|[(\[].*[)\]]|(?:in )?(?:[%$€£¥]|usd|eur|gbp|jpy|chf|cad|aud|percent|points|pts|units?)"
)
# Terminals and central banks say in the first cell of a row what the rest of it holds.
_NAME_KEY = re.compile(
    r"(?i)(?:series |security )?(?:id|code|key|name|title|tickers?|symbols?|securit(?:y|ies)|"
    r"instrument|ric|isin|mnemonic|series) ?:?"
)
_METADATA_KEY = re.compile(
    r"(?i)(?!date)(?:.*\W)?(?:currency|units?|multiplier|decimals|frequency|source|format|notes?|"
    r"comments?|collection|einheit|dimension|dezimalstellen|quelle|kommentar|unité)(?:\W.*)?"
)


def header_rows(grid: Grid, first: int, dates: int, filled: list[int]) -> list[int]:
    """The header's rows, top first: as many as it takes to tell the filled columns apart."""
    above = {row: grid.row(row) for row in range(first - 1, -1, -1)}
    above = {row: cells for row, cells in above.items() if not _is_aside(cells, filled)}
    named = {row: cells for row, cells in above.items() if not _is_metadata(cells, filled)}
    if not named:
        return [row for row, cells in above.items() if _holds_names(cells, dates)][:1]
    rows = [next(iter(named))]
    key = named[rows[0]][dates]
    follows_metadata = rows[0] - 1 in above and rows[0] - 1 not in named
    if rows[0] != next(iter(above)) or (follows_metadata and not _may_head_names(key)):
        rows = [_row_above_metadata(named, dates, filled)]
    _check_not_data(named[rows[0]], dates, filled, int(grid.lines[rows[0]]))
    while len(rows) < _MOST_LEVELS and (upper := _next_level(named, rows, dates, filled)):
        rows = upper + rows
    # A lone cell over several columns is a title, and the table has no header.
    if len(filled) > 1 and sum(map(bool, named[rows[0]])) == 1:
        rows = rows[1:] if len(rows) > 1 or named[rows[0]][dates] else rows
    return rows


def asset_above(grid: Grid, first: int) -> str | None:
    """The one asset that the rows above the data name, beside "Security" or in a row of its own."""
    titles = []
    for row in range(first - 1, -1, -1):
        words = [cell for cell in grid.row(row) if cell]
        if len(words) > 1 and _NAME_KEY.fullmatch(words[0]) and not names_dates(words[1]):
            return words[1]
        if words and not any(role_of(word) or names_dates(word) for word in words):
            titles += [] if _is_metadata(words, []) else [words]
    return min(titles, key=lambda words: len(set(words)))[0] if titles else None


def labels_of(grid: Grid, rows: list[int], dates: int) -> list[tuple[str, ...]]:
    """Each column's names from top to bottom; none for a column without a name."""
    levels = [[" ".join(cell.split()) for cell in grid.row(row)] for row in rows]
    named = [cells for cells in levels if not all(map(_UNIT.fullmatch, _others(cells, dates)))]
    levels = named or levels[:1]
    if len(levels) == 1 and _lacks_date_name(grid, rows[-1], dates):
        levels = [["", *levels[0][:-1]]]
    has_name = [any(cells[j] for cells in levels) for j in range(len(grid.columns))]
    levels[:-1] = [_merged(cells, dates) for cells in levels[:-1]]
    return [
        tuple(filter(None, (cells[j] for cells in levels))) if has_name[j] else ()
        for j in range(len(grid.columns))
    ]


def _merged(cells: list[str], dates: int) -> list[str]:
    """A merged cell has its text in the first of its columns only."""
    merged = list(cells)
    for j in range(1, len(cells)):
        if not cells[j] and not (j - 1 == dates and _may_head_names(cells[dates])):
            merged[j] = merged[j - 1]
    return merged


def _others(cells: list[str], dates: int) -> list[str]:
    return cells[:dates] + cells[dates + 1 :]


def _is_aside(cells: list[str], filled: list[int]) -> bool:
    """A blank row, a rule or a remark."""
    text = [cell for cell in cells if cell]
    is_remark = len(text) == 1 and not cells[filled[-1]] and cells[0].startswith(("#", "//"))
    return is_remark or not "".join(text).strip("-=_+: ")


def _is_metadata(cells: list[str], filled: list[int]) -> bool:
    """A row such as "Unit, USD" or "Last update, 2024-01-31"."""
    if 0 in filled or not cells[0]:
        return False
    return bool(_METADATA_KEY.fullmatch(cells[0])) or _holds_dates(cells[1:])


def _may_head_names(key: str) -> bool:
    return not key or names_dates(key) or bool(_NAME_KEY.fullmatch(key))


def _holds_dates(cells: list[str]) -> bool:
    values = [cell for cell in cells if cell]
    return bool(values) and all(re.match(r"\d+([-/.])\w+\1\d+", cell) for cell in values)


def _holds_names(cells: list[str], dates: int) -> bool:
    """For a row that looks like metadata but is all the header there is: "Currency, USD, JPY"."""
    names = [cell for cell in _others(cells, dates) if cell]
    return len(set(names)) == len(names) > 1 and not _holds_dates(names)


def _row_above_metadata(named: dict[int, list[str]], dates: int, filled: list[int]) -> int:
    """Rows of metadata come in runs, not all of them known, so the nearest may not be the names."""
    nearest, cells = next(iter(named.items()))
    if names_dates(cells[dates]) or any(role_of(cells[j]) for j in filled):
        return nearest

    def merit(row: int) -> tuple[int, bool]:
        return len(set(_others(named[row], dates)) - {""}), _may_head_names(named[row][dates])

    return max(named, key=merit)


def _next_level(
    named: dict[int, list[str]], rows: list[int], dates: int, filled: list[int]
) -> list[int]:
    """The row, if there is one, that adds to the names in the header's rows so far."""
    below = [_merged(named[row], dates) for row in rows[:-1]] + [named[rows[-1]]]
    labels = [tuple(level[j] for level in below) for j in filled]
    above = [row for row in named if row < rows[0] and any(named[row][j] for j in filled)]
    if rows[0] - 1 in above:
        cells = named[rows[0] - 1]
        # The row that names the dates is part of the header, though units or codes lie below it.
        names_them = names_dates(cells[dates]) and not any(names_dates(r[dates]) for r in below)
        names_them = names_them and not below[0][dates] and all(cells[j] for j in filled)
        if names_them or not any(map(any, labels)):
            return [rows[0] - 1]
    prices = [j for j in filled if len(rows) == 1 and role_of(below[0][j]) in PRICES]
    for row in sorted(above, key=lambda row: not _NAME_KEY.fullmatch(named[row][dates])):
        key, cells = named[row][dates], _merged(named[row], dates)
        if len(set(zip(labels, (cells[j] for j in filled), strict=True))) > len(set(labels)):
            return [row]
        # Assets need not share a field: PX_LAST for a share may stand beside PX_MID for a bond.
        assets = {cells[j] for j in prices if cells[j] and not role_of(cells[j])}
        if len(assets) > 1 and (not key or _NAME_KEY.fullmatch(key)):
            return [row]
    return []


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
