"""From files to one table of numbers by date."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from jaxregime.data.fields import asset_columns
from jaxregime.data.limits import check_assets, check_shape
from jaxregime.data.overrides import Overrides
from jaxregime.data.parsing.files import open_body
from jaxregime.data.remarks import Remarks, listed, quoted, when
from jaxregime.data.series import Contents, Series
from jaxregime.errors import InputError


@dataclass(frozen=True)
class _File:
    path: Path
    title: str
    """What to call its asset, if its columns do not say. Empty for a file read alone."""
    contents: Contents
    remarks: Remarks


@dataclass(frozen=True)
class _Column:
    file: _File
    series: Series

    @property
    def is_generic(self) -> bool:
        """Whether its name, such as Close, would fit any asset."""
        name = self.series.name.lower()
        return not self.series.asset or name in ("value", "level", "index") or name[:7] == "column "

    @property
    def name(self) -> str:
        title = self.file.title
        return f"{self.series.name}/{title}" if title and self.is_generic else self.series.name

    @property
    def asset(self) -> str:
        return self.file.title or self.series.name if self.is_generic else self.series.asset


def load_table(
    paths: Sequence[Path], overrides: Overrides, remarks: Remarks, *, assets_only: bool
) -> tuple[pd.DataFrame, set[str]]:
    """The chosen columns of all files, and the names of those marked as percent.

    With `assets_only`, each asset has one column, named after it, and empty columns are left out.
    """
    files = [_open(path, _title(path, paths), overrides) for path in paths]
    offered = [_Column(file, series) for file in files for series in file.contents.series]
    if overrides.columns is not None:
        chosen = _requested(offered, overrides.columns, assets_only)
    else:
        chosen = _one_per_asset(offered) if assets_only else offered
        taken = set(map(id, chosen))
        if rest := [column.name for column in offered if id(column) not in taken]:
            remarks.notes.append(f"Left out {listed(rest)}; columns= (--columns) chooses others.")
    if not chosen:
        raise InputError("No column holds prices or returns. Choose one with columns= (--columns).")
    names = _asset_names(chosen, offered) if assets_only else [column.name for column in chosen]
    if assets_only:
        check_assets(len(set(names)))
    table, in_percent = _joined(chosen, names)
    for file in files:
        prefix = f"{file.path.name}: " if len(files) > 1 else ""
        remarks.notes.extend(prefix + note for note in file.remarks.notes)
        remarks.warnings.extend(prefix + warning for warning in file.remarks.warnings)
    if assets_only and overrides.columns is None:
        table = _without_non_assets(table, remarks)
    return table, in_percent


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


def _open(path: Path, title: str, overrides: Overrides) -> _File:
    remarks = Remarks()
    with _errors_naming(path):
        contents = Contents(open_body(path, overrides, remarks), overrides, remarks)
    return _File(path, title, contents, remarks)


def _title(path: Path, paths: Sequence[Path]) -> str:
    if len(paths) == 1:
        return ""
    stem = Path(path.name.removesuffix(".gz")).stem
    shared = sum(other.stem == path.stem and other != path for other in paths)
    return f"{path.parent.name}/{stem}" if shared else stem


def _one_per_asset(columns: list[_Column]) -> list[_Column]:
    chosen = []
    for file in {id(column.file): column.file for column in columns}.values():
        own = [column for column in columns if column.file is file]
        with _errors_naming(file.path):
            chosen += [
                own[j] for j in asset_columns([(c.series.asset, c.series.field) for c in own])
            ]
    return chosen


def _requested(
    offered: list[_Column], requests: str | Sequence[str], assets_only: bool
) -> list[_Column]:
    """A request is a column's name, an asset or a field; or several of those between commas."""
    chosen: dict[int, _Column] = {}
    for request in map(str, [requests] if isinstance(requests, str) else requests):
        for part in [request] if _answers(offered, request, assets_only) else request.split(","):
            found = _answers(offered, part, assets_only)
            if not found:
                raise InputError(
                    f"There is no column of numbers named {quoted(part)}. "
                    f"Choose from {listed((column.name for column in offered), most=20)}."
                )
            chosen.update((id(column), column) for column in found)
    return list(chosen.values())


def _answers(offered: list[_Column], request: str, assets_only: bool) -> list[_Column]:
    for fold in (str.strip, lambda text: text.strip().lower()):
        wanted = fold(request)
        if found := [column for column in offered if fold(column.name) == wanted]:
            return found
        if found := [column for column in offered if fold(column.asset) == wanted]:
            return _one_per_asset(found) if assets_only else found
        if found := [column for column in offered if fold(column.series.field or "") == wanted]:
            return found if wanted else []
    return []


def _asset_names(chosen: list[_Column], offered: list[_Column]) -> list[str]:
    """SPY for Close/SPY, unless Open/SPY is chosen too. "Gold price" alone keeps its name."""
    picked = Counter((id(column.file), column.asset) for column in chosen)
    available = Counter((id(column.file), column.asset) for column in offered)
    names = []
    for column in chosen:
        key = id(column.file), column.asset
        one_of_many = available[key] > 1 or column.is_generic or "/" in column.name
        names.append(column.asset if picked[key] == 1 and one_of_many else column.name)
    return names


def _joined(chosen: list[_Column], names: list[str]) -> tuple[pd.DataFrame, set[str]]:
    """An outer join. A name that several files share is one series, on which they must agree."""
    calendars = {id(column.file): column.file.contents.dates for column in chosen}
    dates = reduce(np.union1d, calendars.values())
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    check_shape(len(dates), len(places))
    rows = {
        key: slice(None) if len(own) == len(dates) else np.searchsorted(dates, own)
        for key, own in calendars.items()
    }
    table = np.full((len(places), len(dates)), np.nan)
    sources: dict[str, _File] = {}
    in_percent = set()
    for name, column in zip(names, chosen, strict=True):
        file, own_rows = column.file, rows[id(column.file)]
        with _errors_naming(file.path):
            values, percent = file.contents.values(column.series)
            if name in sources:
                values = _merged(name, table[places[name], own_rows], values, sources[name], file)
        table[places[name], own_rows] = values
        sources[name] = file
        if percent:
            in_percent.add(name)
    index = pd.DatetimeIndex(dates, name="date")
    return pd.DataFrame(table.T, index=index, columns=pd.Index(places), copy=False), in_percent


def _merged(name: str, old: np.ndarray, new: np.ndarray, earlier: _File, file: _File) -> np.ndarray:
    if earlier is file:
        raise InputError(f"More than one column is named {quoted(name)}. Rename or remove one.")
    clash = np.abs(old - new) > 1e-9 * np.abs(old)
    if clash.any():
        row = clash.argmax()
        raise InputError(
            f"Column {quoted(name)} is {new[row]:.10g} on {when(file.contents.dates[row])}, but "
            f"{old[row]:.10g} in {earlier.path}. Correct one, or rename the column if the files "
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
