"""What a caller can say about a file, in place of the reader's guesses."""

import codecs
import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from jaxregime.errors import InputError


@dataclass(frozen=True)
class Overrides:
    """None leaves the matter to the reader. `read_table` describes the fields."""

    columns: str | Sequence[str] | None = None
    date_column: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None
    day_shift: int | None = None

    def __post_init__(self) -> None:
        check_choice("dayfirst", self.dayfirst, (True, False))
        check_choice("decimal", self.decimal, (".", ","))
        check_choice("day_shift", self.day_shift, (-1, 0, 1))
        _ = self.zone
        separator = self.separator
        if separator is not None and (
            len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0'
        ):
            raise InputError(f"separator must be one character, such as ';', not {separator!r}.")
        try:
            codecs.decode(b"", self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"The encoding {self.encoding!r} is unknown. Use a name such as 'cp1252'."
            ) from None

    @property
    def zone(self) -> datetime.tzinfo | None:
        if self.timezone is None:
            return None
        name = str(self.timezone)
        try:
            if name.startswith(("+", "-")):
                return datetime.datetime.strptime(name, "%z").tzinfo
            return ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"The timezone {name!r} is unknown. Use a name such as 'America/New_York' or "
                "'UTC', or an offset such as '+09:00'."
            ) from None


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
