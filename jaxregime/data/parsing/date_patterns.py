"""What dates look like, and which column holds them."""

import re

import numpy as np
import pyarrow as pa

from jaxregime.data.parsing.cells import Cells, matches, trimmed
from jaxregime.data.remarks import quoted
from jaxregime.errors import InputError

HEAD_ROWS = 300
"""The data must start within this many rows."""

MONTHS = (
    "jan|jän|ene|gen|sty|tammi|oca|янв",
    "feb|fév|fev|lut|helmi|şub|фев",
    "mar|mär|mrz|mrt|maa|maer|мар",
    "apr|avr|abr|kwi|huhti|nis|апр",
    "may|mai|maj|mei|mag|touko|ма[йя]",
    "jun|juin|giu|cze|kesä|haz|июн",
    "jul|juil|lug|lip|heinä|tem|июл",
    "aug|aoû|aou|ago|sie|elo|ağu|авг",
    "sep|set|wrz|syys|eyl|сен",
    "oct|okt|ott|out|paź|loka|eki|окт",
    "nov|lis|marras|kas|ноя",
    "dec|déc|dez|dic|des|gru|joulu|ara|дек",
)
"""How the months begin, in the languages that vendors export in."""

# Not \pL, whose thousands of ranges make a pattern a hundred times slower.
_LETTER = r"(?-i:[A-Za-z\x{c0}-\x{10ffff}])"
_MONTH = rf"(?:{'|'.join(MONTHS)}){_LETTER}*"
_DAY = r"\d{1,2}(?:st|nd|rd|th|er)?"
_GAP = r"(?:[-/.,' ]*| de )"
_YEAR = r"(?:\d{4}|\d\d)"
_TIME = r"(?:[T ,_]+\d{1,2}:\d\d[^,;|\t]*)"
_SPELLINGS = (
    r"(?:\d{4}|\d\d?)(?:[-/.年년] ?| )\d\d?(?:[-/.月월] ?| )(?:\d{4}|\d\d?)[日일.]?",
    rf"{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}",
    rf"{_MONTH}{_GAP}(?:{_DAY}[-/., ]+)?{_YEAR}",
    rf"\d{{4}}{_GAP}{_MONTH}(?:{_GAP}{_DAY})?",
    r"\d{4}(?:[-/M年]|-M)\d\d?月?|\d\d?[-/]\d{4}|\d{4}[- ]?Q[1-4]|Q[1-4][- ]?\d{4}",
)
PACKED_TIME = r"\d{8}[ T_]\d{6}"
WRITTEN = (
    rf"(?i:(?:{_LETTER}{{2,}}(?:-feira)?\.?,? )?(?:{'|'.join(_SPELLINGS)}){_TIME}?"
    rf"|\d{{8}}{_TIME}|{PACKED_TIME}|\d{{4}}-\d\d-\d\d(?:Z|[-+]\d\d:\d\d))"
)
YEAR_MONTH_DAY = r"(?:1[6-9]|2[0-9])\d\d[01]\d[0-3]\d(?:\.0)?"
YEAR_MONTH = r"(?:1[6-9]|2[0-9])\d\d[01]\d(?:\.0)?"
YEAR = r"(?:1[6-9]|2[01])\d\d"
SERIAL = r"[1-7]\d{4}(?:[.,]\d+)?|[1-7]\.\d+e\+04"
YEAR_DOT_MONTH = rf"{YEAR}[.,](?:0?[1-9]|1[0-2])|[12]\.\d{{16}}e\+03"
UNIX = r"(?:\d{9,10}|\d{12,13})(?:\.\d+)?|1\d{15}|1\d{18}|\d(?:\.\d+)?e\+(?:0?9|1[1258])"
NUMBERED = (YEAR_MONTH_DAY, YEAR_MONTH, YEAR, YEAR_DOT_MONTH, SERIAL, UNIX)
ANY_DATE = "|".join((WRITTEN, *NUMBERED))

_DATE_NAME = re.compile(
    r"(?i)(?:.*[ _.<(])?(?:dates?|datum|dato|data|fecha|tarih|дата|日付|日期|날짜|datetime|"
    r"timestamp|time|day|week|month|year|period|caldt|dt|yyyymm(?:dd)?)(?:[ _.>)(].*)?"
)


