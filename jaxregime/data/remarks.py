"""What the reader has to say, and the phrases it says it in."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Remarks:
    """Sentences collected while reading: how it was done, and what may spoil a fit."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def distinct(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The notes and the warnings, each said once."""
        return tuple(dict.fromkeys(self.notes)), tuple(dict.fromkeys(self.warnings))


def quoted(text: object) -> str:
    """Text from a file, cut short and with its control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[object], most: int = 6) -> str:
    names = list(names)
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def nearest(name: object, names: Iterable[object]) -> str:
    """A sentence that suggests the likeliest of `names`, after a space; or nothing."""
    spellings, wanted = {str(each).casefold(): each for each in names}, str(name).casefold()
    words = [word for word in wanted.split() if word in spellings]
    close = words or difflib.get_close_matches(wanted, spellings, 1, 0.5)
    return "".join(f" Did you mean {quoted(spellings[each])}?" for each in close[:1])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def when(label: object) -> str:
    """A row's label as it reads in a sentence: its date, or else its number."""
    if isinstance(label, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label) if isinstance(label, pd.Period) else f"row {label}"
