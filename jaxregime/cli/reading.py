"""The arguments that say what to read and how, shared by the commands."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from jaxregime.errors import InputError

if TYPE_CHECKING:
    from jaxregime.data.read import Reading


def _option(*flags: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *flags, help=help, metavar=metavar, show_default=False, rich_help_panel="Reading the file"
    )


Files = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE]...",
        help="Prices or returns in CSV, Excel or Parquet. Several files are joined by date. "
        "With none, the example data: S&P 500 and NASDAQ, 1999-2018.",
        show_default=False,
    ),
]
Frequency = Annotated[
    Literal["daily", "weekly", "monthly"] | None,
    _option("--frequency", help="Resample to this. Default: the file's own; example: weekly."),
]
Kind = Annotated[
    Literal["prices", "returns", "log-returns", "simple-returns"] | None,
    _option("--kind", help="What the numbers are."),
]
Percent = Annotated[
    bool | None, _option("--percent/--no-percent", help="Whether the returns are in percent.")
]
Columns = Annotated[
    list[str] | None,
    _option("--columns", metavar="A,B", help="The columns to use. May be repeated."),
]
DateColumn = Annotated[
    str | None, _option("--date-column", metavar="NAME", help="The column of dates.")
]
DayFirst = Annotated[
    bool | None, _option("--dayfirst/--monthfirst", help="How to read a date like 01/02/2024.")
]
Decimal = Annotated[Literal[".", ","] | None, _option("--decimal", help="The decimal mark.")]
Separator = Annotated[
    str | None,
    _option("--separator", metavar="CHAR", help="The character between fields, or 'tab'."),
]
Encoding = Annotated[
    str | None, _option("--encoding", metavar="NAME", help="The text encoding, such as cp1252.")
]
Sheet = Annotated[str | None, _option("--sheet", metavar="NAME", help="The sheet of a workbook.")]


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
) -> "Reading":
    """The returns in the files, or the example data if there are no files."""
    # Imported here, so that --help does not wait for pandas.
    from jaxregime.data.example import load_example
    from jaxregime.data.read import load_returns

    overrides: dict[str, Any] = {
        "kind": kind,
        "percent": percent,
        "columns": columns or None,
        "date_column": date_column,
        "dayfirst": dayfirst,
        "decimal": decimal,
        "separator": "\t" if separator in ("tab", r"\t") else separator,
        "encoding": encoding,
        "sheet": sheet,
    }
    if files:
        return load_returns(files, frequency, **overrides)
    if given := [name for name, value in overrides.items() if value is not None]:
        raise InputError(
            f"--{given[0].replace('_', '-')} says how to read a file, but no FILE was given. "
            "Name a file, or leave the option out to use the example data."
        )
    return load_example(frequency or "weekly")


def reads_returns(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments of `read_input` in place of its parameter `read`.

    The command calls `read()` for the `Reading`, once it has checked its own arguments.
    """
    shared = inspect.signature(read_input).parameters
    own = inspect.signature(command, eval_str=True).parameters

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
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