class NoDatesError(InputError):
    """There is no column of dates. In a workbook, the next sheet is then tried."""


def names_dates(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(name))


def find_dates(columns: list[Cells], name: str | None) -> tuple[int, str]:
    """The position of the column of dates, and the pattern that its dates follow."""
    heads = {j: column[:HEAD_ROWS] for j, column in enumerate(columns)}
    if name is not None:
        heads = {j: head for j, head in heads.items() if _has(head, name)}
        if not heads:
            raise NoDatesError(
                f"No column is named {quoted(name)}. Check date_column= (--date-column)."
            )
    # Dates stand near the left, or last, where pandas puts an index.
    positions = list(heads)
    texts = {j: trimmed(heads[j]) for j in positions[:30] + positions[-2:]}
    written = _distinct_written(texts)
    numbered = [
        (_distinct(text, pattern), j, pattern)
        for j, text in texts.items()
        for pattern in _numbered_patterns(text, named=name is not None, position=j)
    ]
    most = max(written.values(), default=0)
    count, position, pattern = max(numbered, key=lambda found: found[0], default=(0, 0, ""))
    # A title may hold a written date or two above a column of numbered ones.
    if most and (most > 2 or count <= most):
        near_best = [j for j in texts if written[j] > most / 2]
        named = [j for j in near_best if _has_date_name(texts[j])]
        return (named or near_best)[0], WRITTEN
    if count:
        return position, pattern
    raise no_table(
        columns,
        "No column of dates was found. The file needs one row per period, with dates such as "
        "2024-01-31 down one column. If it has them, set date_column= (--date-column) or "
        "separator= (--separator).",
    )


def no_table(columns: list[Cells], problem: str) -> NoDatesError:
    """The error for a grid with no dated numbers, unless it simply stops after its header."""
    rows = zip(*(column[-HEAD_ROWS:].to_pylist() for column in columns), strict=True)
    filled = [words for row in rows if (words := [c.strip() for c in row if c and c.strip()])]
    last = " ".join(filled[-1]) if filled else "0"
    if not re.search(r"\d[.,]\d|^\W*\d", last) and (
        len(filled) == 1 or any(map(names_dates, re.split("[;|\t]", filled[-1][0])))
    ):
        problem = (
            "It has a header, but no rows of data. Check the tickers and the dates that were "
            "asked for, and export it again."
        )
    return NoDatesError(problem)


def _has(head: Cells, name: str) -> bool:
    return name.strip().lower() in (cell.strip().lower() for cell in head.drop_null().to_pylist())


def _distinct(text: Cells, pattern: str) -> int:
    return len(text.filter(pa.array(matches(text, pattern))).unique())


def _distinct_written(texts: dict[int, Cells]) -> dict[int, int]:
    """The distinct written dates, found in one call for all columns, since the pattern is slow to
    compile."""
    distinct = [text.unique() for text in texts.values()]
    found = matches(pa.concat_arrays(distinct), WRITTEN)
    owners = np.repeat(list(texts), [len(cells) for cells in distinct])
    return {j: int(found[owners == j].sum()) for j in texts}


def _has_date_name(text: Cells) -> bool:
    words = text.filter(pa.array(matches(text, r"\D.*")))
    return any(map(names_dates, words.to_pylist()))


def _numbered_patterns(text: Cells, *, named: bool, position: int) -> list[str]:
    """Numbers count as dates under a header that says so, or at the left and in order."""
    if named or _has_date_name(text):
        return list(NUMBERED)
    patterns = []
    # Eight digits that make dates are unmistakable, also after a ticker and an interval.
    for pattern in NUMBERED if position == 0 else [YEAR_MONTH_DAY] * (position < 3):
        cells = text.filter(pa.array(matches(text, pattern))).to_pylist()
        numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
        steps = np.diff(numbers)
        in_order = len(steps) > 1 and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.95
        if in_order and (pattern == YEAR_DOT_MONTH or (numbers % 1 == 0).all()):
            patterns.append(pattern)
    return patterns
