"""Writing folders and tables, with errors that name the path."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxregime.data.remarks import when
from jaxregime.errors import InputError
from jaxregime.results.summary import printable

if TYPE_CHECKING:
    from jaxregime.report.page import Page, Run

PAGE = "report.html"


def write_tables(
    tables: Mapping[str, tuple[pd.DataFrame | None, str]], folder: Path
) -> dict[str, str]:
    """Write those that exist, and return what each file holds."""
    files = {}
    for name, (table, content) in tables.items():
        if table is not None:
            write_csv(table, folder / f"{name}.csv")
            files[f"{name}.csv"] = content
    return files


def write_page(page: "Page", run: "Run", folder: Path) -> None:
    from jaxregime.report.page import render  # brings matplotlib

    text = render(page, run)
    with writing(folder / PAGE):
        (folder / PAGE).write_text(text, encoding="utf-8")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """One sheet for each. No cell is a formula, whatever it starts with."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(sheet: object, value: object) -> object:
        if isinstance(value, int | float):
            return value if value == value else None
        text = printable(when(value) if isinstance(value, pd.Timestamp) else value)
        made = WriteOnlyCell(sheet, text)  # pyright: ignore[reportArgumentType]
        made.data_type = "s"
        return made

    book = Workbook(write_only=True)
    for name, table in tables.items():
        sheet, flat = book.create_sheet(name), table.reset_index()
        for row in (flat.columns, *flat.itertuples(index=False)):
            sheet.append([cell(sheet, value) for value in row])
    with writing(path):
        book.save(path)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    has_text = not all(map(pd.api.types.is_numeric_dtype, table.dtypes))
    table = table.map(_inert) if has_text else table
    with writing(path):
        table.rename(index=_inert, columns=_inert).to_csv(path, encoding="utf-8-sig")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def _inert(label: object) -> object:
    """A spreadsheet would run a name that starts like a formula; an apostrophe keeps it text."""
    is_formula = isinstance(label, str) and label.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{label}" if is_formula else label
