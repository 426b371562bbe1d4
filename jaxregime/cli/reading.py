"""The arguments that say what to read and how, shared by the commands."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from jaxregime.cli.options import option
from jaxregime.errors import InputError

if TYPE_CHECKING:
    from jaxregime.data.read import Reading

Read = functools.partial["Reading"]

_option = functools.partial(option, "Reading the file", show_default=False)

Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE]...",
        help="Prices or returns in CSV, Excel or Parquet. Several files are joined by date. "
        "With none, the example data: S&P 500 and NASDAQ, 1999-2018, and for a book also oil.",
        show_default=False,
    ),
]
Frequency = Annotated[
    Literal["daily", "weekly", "monthly"] | None,
    _option(
        "Resample to this. Default: the file's own, or weekly for the example data.", "--frequency"
    ),
]
Kind = Annotated[
    Literal["prices", "returns", "log-returns", "simple-returns"] | None,
    _option("Whether the numbers are prices or returns.", "--kind"),
]
Percent = Annotated[
    bool | None, _option("Whether the returns are in percent.", "--percent/--no-percent")
]
Columns = Annotated[
    list[str] | None,
    _option("The columns to use. May be repeated.", "--columns", metavar="A,B"),
]
DateColumn = Annotated[str | None, _option("The column of dates.", "--date-column", metavar="NAME")]
DayFirst = Annotated[
    bool | None, _option("How to read a date like 01/02/2024.", "--dayfirst/--monthfirst")
]
Decimal = Annotated[Literal[".", ","] | None, _option("The decimal mark.", "--decimal")]
Separator = Annotated[
    str | None,
    _option("The character between fields, or 'tab'.", "--separator", metavar="CHAR"),
]
Encoding = Annotated[
    str | None, _option("The text encoding, such as cp1252.", "--encoding", metavar="NAME")
]
Sheet = Annotated[str | None, _option("The sheet of a workbook.", "--sheet", metavar="NAME")]
Timezone = Annotated[
    str | None,
    _option("The market's time zone, such as Asia/Tokyo.", "--timezone", metavar="ZONE"),
]
DayShift = Annotated[
    int | None,
    _option(
        "Days from a daily bar's time stamp to its trading date: 1, 0 or -1.",
        "--day-shift",
        metavar="DAYS",
    ),
]
MaxGap = Annotated[
    float | None,
    _option("Leave out the move across a gap of more days than this.", "--max-gap", metavar="DAYS"),
]
DropGaps = Annotated[bool, _option("Leave out every period with a missing return.", "--drop-gaps")]


def read_input(
    files: Files = None,
    *,
    frequency: Frequency = None,
    kind: Kind = None,
    percent: Percent = None,
    columns: Columns = None,
    date_column: DateColumn = None,
    dayfirst: DayFirst = None,
    decimal: Decimal = None,
    separator: Separator = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    timezone: Timezone = None,
    day_shift: DayShift = None,
    max_gap: MaxGap = None,
    book: bool = False,
) -> "Reading":
    """The returns in the files, or the example data if there are no files. For a `book`, those
    are daily, and include oil."""
    # Imported here, so that --help does not wait for pandas.
    from jaxregime.data.example import load_example
    from jaxregime.data.read import load_returns

    overrides = {
        "kind": kind,
        "percent": percent,
        "columns": columns or None,
        "date_column": date_column,
        "dayfirst": dayfirst,
        "decimal": decimal,
        "separator": "\t" if separator in ("tab", r"\t") else separator,
        "encoding": encoding,
        "sheet": sheet,
        "timezone": timezone,
        "day_shift": day_shift,
        "max_gap": max_gap,
    }
    if files:
        return load_returns(files, frequency, **overrides)
    if given := [name for name, value in overrides.items() if value is not None]:
        raise InputError(
            f"--{given[0].replace('_', '-')} says how to read a file, but no FILE was given. "
            "Name a file, or leave the option out to use the example data."
        )
    return load_example(frequency or ("daily" if book else "weekly"), oil=book)


def without_gaps(reading: "Reading") -> "Reading":
    """For the commands that take `DropGaps`."""
    from jaxregime.data.gaps import complete_rows

    returns = complete_rows(reading.returns)
    note = f"Periods left out for a gap: {len(reading.returns) - len(returns):,}."
    return dataclasses.replace(reading, returns=returns, notes=(*reading.notes, note))


@contextlib.contextmanager
def naming_example(example: bool) -> Iterator[None]:
    """For errors that a forgotten FILE may cause."""
    try:
        yield
    except InputError as error:
        hint = " No FILE of prices was named, so the example data were used." * example
        raise InputError(f"{error}{hint}") from None


def reads_returns(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments of `read_input` in place of its parameter `read`.

    The command calls `read()` for the `Reading`, once it has checked its own arguments.
    """
    shared = dict(inspect.signature(read_input).parameters)
    del shared["book"]
    own = inspect.signature(command, eval_str=True).parameters

    @functools.wraps(command)
    def wrapper(**arguments: object) -> None:
        given = {name: arguments.pop(name) for name in shared}
        command(read=functools.partial(read_input, **given), **arguments)

    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*own.values(), *shared.values())
        if parameter.name != "read"
    ]
    wrapper.__dict__["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
