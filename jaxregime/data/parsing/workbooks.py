"""The sheets of Excel workbooks, as grids of text."""

import datetime
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from jaxregime.data.limits import check_shape
from jaxregime.data.parsing.cells import Grid

Sheets = dict[str, Callable[[], Grid]]
"""Sheets by name, visible ones first. Each is read only when called."""


def xlsx_sheets(data: bytes) -> Sheets:
    import openpyxl

    def grid(sheet: Any) -> Grid:
        # Many writers state a wrong size, which would cut the data short.
        sheet.reset_dimensions()
        with warnings.catch_warnings(action="ignore"):
            return _grid(sheet.iter_rows(values_only=True))

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    return {sheet.title: lambda sheet=sheet: grid(sheet) for sheet in sheets}


def xls_sheets(data: bytes) -> Sheets:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: Any) -> Iterator[list[object]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    sheets = sorted(book.sheets(), key=lambda sheet: sheet.visibility)
    return {sheet.name: lambda sheet=sheet: _grid(rows(sheet)) for sheet in sheets}


def _grid(values: Iterable[Sequence[object]]) -> Grid:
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
    return Grid(columns, np.arange(1, len(rows) + 1), np.full(len(rows), width))


def _text(value: object) -> str | None:
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be mistaken for a thousand, and loses no digit.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return None if value is None or value == "" else str(value)
