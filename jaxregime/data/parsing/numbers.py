"""Columns of numbers, in whatever spelling, as float64."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from jaxregime.data.parsing.cells import Cells, compute, matches, trimmed
from jaxregime.data.remarks import quoted
from jaxregime.errors import InputError

MISSING = frozenset(
    ["", ".", "..", "...", ":", "-", "--", "---", "–", "—", "?", "*", "na", "n/a", "n.a.", "n.a"]
    + ["nan", "-nan", "nat", "null", "none", "nil", "nd", "n.d.", "n/d", "nc", "k.a.", "missing"]
    + ["<na>", "\\n", "#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#n/b", "#value!", "#div/0!"]
    + ["#ref!", "#num!", "#null!", "#name?", "#wert!", "holiday", "closed", "no data", "$-", "$ -"]
)  # fmt: skip

_CURRENCY = "[A-Z]{0,3}[$€£¥￥₹₩₽₺₪¢]|[A-Z]{3}|kr\\.?|zł|Kč|Fr\\.|円|元"
_BLANK = "[ \xa0\u202f\u2009]"
# What to strip, as (sign that it is there, pattern, replacement), for Python and Arrow alike.
_REWRITES = [
    ("[−–]", "[−–]", "-"),
    ("%", f"{_BLANK}*%", ""),
    (r"\(", r"^([^0-9(]*)\((.*)\)$", r"-\1\2"),
    (_CURRENCY, f"^([-+]?)(?:{_CURRENCY}){_BLANK}*([-+]?[0-9.,])", r"\1\2"),
    (_CURRENCY, f"([0-9]){_BLANK}*(?:{_CURRENCY})$", r"\1"),
    (f"{_BLANK}|['’]", f"(?:{_BLANK}|['’])([0-9]{{3}})", r"\1"),
    ("-$", "^([0-9.,]+)-$", r"-\1"),
    *((f"[{k}]$", f"([0-9]) ?[{k}]$", rf"\1e{e}") for k, e in (("Kk", 3), ("M", 6), ("B", 9))),
]
_EXPONENT = "(?:[eE][-+]?[0-9]+)?"
# Spreadsheets' own numbers arrive in this form, whatever mark the text cells have.
_SCIENTIFIC = r"-?[0-9]\.[0-9]{16}e[-+][0-9]+"


def _grammar(mark: str, group: str) -> str:
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{2,3}})*[{group}][0-9]{{3}}"
    return f"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}|{_SCIENTIFIC}"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_FITS = {mark: re.compile(grammar).fullmatch for mark, grammar in _GRAMMARS.items()}
_PLAIN = re.compile(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?").fullmatch


@dataclass(frozen=True)
class Survey:
    """What a sample of a column's cells shows."""

    sample: list[str]
    numeric: bool
    mark: str | None
    """The decimal mark, if the sample tells."""


def is_number(text: str) -> bool:
    text = _bare(text)
    return bool(_FITS["."](text) or _FITS[","](text))


def is_missing(text: str) -> bool:
    return text.lower() in MISSING or text.startswith("#N/A")


def survey(cells: Cells) -> Survey:
    if cells.type != pa.string():
        return Survey([], True, None)
    sample = _sample(cells)
    present = [text for text in sample if not is_missing(text.strip())]
    if len(present) < 8:
        present = _sample(_without_missing(cells).drop_null())
    bare = [_bare(text.strip().strip("'\"=")) for text in present]
    fits = [(bool(_FITS["."](text)), bool(_FITS[","](text))) for text in bare]
    points, commas = fits.count((True, False)), fits.count((False, True))
    mark = "." if points > commas else "," if commas else None
    numeric = fits.count((False, False)) <= 0.75 * len(fits)
    return Survey([*sample, *present], numeric, mark)


