"""Writing folders and tables, with errors that name the path."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from jaxregime.errors import InputError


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
