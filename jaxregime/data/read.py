"""Reading files of prices or returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import get_args
from warnings import warn

import pandas as pd

from jaxregime.data import kinds, periods, quality
from jaxregime.data.calendar import periods_per_year
from jaxregime.data.columns import Column
from jaxregime.data.gaps import with_gaps_settled
from jaxregime.data.kinds import Kind
from jaxregime.data.limits import check_assets
from jaxregime.data.overrides import Overrides, check_choice
from jaxregime.data.remarks import Remarks, counted, listed, when
from jaxregime.data.table import load_table
from jaxregime.errors import DataWarning, InputError

Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True, eq=False)
class Reading:
    """Decimal log returns, with how they were read and what in them may spoil a fit."""

    returns: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    prices: pd.DataFrame | None = None
    """The prices as they were read, if the file held prices."""


def read_table(
    source: Source,
    *,
    columns: str | Sequence[str] | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    timezone: str | None = None,
    day_shift: int | None = None,
) -> pd.DataFrame:
    """Read a file's numbers as they are, by date.

    Args:
        source: A text, Excel or Parquet file, or a list of them to join by date.
        columns: The columns to keep, in this order.
        date_column: The name of the column of dates.
        dayfirst: Whether 01/02/2024 is the first of February.
        decimal: The decimal mark, "." or ",".
        separator: The character between the fields of a text file.
        encoding: The encoding of a text file, such as "cp1252".
        sheet: The name of the sheet in a workbook.
        timezone: The market's zone, such as "Asia/Tokyo". Times with no zone are taken to be in it,
            and the others are converted to it.
        day_shift: The days from a daily bar's time stamp to its trading date: 1 for a bar that is
            stamped on the evening before, 0 to keep the date, or -1.

    Returns:
        A table by rising date, with NaN where a number is missing. Its `attrs["notes"]` say how the
        file was read.

    Raises:
        InputError: The file is damaged, or can be read in more than one way.
    """
    overrides = Overrides(
        columns, date_column, dayfirst, decimal, separator, encoding, sheet, timezone, day_shift
    )
    remarks = Remarks()
    table, _ = load_table(_paths(source), overrides, remarks, assets_only=False)
    return _announced(table, *remarks.distinct())


def read_returns(
    source: Source,
    frequency: str | None = None,
    *,
    kind: Kind | None = None,
    percent: bool | None = None,
    columns: str | Sequence[str] | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    timezone: str | None = None,
    day_shift: int | None = None,
    max_gap: float | None = None,
) -> pd.DataFrame:
    """Read decimal log returns from a file of prices or returns.

    A period with no price has NaN, and the move across a gap is dated at the reopening, so the
    returns add up to the change in the log price. Doubtful data raise a `DataWarning`. Whatever is
    left as None is judged from the file.

    Args:
        source: A text, Excel or Parquet file, or a list of them to join by date.
        frequency: "daily", "weekly" (dated Friday) or "monthly". None keeps the file's own.
        kind: "prices", "log-returns", "simple-returns", or "returns" for either of those two.
        percent: Whether the file's returns are in percent.
        max_gap: A return that spans a gap of more than this many days is left as NaN. None keeps
            every return.
        columns: The assets to keep, in this order.
        date_column: The name of the column of dates.
        dayfirst: Whether 01/02/2024 is the first of February.
        decimal: The decimal mark, "." or ",".
        separator: The character between the fields of a text file.
        encoding: The encoding of a text file, such as "cp1252".
        sheet: The name of the sheet in a workbook.
        timezone: The market's zone, such as "Asia/Tokyo", as in `read_table`.
        day_shift: The days from a daily bar's time stamp to its trading date, as in `read_table`.

    Returns:
        A table by rising date, with one column per asset. Its `attrs["notes"]` say how the file was
        read.

    Raises:
        InputError: The file is damaged, or can be read in more than one way.

    Examples:
        >>> import jaxregime as jr
        >>> import numpy as np
        >>> np.exp(jr.example_returns().cumsum()).to_csv("prices.csv")
        >>> jr.read_returns("prices.csv").columns.tolist()
        ['S&P 500', 'NASDAQ']
    """
    reading = load_returns(
        source,
        frequency,
        kind=kind,
        percent=percent,
        columns=columns,
        date_column=date_column,
        dayfirst=dayfirst,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        timezone=timezone,
        day_shift=day_shift,
        max_gap=max_gap,
    )
    return _announced(reading.returns, reading.notes, reading.warnings)


def load_returns(
    source: Source,
    frequency: str | None = None,
    *,
    kind: Kind | None = None,
    percent: bool | None = None,
    columns: str | Sequence[str] | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    timezone: str | None = None,
    day_shift: int | None = None,
    max_gap: float | None = None,
) -> Reading:
    """As `read_returns`, but the notes and warnings come back as sentences, for you to show."""
    check_choice("frequency", frequency, tuple(periods.FREQUENCIES))
    check_choice("kind", kind, get_args(Kind))
    check_choice("percent", percent, (True, False))
    if max_gap is not None and not (isinstance(max_gap, Real) and max_gap > 0):
        raise InputError(f"max_gap must be a positive number of days, not {max_gap!r}.")
    overrides = Overrides(
        columns, date_column, dayfirst, decimal, separator, encoding, sheet, timezone, day_shift
    )
    remarks, kind = Remarks(), kind or ("returns" if percent else None)
    table, origins = load_table(_paths(source), overrides, remarks, assets_only=True, kind=kind)
    return reading_of(
        table, frequency, remarks, kind=kind, percent=percent, max_gap=max_gap, origins=origins
    )


def reading_of(
    table: pd.DataFrame,
    frequency: str | None,
    remarks: Remarks,
    *,
    kind: Kind | None,
    percent: bool | None = None,
    max_gap: float | None = None,
    origins: Mapping[str, Column] | None = None,
) -> Reading:
    """The returns in a table of prices or returns by date."""
    check_assets(table.shape[1])
    if (empty := table.columns[table.count() == 0]).size:
        raise InputError(f"There are no values in {listed(empty)}. Choose other columns.")
    if len(table) < 2:
        raise InputError("The file has only one dated row. Use one with a row for each period.")
    own, target = periods.own_period(table), periods.choose_period(table, frequency)
    origins = origins or {}
    kind = kind or kinds.guess_kind(table, [n for n, c in origins.items() if c.in_percent], remarks)
    if kind == "prices":
        if percent:
            raise InputError("Prices cannot be in percent. Leave out percent= (--percent).")
        kinds.check_prices(table)
        remarks.warnings.extend(quality.bars_of_one_asset(table))
        sort, finest = "prices", periods.log_returns(table)
        returns = periods.returns_from_prices(table, target, remarks)
    else:
        kinds.check_returns(table)
        per_year = periods_per_year(table.index) or own.per_year
        clues = {name: column.clues() for name, column in origins.items()}
        finest, sort = kinds.to_log_returns(table, kind, percent, clues, per_year, remarks)
        returns = periods.returns_from_returns(finest, target, remarks)
    returns = with_gaps_settled(returns, table, max_gap, remarks)
    if frequency is None:
        returns = periods.with_own_dates(returns, table.index, target)
    returns = _trimmed(returns, target.frequency, remarks)

    summary = [
        f"Read {own.frequency} {sort} in {counted(returns.shape[1], 'column')}: "
        f"{listed(returns.columns, most=12)}.",
        f"That gives {counted(len(returns), f'{target.frequency} log return')}, "
        f"{when(returns.index[0])} to {when(returns.index[-1])}.",
    ]
    remarks.warnings.extend(quality.splits_and_slips(finest) + quality.stale_prices(finest))
    for check in (quality.zero_rows, quality.out_of_step, quality.never_together):
        remarks.warnings.extend(check(returns))
    notes, warnings = remarks.distinct()
    return Reading(returns, (*summary, *notes), warnings, table if kind == "prices" else None)


def _trimmed(returns: pd.DataFrame, frequency: str, remarks: Remarks) -> pd.DataFrame:
    """The table without the empty rows at either end. Those between stay, since time passes in
    them."""
    empty = returns.columns[returns.count() == 0]
    if len(empty) == returns.shape[1]:
        raise InputError(
            f"No whole {frequency} return can be had from {listed(empty)}. Use a longer span or "
            "another frequency= (--frequency), or choose other columns= (--columns)."
        )
    if len(empty):
        remarks.warnings.append(f"Left out {listed(empty)}: not one whole {frequency} return.")
        returns = returns.drop(columns=empty)
    trimmed = returns.loc[returns.first_valid_index() : returns.last_valid_index()]
    if dropped := len(returns) - len(trimmed):
        remarks.notes.append(f"Dropped {counted(dropped, 'row')} with no return at the ends.")
    return trimmed.set_axis(pd.DatetimeIndex(trimmed.index, name="date").as_unit("us"))


def _paths(source: Source) -> list[Path]:
    sources = source if isinstance(source, list | tuple) else [source]
    paths = [path for path in sources if isinstance(path, str | os.PathLike)]
    if not paths or len(paths) < len(sources):
        raise InputError(f"Pass a file's path or a list of paths, not {type(source).__name__}.")
    return [Path(os.path.expanduser(path)) for path in paths]


def _announced(table: pd.DataFrame, notes: Sequence[str], warnings: Sequence[str]) -> pd.DataFrame:
    for sentence in warnings:
        warn(sentence, DataWarning, stacklevel=3)
    table.attrs["notes"] = list(notes)
    return table
