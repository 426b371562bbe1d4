"""Columns of numbers, in whatever spelling, as float64."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from jaxregime.data.parsing.cells import (
    PADDING,
    Cells,
    blanked,
    compute,
    matches,
    shapes_of,
    translated,
    trimmed,
)
from jaxregime.data.remarks import quoted
from jaxregime.errors import InputError

_MISSING = re.compile(
    r"(?i)[-–—.:?*$€£ ]*|n[./]?[ad]\.?|-?nan|nat|null|none|nil|nc|k\.a\.|<na>|\\n|missing|"
    r"holiday|closed|no data|#n/a.*|(?-i:#[A-Z#][^a-z ]*)"
)
_CURRENCY = "[A-Z]{0,3}[$€£¥￥₹₩₽₺₪¢]|[A-Z]{3}|kr\\.?|zł|Kč|Fr\\.|円|元"
_BLANK = "[ \xa0\u202f\u2009]"
# Patterns and their replacements, in a syntax that Python and Arrow share.
_REWRITES = [
    ("[−–]", "-"),
    (f"{_BLANK}*%", ""),
    (r"^([^0-9(]*)\((.*)\)$", r"-\1\2"),
    (f"^([-+]?)(?:{_CURRENCY}){_BLANK}*([-+]?[0-9.,])", r"\1\2"),
    (f"([0-9]){_BLANK}*(?:{_CURRENCY})$", r"\1"),
    (f"(?:{_BLANK}|['’])([0-9]{{3}})", r"\1"),
    ("^([0-9.,]+)-$", r"-\1"),
    ("([0-9]) ?[Kk]$", r"\1e3"),
    ("([0-9]) ?M$", r"\1e6"),
    ("([0-9]) ?B$", r"\1e9"),
]
_EXPONENT = "(?:[eE][-+]?[0-9]+)?"
# Spreadsheets' own numbers arrive in this form, whatever mark the text cells have.
_SCIENTIFIC = r"-?[0-9]\.[0-9]{16}e[-+][0-9]+"


def _grammar(mark: str, group: str) -> str:
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{2,3}})*[{group}][0-9]{{3}}"
    return f"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}|{_SCIENTIFIC}"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_FITS = {mark: re.compile(grammar).fullmatch for mark, grammar in _GRAMMARS.items()}
_WITH_UNIT = re.compile(r"[^0-9]*[0-9]+(?:[.,][0-9]{3})*[.,][0-9]+[^0-9]*").fullmatch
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
    return bool(_MISSING.fullmatch(text))


def survey(cells: Cells) -> Survey:
    if cells.type != pa.string():
        return Survey([], True, None)
    sample = _sample(cells)
    present = [text for text in sample if not is_missing(text.strip(PADDING))]
    if len(present) < 8:
        shapes, codes = shapes_of(cells)
        present = _sample(cells.filter(pa.array(~_missing(shapes)[codes])))
        sample += present
    bare = [_bare(text.strip(PADDING)) for text in present]
    fits = [(bool(_FITS["."](text)), bool(_FITS[","](text))) for text in bare]
    points, commas = fits.count((True, False)), fits.count((False, True))
    mark = "." if points > commas else "," if commas else None
    # Numbers with an unknown unit should be refused, not left out as text.
    numeric = fits.count((False, False)) <= 0.75 * len(fits) or all(map(_WITH_UNIT, bare))
    return Survey(sample, numeric, mark)


def parse_numbers(
    cells: Cells, seen: Survey, mark: str | None, name: str, lines: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The column's numbers, and whether they carry percent signs. `mark` None: it is unknown."""
    if mark is None and cells.type == pa.string():
        mark = _only_possible_mark(cells, name, lines)
    values, percent = _plain_numbers(cells, seen, mark), False
    if values is None:
        values, percent = _dressed_numbers(cells, mark or ".", name, lines)
    if np.isinf(values).any():
        raise _refusal(cells, np.isinf(values), name, lines, "is infinite. Empty the cell")
    return values, percent


def _sample(cells: Cells) -> list[str]:
    rows = np.arange(0, len(cells), max(1, len(cells) // 24))
    return list(filter(None, cells.take(rows).to_numpy(zero_copy_only=False)))


def _bare(text: str) -> str:
    if not _PLAIN(text):
        for pattern, replacement in _REWRITES:
            text = re.sub(pattern, replacement, text)
    return text


def _missing(shapes: Cells) -> np.ndarray:
    return np.array([is_missing(shape) for shape in trimmed(shapes).to_pylist()], bool)


def _rewritten(cells: Cells) -> Cells:
    cells = trimmed(cells)
    for pattern, replacement in _REWRITES:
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
        cells = blanked(cells, compute.is_in(cells, pa.array(blanks)))
    if mark == ",":
        # Swapped, so that a stray point fails to parse.
        cells = translated(cells, b",.", b".,")
    with suppress(pa.ArrowInvalid):
        return _floats(cells)
    return None


def _dressed_numbers(
    cells: Cells, mark: str, name: str, lines: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Numbers with signs, groups or units. Each shape is checked once, for all its cells."""
    shapes, codes = shapes_of(cells)
    missing, texts = _missing(shapes), shapes.to_pylist()
    bare = [_bare(text.strip(PADDING)) for text in texts]
    bad = ~missing & [not _FITS[mark](text) for text in bare]
    if bad.any():
        raise _not_a_number(cells, bad[codes], mark, name, lines)

    kept = [(text, core) for text, core, no in zip(texts, bare, missing, strict=True) if not no]
    numbers = blanked(cells, missing[codes]) if missing.any() else cells
    # Deleting characters is far quicker than rewriting by patterns, where it gives the same.
    extras = {sign for text, _ in kept for sign in text} - set("1.,+-eE")
    if all("".join(sign for sign in text if sign not in extras) == core for text, core in kept):
        for sign in extras:
            numbers = compute.replace_substring(numbers, sign, "")
    else:
        numbers = _rewritten(numbers)
    if mark == ",":
        native = np.array([bool(re.fullmatch(_SCIENTIFIC, text)) for text in texts])
        swapped = translated(numbers, b",.", b".,")
        numbers = compute.if_else(native[codes], numbers, swapped) if native.any() else swapped
    # A shape does not show that a group of thousands follows a zero, as in 0,125.
    after_zero = compute.or_(
        compute.starts_with(numbers, "0,"), compute.starts_with(numbers, "-0,")
    )
    if compute.any(after_zero).as_py():
        raise _not_a_number(cells, np.asarray(after_zero.fill_null(False)), mark, name, lines)
    values = _floats(compute.replace_substring(numbers, ",", ""))

    signed = (~missing & ["%" in text for text in texts])[codes]
    unsigned = ~missing[codes] & ~signed & (values != 0)
    if signed.any() and unsigned.any():
        rarer = signed if signed.sum() < unsigned.sum() else unsigned
        problem = "differs from the other cells in its percent sign. Write them all in one way"
        raise _refusal(cells, rarer, name, lines, problem)
    return values, bool(signed.any())


def _not_a_number(
    cells: Cells, bad: np.ndarray, mark: str, name: str, lines: np.ndarray
) -> InputError:
    problem = "is not a finite number. Correct it or empty the cell"
    if is_number(cells[int(bad.argmax())].as_py().strip(PADDING)):
        problem = f"does not fit the decimal mark {mark!r}. Correct it, or set decimal= (--decimal)"
    return _refusal(cells, bad, name, lines, problem)


def _only_possible_mark(cells: Cells, name: str, lines: np.ndarray) -> str:
    """No sample settled the mark, so every cell is asked."""
    bare = _rewritten(cells)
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
