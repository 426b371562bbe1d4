"""How the commands declare their options, and read those that several share."""

import math
from pathlib import Path
from typing import Annotated, Literal, cast

import typer
from typer.models import OptionInfo

from jaxregime.errors import InputError

# A smaller number as --start counts rows.
_FIRST_YEAR = 1600

Panel = Literal[
    "Holdings",
    "Questions",
    "Every day",
    "Out of sample",
    "Model",
    "Race",
    "Strategies",
    "Schedule",
    "Investor",
    "Limits",
    "Reading the file",
]


def option(panel: Panel, help: str, *flags: str, **more: str | bool) -> OptionInfo:
    """An option that `--help` lists under `panel`."""
    return typer.Option(*flags, help=help, rich_help_panel=panel, **cast(dict, more))


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Seed = Annotated[int, option("Model", "The seed of the random starting points.")]
Starts = Annotated[int, option("Model", "How many searches run to the end.")]
Shrinkage = Annotated[
    float, option("Model", "Shrinks the jump covariances; 0 is plain maximum likelihood.")
]
RiskFree = Annotated[float, option("Investor", "The annual rate on cash, as in 0.02.")]
MaxLeverage = Annotated[float, option("Investor", "The cap on the weights' sum; inf for none.")]
ShortSales = Annotated[bool, option("Investor", "Whether weights may be negative.")]
Payback = Annotated[
    float, option("Investor", "The periods in which a trade must earn back its cost.")
]
Holdings = Annotated[
    str | None,
    option(
        "Holdings",
        "Money by asset, as in A=120000,B=-40000, or a broker's CSV or Excel file.",
        metavar="LIST|FILE",
    ),
]
Value = Annotated[
    float | None,
    option("Holdings", "The book's value. The holdings are then weights.", metavar="MONEY"),
]
Quantities = Annotated[
    bool, option("Holdings", "The holdings are quantities, at the last close.", "--quantities")
]


def schedule(start: str | None, refit: str) -> tuple[int | str | None, int | str | None]:
    """The start and the refit schedule, from the values of `--start` and `--refit`."""
    first = int(start) if start and start.isdecimal() and int(start) < _FIRST_YEAR else start
    return first, int(refit) if refit.isdecimal() else None if refit == "never" else refit


def annual_log_rate(risk_free: float) -> float:
    """The annual log rate, from the value of `--risk-free`."""
    from jaxregime.data.arguments import number

    return math.log1p(number("--risk-free (a decimal, as in 0.02)", risk_free, above=-0.5, below=1))


def one_year(periods_per_year: float, most: int) -> int:
    """One year, in whole periods."""
    return min(max(round(periods_per_year), 1), most)


def check_destination(path: Path | None) -> None:
    """Refuse a path that cannot be written before the work, which may take minutes."""
    if path is not None and not path.expanduser().parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist.")
