"""From files to one table of numbers by date."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from jaxregime.data.clocks import shared_zone
from jaxregime.data.columns import (
    Column,
    Source,
    asset_names,
    errors_naming,
    one_per_asset,
    requested,
)
from jaxregime.data.kinds import Kind
from jaxregime.data.limits import check_assets, check_shape
from jaxregime.data.overrides import Overrides
from jaxregime.data.parsing.files import open_bodies
from jaxregime.data.remarks import Remarks, listed, quoted, when
from jaxregime.data.series import Calendar, Contents
from jaxregime.errors import InputError


def load_table(
    paths: Sequence[Path],
    overrides: Overrides,
    remarks: Remarks,
    *,
    assets_only: bool,
    kind: Kind | None = None,
) -> tuple[pd.DataFrame, dict[str, Column]]:
    """The chosen columns of all files, and where each came from.

    With `assets_only`, each asset has one column, named after it, and empty columns are left out.
    """
    sources = [source for path in paths for source in _open(path, _title(path, paths), overrides)]
    offered = [Column(source, series) for source in sources for series in source.contents.series]
    if overrides.columns is not None:
        chosen = requested(offered, overrides.columns, kind, assets_only)
    else:
        chosen = one_per_asset(offered, kind) if assets_only else offered
        taken = set(chosen)
        if rest := [column.name for column in offered if column not in taken]:
            fields = dict.fromkeys(filter(None, (column.series.field for column in chosen)))
            remarks.notes.append(
                (f"Used {listed(fields)} and left" if fields else "Left")
                + f" out {listed(rest)}; columns= (--columns) chooses others."
            )
    if not chosen:
        raise InputError("No column holds prices or returns. Choose one with columns= (--columns).")
    names = asset_names(chosen, offered) if assets_only else [column.name for column in chosen]
    if assets_only:
        check_assets(len(set(names)))
    table = _joined(chosen, names, remarks)
    for source in sources:
        prefix = f"{source.path.name}: " if len(paths) > 1 else ""
        remarks.notes.extend(prefix + note for note in source.remarks.notes)
        remarks.warnings.extend(prefix + warning for warning in source.remarks.warnings)
    if assets_only and overrides.columns is None:
        table = _without_non_assets(table, remarks)
    return table, dict(zip(names, chosen, strict=True))


def _open(path: Path, title: str, overrides: Overrides) -> list[Source]:
    remarks = Remarks()
    with errors_naming(path):
        bodies = open_bodies(path, overrides, remarks)
        return [Source(path, title, Contents(body, overrides, remarks), remarks) for body in bodies]


def _title(path: Path, paths: Sequence[Path]) -> str:
    if len(paths) == 1:
        return ""
    stem = Path(path.name.removesuffix(".gz")).stem
    shared = sum(other.stem == path.stem and other != path for other in paths)
    return f"{path.parent.name}/{stem}" if shared else stem


def _joined(chosen: list[Column], names: list[str], remarks: Remarks) -> pd.DataFrame:
    """An outer join. A name that several files share is one series, on which they must agree."""
    calendars: dict[Column, Calendar] = {}
    for source in dict.fromkeys(column.source for column in chosen):
        own = [column for column in chosen if column.source is source]
        with errors_naming(source.path):
            found = source.contents.calendars([column.series for column in own])
        calendars.update(zip(own, found, strict=True))
    index, rows = _joint_dates({c: column.source.path for column, c in calendars.items()}, remarks)
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    check_shape(len(index), len(places))
    table = np.full((len(places), len(index)), np.nan)
    sources: dict[str, Source] = {}
    for name, column in zip(names, chosen, strict=True):
        source, calendar = column.source, calendars[column]
        with errors_naming(source.path):
            values = source.contents.values(column.series, calendar)
            if sources.get(name) is source:
                raise InputError(
                    f"More than one column is named {quoted(name)}. Rename or remove one."
                )
            if name in sources:
                old = table[places[name], rows[calendar]]
                values = _merged(name, old, values, calendar.dates, sources[name].path)
        table[places[name], rows[calendar]] = values
        sources[name] = source
    return pd.DataFrame(table.T, index=index, columns=pd.Index(places), copy=False)


def _joint_dates(
    calendars: dict[Calendar, Path], remarks: Remarks
) -> tuple[pd.DatetimeIndex, dict[Calendar, np.ndarray | slice]]:
    """Every date or instant of the calendars, and where each calendar's lie among them."""
    intraday = [(path.name, own.dates) for own, path in calendars.items() if own.is_intraday]
    zone = shared_zone(intraday)
    if zone:
        remarks.notes.append(f"The times are in {zone}; timezone= (--timezone) chooses another.")
    elif len({name for name, _ in intraday}) > 1:
        remarks.notes.append("The times have no zone, and were taken to be in the same one.")

    def ticks(dates: pd.DatetimeIndex) -> np.ndarray:
        if zone and dates.tz is None:
            dates = dates.tz_localize(zone, np.ones(len(dates), bool), "shift_forward")
        return (dates.tz_convert(None) if zone else dates).to_numpy()

    own = {calendar: ticks(calendar.dates) for calendar in calendars}
    every = reduce(lambda a, b: a if np.array_equal(a, b) else np.union1d(a, b), own.values())
    index = pd.DatetimeIndex(every, name="date")
    return index.tz_localize("UTC").tz_convert(zone) if zone else index, {
        calendar: slice(None) if len(dates) == len(every) else np.searchsorted(every, dates)
        for calendar, dates in own.items()
    }


def _merged(
    name: str, old: np.ndarray, new: np.ndarray, dates: pd.Index, earlier: Path
) -> np.ndarray:
    clash = np.abs(old - new) > 1e-9 * np.abs(old)
    if clash.any():
        row = clash.argmax()
        raise InputError(
            f"Column {quoted(name)} is {new[row]:.10g} on {when(dates[row])}, but "
            f"{old[row]:.10g} in {earlier}. Correct one, or rename the column if the files "
            "hold different assets."
        )
    return np.where(np.isnan(new), old, new)


def _without_non_assets(table: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    empty = table.columns[table.isna().all()]
    if 0 < len(empty) < table.shape[1]:
        remarks.notes.append(f"Left out {listed(empty)}, which had no values.")
        table = table.drop(columns=empty)
    if {"Mkt-RF", "RF"} <= set(table.columns):
        remarks.notes.append("Left out 'RF', the risk-free rate.")
        table = table.drop(columns="RF")
    return table
