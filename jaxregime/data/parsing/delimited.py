"""Separated text, cut into a grid of cells."""

import csv
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.csv

from jaxregime.data.limits import check_shape
from jaxregime.data.parsing.cells import Cells, Grid, compute, matches, trimmed
from jaxregime.data.parsing.date_patterns import ANY_DATE, HEAD_ROWS
from jaxregime.errors import InputError

# Rarest first: a file with semicolons often has commas too, but seldom the reverse.
_SEPARATORS = "\t;|, "
_BLOCK = 1 << 22


def split_text(text: bytes, separator: str | None) -> Grid:
    """The cells of UTF-8 text whose lines end in a line feed."""
    head = text[:400_000].decode(errors="ignore").split("\n", HEAD_ROWS)[:HEAD_ROWS]
    separator = separator or _guess_separator(head)
    mark = separator.encode()
    if separator == " ":
        text = re.sub(rb'("[^"\n]*")|(?m:^[ \t]+|[ \t]+$)|([ \t])[ \t]*', _one_space, text)
    elif any(f'{separator} "' in line for line in head):
        text = re.sub(re.escape(mark) + rb' +"(?=[^\n' + re.escape(mark) + b"])", mark + b'"', text)
    if not text.endswith(b"\n") or text.endswith(b"\n\n"):
        text = text.rstrip(b"\n") + b"\n"
    widths = Counter(len(_fields(line, separator)) for line in head if line.strip())
    width = widths.most_common(1)[0][0] if widths else 1
    line_count = sum(_line_ends(text, start) for start in range(0, len(text), _BLOCK))
    check_shape(line_count, width)
    columns, lengths = _cut(text, separator, width)
    lines = np.arange(1, len(lengths) + 1)
    if len(lengths) < line_count:
        lines = _lines_with_breaks(columns, lines, separator)
    return Grid(columns, lines, lengths, separator)


def _line_ends(text: bytes, start: int) -> int:
    block = np.frombuffer(text, np.uint8)[start : start + _BLOCK]
    return int(np.count_nonzero(block == ord("\n")))


def _one_space(match: re.Match[bytes]) -> bytes:
    return match[1] or (b" " if match[2] else b"")


def _fields(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _guess_separator(head: list[str]) -> str:
    """The separator that leaves a date, and something beside it, on most lines."""
    scores = {}
    for separator in _SEPARATORS:
        rows = [_fields(line[:2000], separator)[:30] for line in head if separator in line]
        rows = [row for row in rows if len(row) > 1]
        cells = pa.array([cell for row in rows for cell in row], pa.string())
        row_of_cell = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        scores[separator] = len(set(row_of_cell[matches(trimmed(cells), ANY_DATE)]))
    best = max(scores.values())
    return next((s for s, score in scores.items() if score > best / 2), ",")


def _cut(text: bytes, separator: str, width: int) -> tuple[list[Cells], np.ndarray]:
    """Arrow cuts the rows of the usual width. The others are cut here, and put back in place."""
    odd_rows: dict[int, str] = {}

    def set_aside(row: "pyarrow.csv.InvalidRow") -> str:
        odd_rows[row.number - 1] = row.text
        return "skip"

    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=b'"' in text,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        raise InputError(
            "A line is too long, or a quotation mark is never closed. Export the file again."
        ) from None
    lengths = np.full(table.num_rows + len(odd_rows), width)
    if not odd_rows:
        return table.columns, lengths

    rows = [_fields(line, separator) for line in odd_rows.values()]
    places = list(odd_rows)
    lengths[places] = [len(row) for row in rows]
    check_shape(len(lengths), int(lengths.max()))
    is_odd = np.zeros(len(lengths), bool)
    is_odd[places] = True
    # Titles and footnotes need only be put at the ends, which copies nothing.
    top = int(is_odd.argmin())
    at_ends = not is_odd[top : top + table.num_rows].any()
    order = np.where(is_odd, table.num_rows + is_odd.cumsum(), (~is_odd).cumsum()) - 1
    columns = []
    for j in range(max(width, lengths.max())):
        chunks = table.column(j).chunks if j < width else [pa.nulls(table.num_rows, pa.string())]
        odd = pa.array([row[j] or None if j < len(row) else None for row in rows], pa.string())
        if at_ends:
            columns.append(pa.chunked_array([odd[:top], *chunks, odd[top:]]))
        else:
            columns.append(pa.concat_arrays([*chunks, odd]).take(order))
    return columns, lengths


def _lines_with_breaks(columns: list[Cells], lines: np.ndarray, separator: str) -> np.ndarray:
    """Line numbers where quoted cells hold line breaks. An open quote must not swallow rows."""
    breaks = sum(compute.count_substring(c, "\n").fill_null(0).to_numpy() for c in columns)
    lines = lines + np.cumsum(breaks) - breaks
    mark = re.escape(separator)
    holds_a_row = rf'(?s).*\n(?:[^\n]*{mark})?[" ]*(?:{ANY_DATE})"?{mark}[" ]*[^A-Za-z\n]*\d.*'
    for row in np.flatnonzero(breaks):
        if matches(pa.array([c[row].as_py() for c in columns], pa.string()), holds_a_row).any():
            raise InputError(
                f"Line {lines[row]} opens a quotation mark that it does not close. Remove it."
            )
    return lines
