"""The numbers in a table's columns, with its decimal mark and its codes for missing values."""

import re

import numpy as np
import pyarrow as pa

from jaxregime.data.fields import RETURNS, is_database_price, role_of, split_labels
from jaxregime.data.levels import moves_like_a_price
from jaxregime.data.parsing.cells import (
    Body,
    Cells,
    blanked,
    check_calculated,
    matches,
    trimmed,
)
from jaxregime.data.parsing.numbers import parse_numbers, survey
from jaxregime.data.remarks import Remarks, quoted

# What Kenneth French's library and others write for a missing value.
_MISSING_CODES = (-99.99, -999.0, -9999.0)
# CRSP gives the reason for a missing return as one of these, or as a letter.
_MISSING_RETURNS = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_PERCENT_NAME = re.compile(r"[(\[]\s*(in )?%\s*[)\]]|^% | %$")


class Values:
    """Each column is read when it is first asked for, so only those asked for can fail."""

    def __init__(self, body: Body, decimal: str | None, remarks: Remarks) -> None:
        self._body, self._decimal, self._remarks = body, decimal, remarks
        self.names = ["/".join(label) for label in body.labels]
        fields = [field for _, field in split_labels(body.labels)] if body.labels else []
        self._returns = [bool(field and role_of(field) in RETURNS) for field in fields]
        self._cells = [
            self._without_letters(cells) if returns else cells
            for cells, returns in zip(body.columns, self._returns, strict=True)
        ]
        self.surveys = [survey(cells) for cells in self._cells]
        self._marks = {seen.mark for seen in self.surveys if seen.numeric} - {None}
        self._parsed: dict[int, tuple[np.ndarray, bool]] = {}

    def numbers(self, j: int) -> np.ndarray:
        if j not in self._parsed:
            self._parsed[j] = self._parse(j)
        return self._parsed[j][0]

    def in_percent(self, j: int) -> bool:
        """Whether a column that has been read is marked as percent."""
        return self._parsed[j][1] or bool(_PERCENT_NAME.search(self.names[j]))

    def _without_letters(self, cells: Cells) -> Cells:
        if cells.type != pa.string() or not (coded := matches(cells, r" *\.?[A-Z] *")).any():
            return cells
        letter = quoted(trimmed(cells)[int(coded.argmax())])
        self._remarks.notes.append(f"Took letters among the returns, such as {letter}, as missing.")
        return blanked(cells, coded)

    def _parse(self, j: int) -> tuple[np.ndarray, bool]:
        cells, seen, name = self._cells[j], self.surveys[j], self.names[j]
        if self._body.separator is None and cells.type == pa.string():
            check_calculated([cells])
        mark = self._decimal or seen.mark or self._file_mark(j)
        values, percent = parse_numbers(cells, seen, mark, name, self._body.lines)
        if mark == ",":
            self._remarks.notes.append("Read commas as decimal marks.")
        values = self._without_codes(values, _MISSING_CODES, floor=-99)
        if self._returns[j]:
            values = self._without_codes(values, _MISSING_RETURNS, floor=-1)
        if self._is_signed_price(j, values):
            self._remarks.notes.append(
                f"Took a negative {quoted(name)} as a bid-ask midpoint, and a zero as missing."
            )
            values = np.where(values == 0, np.nan, np.abs(values))
        return values, percent

    def _is_signed_price(self, j: int, values: np.ndarray) -> bool:
        if not is_database_price(self._body.labels[j][-1]) or not (values <= 0).any():
            return False
        # With no column of tickers beside it, PRC may be the returns of China.
        has_key = "permno" in map(str.lower, self.names) or not all(s.numeric for s in self.surveys)
        return has_key or moves_like_a_price(np.abs(values[~np.isnan(values)]))

    def _without_codes(
        self, values: np.ndarray, codes: tuple[float, ...], floor: float
    ) -> np.ndarray:
        if not (values <= max(codes)).any():
            return values
        coded = np.isin(values, codes)
        # Among other numbers below the floor, they are no code.
        if not coded.any() or (values[~coded] < floor).any():
            return values
        self._remarks.notes.append(f"Took {values[coded][0]:g} to mean missing.")
        return np.where(coded, np.nan, values)

    def _file_mark(self, j: int) -> str | None:
        """The decimal mark for a column whose sample is all like 1.234, or None if in doubt."""
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if self._marks or self._body.separator == ";" or not self.surveys[j].sample:
            return None
        # 1.234 is a fraction, unless 998 or 1,234 stands in the same column.
        if matches(self._cells[j], r"\D*\d{3}\D*|.*,.*|.*\..*\..*").any():
            return None
        if self._body.separator and any("." in text for text in self.surveys[j].sample):
            self._remarks.notes.append("Read points as decimal marks (decimal=, --decimal).")
        return "."
