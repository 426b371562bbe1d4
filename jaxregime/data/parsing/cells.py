"""The two stages that a file's cells pass through, and quick operations on whole columns."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute
from numpy.typing import ArrayLike

from jaxregime.data.remarks import counted
from jaxregime.errors import InputError

# Arrow makes its functions at import time, so type checkers cannot see them.
compute: Any = pyarrow.compute

Cells: TypeAlias = pa.Array | pa.ChunkedArray
"""An Arrow array, whole or in chunks. Null is an empty cell."""

SERIAL_EPOCH = "1899-12-30"
"""The day from which spreadsheets count, unless a workbook names another."""

UNCALCULATED = "#FORMULA!"
"""Stands, with the cell's address after it, for a formula that has no stored value."""

PADDING = " \t\r\n\xa0\u202f\u200b\u200e\u200f\ufeff'\"="
"""Blanks, and the marks that make a spreadsheet keep a cell as text."""


@dataclass(frozen=True)
class Grid:
    """Every cell of a sheet or text file, as text: titles, header, data and footnotes alike."""

    columns: list[Cells]
    lines: np.ndarray
    """Where each row starts in the file, from 1."""
    lengths: np.ndarray
    """How many fields each row had."""
    separator: str | None = None
    epoch: str = SERIAL_EPOCH

    def row(self, number: int) -> list[str]:
        return [(column[number].as_py() or "").strip() for column in self.columns]


@dataclass(frozen=True)
class Body:
    """The dated rows alone. A column's label has one part for each row of the header."""

    dates: Cells
    labels: list[tuple[str, ...]]
    columns: list[Cells]
    lines: np.ndarray
    separator: str | None = None
    epoch: str = SERIAL_EPOCH
    date_name: str = ""
    title: str = ""
    """The text above the header."""


def check_calculated(columns: list[Cells], allowed: int = 0) -> None:
    """Refuse formulas with no stored value, which would otherwise pass for empty cells."""
    marks = [column.filter(compute.starts_with(column, UNCALCULATED)) for column in columns]
    if (count := sum(map(len, marks))) > allowed:
        first = next(filter(len, marks))[0].as_py().removeprefix(UNCALCULATED)
        raise InputError(
            f"The sheet has {counted(count, 'formula')} with no stored value, from cell {first}. "
            "Open the workbook in a spreadsheet program, let it calculate, and save it again."
        )


def matches(cells: Cells, pattern: str) -> np.ndarray:
    """Which cells match the pattern from end to end."""
    found = compute.match_substring_regex(cells, f"^(?:{pattern})$")
    return found.fill_null(False).to_numpy(zero_copy_only=False)


def translated(cells: Cells, old: bytes, new: bytes) -> Cells:
    """The cells with ASCII characters replaced one for one, in a single pass over the column's
    bytes."""
    if not len(cells):
        return cells
    cells = pa.concat_arrays(cells.chunks) if isinstance(cells, pa.ChunkedArray) else cells
    valid, offsets, data = cells.buffers()
    data = pa.py_buffer(data.to_pybytes().translate(bytes.maketrans(old, new)))
    return pa.Array.from_buffers(cells.type, len(cells), [valid, offsets, data], -1, cells.offset)


def blanked(cells: Cells, where: ArrayLike) -> Cells:
    """Null `where` it is True. In older versions of Arrow, `if_else` garbles a slice of text."""
    return cells.take(pa.array(np.arange(len(cells)), mask=np.asarray(where)))


def encoded(cells: Cells) -> tuple[Cells, np.ndarray]:
    """The distinct cells, with "" for null, and each row's place among them."""
    cells = (cells.fill_null("") if cells.null_count else cells).dictionary_encode()
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    return cells.dictionary, np.asarray(cells.indices)


def digits_as_ones(cells: Cells) -> Cells:
    return translated(cells, b"0123456789", b"1" * 10)


def have_one_shape(cells: Cells) -> bool:
    """Whether the cells differ only in their digits. Chunk by chunk, the copies stay in cache."""
    chunks = cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]
    shape = digits_as_ones(pa.array([cells[0]]))[0]
    return all(
        compute.all(compute.equal(digits_as_ones(c), shape)).as_py() for c in chunks if len(c)
    )


def shapes_of(cells: Cells) -> tuple[Cells, np.ndarray]:
    """As `encoded`, with every digit as 1: a million cells have only a few shapes to check."""
    return encoded(digits_as_ones(cells))


def trimmed(cells: Cells) -> Cells:
    return compute.utf8_trim(cells, PADDING)
