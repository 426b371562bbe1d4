"""Opening a file by what it holds, whatever its name ends in."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxregime.data import limits
from jaxregime.data.overrides import Overrides
from jaxregime.data.parsing.blocks import find_bodies
from jaxregime.data.parsing.cells import Body, Grid, check_calculated
from jaxregime.data.parsing.date_patterns import NoDatesError
from jaxregime.data.parsing.decoding import as_utf8
from jaxregime.data.parsing.delimited import split_text
from jaxregime.data.parsing.workbooks import Sheets, xls_sheets, xlsx_sheets
from jaxregime.data.remarks import Remarks, listed, quoted
from jaxregime.errors import InputError

_GZIP, _ZIP, _XLS, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


def open_bodies(path: Path, overrides: Overrides, remarks: Remarks) -> list[Body]:
    """The rows beside each column of dates in a text, Excel or Parquet file, compressed or not."""
    data = _unpacked(_contents(path))
    if data.startswith((_ZIP, _XLS)):
        return _sheet_bodies(_sheets(data), overrides, remarks)
    if data.startswith(_PARQUET):
        from jaxregime.data.parsing.parquet import parquet_body

        with _damage_explained("Parquet"):
            return [parquet_body(data, overrides.date_column)]
    grid = split_text(_text(data, overrides.encoding, remarks), overrides.separator)
    if grid.separator != "," and overrides.separator is None:
        remarks.notes.append(f"Split the lines at {grid.separator!r} (separator=, --separator).")
    return find_bodies(grid, overrides.date_column, remarks)


def open_grids(path: Path, remarks: Remarks) -> Iterator[Grid]:
    """For a table with no dates: each sheet of a workbook, or a text split at each separator."""
    data = _unpacked(_contents(path))
    if data.startswith((_ZIP, _XLS)):
        for read in _sheets(data).values():
            with _damage_explained("an Excel workbook"):
                grid = read()
            yield grid
    else:
        text = _text(data, None, remarks)
        yield from (split_text(text, mark) for mark in "\t;|," if mark.encode() in text)


def _sheets(data: bytes) -> Sheets:
    with _damage_explained("an Excel workbook"):
        return xlsx_sheets(data) if data.startswith(_ZIP) else xls_sheets(data)


def _text(data: bytes, encoding: str | None, remarks: Remarks) -> bytes:
    text = as_utf8(data, encoding, remarks)
    if not text or text.isspace():
        raise InputError("The file is empty. Export or download it again.")
    if text[:100].lstrip().lower().startswith((b"<!", b"<?", b"<html", b"<table", b"{", b"[{")):
        raise InputError("It holds a web page, XML or JSON. Save the table as CSV or xlsx.")
    return text


@contextmanager
def _damage_explained(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # On damaged bytes, the readers raise errors of every class.
        raise InputError(
            f"It starts like {kind}, but cannot be read ({quoted(error)}). "
            "It may be damaged, cut short or locked: export it again."
        ) from error


def _contents(path: Path) -> bytes:
    try:
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            data = file.read() if path.is_file() else file.read(limits.MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("There is no such file. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError("This is a folder. Name the files in it.") from None
    except OSError as error:
        raise InputError(f"It cannot be opened: {error.strerror}.") from None
    limits.check_bytes(len(data))
    return data


def _unpacked(data: bytes) -> bytes:
    """The one file in an archive. A workbook, which is an archive too, stays as it is."""
    with _damage_explained("a workbook or an archive"):
        if data.startswith(_GZIP):
            stream, pieces, size = gzip.GzipFile(fileobj=io.BytesIO(data)), [], 0
            while piece := stream.read(1 << 22):
                pieces.append(piece)
                limits.check_bytes(size := size + len(piece))
            return b"".join(pieces)
        if not data.startswith(_ZIP):
            return data
        archive = zipfile.ZipFile(io.BytesIO(data))
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return data
        if len(names) != 1:
            raise InputError(
                f"It is an archive of {listed(names)}. Unpack it, or save the table as CSV or xlsx."
            )
        return archive.read(names[0])


def _sheet_bodies(sheets: Sheets, overrides: Overrides, remarks: Remarks) -> list[Body]:
    """The sheet asked for, or else the first with dates."""
    if overrides.sheet is not None and overrides.sheet not in sheets:
        raise InputError(f"There is no sheet {quoted(overrides.sheet)}. Choose {listed(sheets)}.")
    failure = NoDatesError("The workbook has no sheets. Export it again.")
    for name in sheets if overrides.sheet is None else [overrides.sheet]:
        with _damage_explained("an Excel workbook"):
            grid = sheets[name]()
        try:
            bodies = find_bodies(grid, overrides.date_column, remarks)
        except InputError as error:
            # A cover sheet may hold a formula or two, such as today's date.
            check_calculated(grid.columns, allowed=2)
            if not isinstance(error, NoDatesError):
                raise
            failure = error
            continue
        if len(sheets) > 1:
            others = listed(other for other in sheets if other != name)
            remarks.notes.append(f"Read sheet {quoted(name)}; sheet= (--sheet) chooses {others}.")
        return bodies
    raise failure