def parse_numbers(
    cells: Cells, seen: Survey, mark: str | None, name: str, lines: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The column's numbers, and whether they carry percent signs. `mark` None: it is unknown."""
    if mark is None and cells.type == pa.string():
        mark = _only_possible_mark(cells, name, lines)
    values, percent = _plain_numbers(cells, seen, mark), False
    if values is None:
        values, percent = _dressed_numbers(cells, seen, mark or ".", name, lines)
    if np.isinf(values).any():
        raise _refusal(cells, np.isinf(values), name, lines, "is infinite. Empty the cell")
    return values, percent


def _sample(cells: Cells) -> list[str]:
    rows = np.arange(0, len(cells), max(1, len(cells) // 24))
    return [text for row in rows.tolist() if (text := cells[row].as_py()) is not None]


def _bare(text: str) -> str:
    if not _PLAIN(text):
        for _, pattern, replacement in _REWRITES:
            text = re.sub(pattern, replacement, text)
    return text


def _without_missing(cells: Cells) -> Cells:
    cells = trimmed(cells)
    missing = compute.or_(
        compute.is_in(compute.ascii_lower(cells), pa.array(MISSING)),
        compute.starts_with(cells, "#N/A"),
    )
    return compute.if_else(missing, None, cells)


def _rewritten(cells: Cells, sample: str | None = None) -> Cells:
    """Without currencies, signs and the like: those seen in the sample, or else all."""
    for sign, pattern, replacement in _REWRITES:
        if sample is None or re.search(sign, sample, re.MULTILINE):
            cells = compute.replace_substring_regex(cells, pattern, replacement)
    return cells


def _floats(cells: Cells) -> np.ndarray:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _plain_numbers(cells: Cells, seen: Survey, mark: str | None) -> np.ndarray | None:
    """The quick way, for digits and a decimal mark alone. None if there is more to the cells."""
    if cells.type != pa.string():
        return _floats(cells)
    other = "," if mark == "." else "."
    texts = [text.strip() for text in seen.sample]
    present = [text for text in texts if not is_missing(text)]
    if any(other in text or not _PLAIN(text) for text in present):
        return None
    if texts != seen.sample:
        cells = compute.ascii_trim_whitespace(cells)
    if blanks := set(texts) - set(present):
        cells = compute.if_else(compute.is_in(cells, pa.array(blanks)), None, cells)
    if mark == ",":
        cells = _with_points(cells)
    with suppress(pa.ArrowInvalid):
        return _floats(cells)
    return None


def _with_points(cells: Cells) -> Cells:
    """Points and commas swapped, byte for byte, so that a stray point still fails to parse."""
    cells = pa.concat_arrays(cells.chunks) if isinstance(cells, pa.ChunkedArray) else cells
    valid, offsets, data = cells.buffers()
    swapped = pa.py_buffer(data.to_pybytes().translate(bytes.maketrans(b",.", b".,")))
    return pa.Array.from_buffers(
        cells.type, len(cells), [valid, offsets, swapped], -1, cells.offset
    )


def _dressed_numbers(
    cells: Cells, seen: Survey, mark: str, name: str, lines: np.ndarray
) -> tuple[np.ndarray, bool]:
    cells = _without_missing(cells)
    present = np.asarray(cells.is_valid())
    # Trimming is far quicker than a pattern, and serves for the commonest signs.
    bare = compute.utf8_rtrim(compute.utf8_ltrim(cells, "$€£¥ "), "%€ \xa0")
    sample = "\n".join(text.strip().lstrip("$€£¥ ").rstrip("%€ \xa0") for text in seen.sample)
    bare = _rewritten(bare, sample)
    if (present & ~matches(bare, _GRAMMARS[mark])).any():
        bare = _rewritten(cells)
        if (bad := present & ~matches(bare, _GRAMMARS[mark])).any():
            raise _refusal(
                cells, bad, name, lines,
                f"is not a number with the decimal mark {mark!r}. Correct it or empty the cell, "
                "or set decimal= (--decimal)",
            )  # fmt: skip
    if mark == ",":
        swapped = _with_points(bare)
        if (compute.max(compute.binary_length(bare)).as_py() or 0) > 20:
            swapped = compute.if_else(pa.array(matches(bare, _SCIENTIFIC)), bare, swapped)
        bare = swapped
    values = _floats(compute.replace_substring(bare, ",", ""))
    signed = np.asarray(compute.match_substring(cells, "%").fill_null(False))
    unsigned = present & ~signed & (values != 0)
    if signed.any() and unsigned.any():
        rarer = signed if signed.sum() < unsigned.sum() else unsigned
        problem = "differs from the other cells in its percent sign. Write them all in one way"
        raise _refusal(cells, rarer, name, lines, problem)
    return values, bool(signed.any())


def _only_possible_mark(cells: Cells, name: str, lines: np.ndarray) -> str:
    """No sample settled the mark, so every cell is asked."""
    bare = _rewritten(_without_missing(cells))
    point, comma = matches(bare, _GRAMMARS["."]), matches(bare, _GRAMMARS[","])
    if (point != comma).any():
        return "." if point.sum() >= comma.sum() else ","
    either = point & matches(bare, ".*[.,].*") & ~matches(bare, _SCIENTIFIC)
    if either.any():
        raise _refusal(
            cells, either, name, lines,
            "could have a decimal mark or a thousands separator, and no number in the file "
            "settles it. Use decimal='.' or decimal=',' (--decimal)",
        )  # fmt: skip
    return "."


def _refusal(cells: Cells, bad: np.ndarray, name: str, lines: np.ndarray, why: str) -> InputError:
    row = int(bad.argmax())
    return InputError(f"{quoted(cells[row])} in column {quoted(name)} on line {lines[row]} {why}.")
