"""The two stages that a file's cells pass through, and the test that every stage needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute

# Arrow makes its functions at import time, so type checkers cannot see them.
compute: Any = pyarrow.compute

Cells = Any
"""An Arrow array, whole or in chunks. Null is an empty cell."""


@dataclass(frozen=True)
class Grid:
    """Every cell of a sheet or text file, as text: titles, header, data and footnotes alike."""

    columns: list[Cells]
    lines: np.ndarray
    """Where each row starts in the file, from 1."""
    lengths: np.ndarray
    """How many fields each row had."""
    separator: str | None = None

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


def matches(cells: Cells, pattern: str) -> np.ndarray:
    """Which cells match the pattern from end to end."""
    found = compute.match_substring_regex(cells, f"^(?:{pattern})$")
    return found.fill_null(False).to_numpy(zero_copy_only=False)


def trimmed(cells: Cells) -> Cells:
    """Without blanks, or the marks that make a spreadsheet keep a cell as text."""
    return compute.utf8_trim(cells, " \t\r\n\xa0\u202f\u200b\u200e\u200f\ufeff'\"=")
