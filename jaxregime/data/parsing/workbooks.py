"""The sheets of Excel workbooks, as grids of text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from jaxregime.data.limits import check_shape
from jaxregime.data.parsing.cells import SERIAL_EPOCH, UNCALCULATED, Grid

if TYPE_CHECKING:
    from openpyxl import Workbook
    from xlrd.sheet import Cell, Sheet

Sheets = dict[str, Callable[[], Grid]]
"""Sheets by name, visible ones first. Each is read only when called."""

_MAC_EPOCH = "1904-01-01"
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def xlsx_sheets(data: bytes) -> Sheets:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if any(_STRICT.search(archive.read(n)) for n in archive.namelist() if n.endswith(".rels")):
        data = _transitional(archive)

    @cache
    def book(values: bool) -> "Workbook":
        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)

    def cells(name: str, values: bool) -> Iterator[Sequence[object]]:
        sheet = book(values)[name]
        # Many writers state a wrong size, which would cut the data short.
        sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
        # A formula that gives empty text is stored with no value too, but with the type of text.
        return (
            ["" if c.value is None and c.data_type == "str" else c.value for c in row]
            for row in sheet.iter_rows()
        )

    def grid(name: str) -> Grid:
        parts = (archive.read(n) for n in archive.namelist() if "worksheets/" in n)
        with warnings.catch_warnings(action="ignore"):
            rows = cells(name, True)
            if any(map(_FORMULA.search, parts)):
                rows = _with_uncalculated_marked(rows, cells(name, False))
            return _grid(rows, _MAC_EPOCH if book(True).epoch.year == 1904 else SERIAL_EPOCH)

    sheets = sorted(book(True).worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    return {sheet.title: partial(grid, sheet.title) for sheet in sheets}


def xls_sheets(data: bytes) -> Sheets:
    import xlrd

    def value(cell: "Cell") -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(float(cell.value), book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def grid(sheet: "Sheet") -> Grid:
        rows = ([value(cell) for cell in row] for row in sheet.get_rows())
        return _grid(rows, _MAC_EPOCH if book.datemode else SERIAL_EPOCH)

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    sheets = sorted(book.sheets(), key=lambda sheet: sheet.visibility)
    return {sheet.name: partial(grid, sheet) for sheet in sheets}


def _transitional(strict: zipfile.ZipFile) -> bytes:
    """A Strict Open XML workbook under the usual namespaces, the only ones that openpyxl knows."""
    out, usual = io.BytesIO(), rb"http://schemas.openxmlformats.org/\1/2006/"
    with zipfile.ZipFile(out, "w") as archive:
        for name in strict.namelist():
            archive.writestr(name, _STRICT.sub(usual, strict.read(name)))
    return out.getvalue()


def _with_uncalculated_marked(
    values: Iterable[Sequence[object]], formulas: Iterable[Sequence[object]]
) -> list[list[object]]:
    """A program that writes formulas stores no value for them, or else a zero for every one."""
    from openpyxl.utils import get_column_letter

    rows, places = [], []
    for i, (row, written) in enumerate(zip(values, formulas, strict=True)):
        rows.append(list(row))
        check_shape(i + 1, len(row))
        places += [(i, j) for j, cell in enumerate(written) if cell != row[j]]
    all_zero = len(places) > 2 and all(rows[i][j] == 0 for i, j in places)
    for i, j in places:
        if all_zero or rows[i][j] is None:
            rows[i][j] = f"{UNCALCULATED}{get_column_letter(j + 1)}{i + 1}"
    return rows


def _grid(values: Iterable[Sequence[object]], epoch: str) -> Grid:
    rows: list[list[str | None]] = []
    width = 1
    for row in values:
        cells = [_text(value) for value in row]
        while cells and cells[-1] is None:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        check_shape(len(rows), width)
    columns = [
        pa.array([row[j] if j < len(row) else None for row in rows], pa.string())
        for j in range(width)
    ]
    return Grid(columns, np.arange(1, len(rows) + 1), np.full(len(rows), width), epoch=epoch)


def _text(value: object) -> str | None:
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be mistaken for a thousand, and loses no digit.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return None if value is None or value == "" else str(value)
