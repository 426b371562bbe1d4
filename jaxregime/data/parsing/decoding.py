"""Text in any usual encoding, as UTF-8."""

import codecs
import re

from jaxregime.data.remarks import Remarks
from jaxregime.errors import InputError

# UTF-32's marks come first, since one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The narrow Chinese and Korean sets, since the wide ones accept Japanese bytes too.
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp932", "gb2312", "euc_kr", "cp950"]


def as_utf8(data: bytes, encoding: str | None, remarks: Remarks) -> bytes:
    """UTF-8 with no byte-order mark, and with lines that end in a line feed."""
    encoding = encoding or _evident_encoding(data)
    if encoding or not data.isascii():
        data = _decoded(data, encoding, remarks).replace("\ufeff", "").encode(errors="replace")
    data = data.rstrip(b"\x1a")
    if b"\0" in data:
        raise InputError(
            "It is damaged, or is not text, Excel or Parquet. Export it again as CSV, "
            "or name its encoding with encoding= (--encoding)."
        )
    if b"\r" in data:
        data = data.replace(b"\r", b"") if b"\n" in data[:1_000_000] else data.replace(b"\r", b"\n")
    return data


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of digits and Latin letters is zero.
    head = data[:4000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(data: bytes, encoding: str | None, remarks: Remarks) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(
                f"It is not valid {encoding} text. Export it again, "
                "or name its encoding with encoding= (--encoding)."
            ) from None
    guess = _code_page(data)
    remarks.notes.append(
        f"Read the text as {guess}; if names look wrong, set encoding= (--encoding)."
    )
    return data.decode(guess, errors="replace")


def _code_page(data: bytes) -> str:
    """Digits are the same in every code page, so a wrong guess can spoil only names."""
    words = b" ".join(dict.fromkeys(re.findall(rb"[@-\xff]+", data[:100_000])))
    # Western text has an accent here and there. Other scripts are runs of high bytes, or use
    # bytes that are not letters in cp1252.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].?){2}", words):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
