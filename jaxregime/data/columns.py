"""Which of the files' columns to read, and what to call them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from jaxregime.data.evidence import Clues, clues_of, compare
from jaxregime.data.fields import PRICES, RETURNS, asset_columns, is_unnamed
from jaxregime.data.kinds import Kind
from jaxregime.data.remarks import Remarks, listed, quoted
from jaxregime.data.series import Contents, Series
from jaxregime.errors import InputError

# In a table this narrow, any column may hold the prices behind a column of returns.
_FEW_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class Source:
    """A file, or a block of its columns that has dates of its own."""

    path: Path
    title: str
    """What to call its asset, if its columns do not say. Empty for a file read alone."""
    contents: Contents
    remarks: Remarks


@dataclass(frozen=True, eq=False)
class Column:
    source: Source
    series: Series

    @property
    def is_generic(self) -> bool:
        """Whether its name, such as Close, would fit any asset."""
        name = self.series.name
        return (
            not self.series.asset or name.lower() in ("value", "level", "index") or is_unnamed(name)
        )

    @property
    def name(self) -> str:
        title = self.source.title
        return f"{self.series.name}/{title}" if title and self.is_generic else self.series.name

    @property
    def asset(self) -> str:
        if not self.is_generic:
            return self.series.asset
        own = self.series.name if self.series.asset else self.series.field
        return self.source.title or own or self.series.name

    @property
    def in_percent(self) -> bool:
        return self.source.contents.in_percent(self.series)

    def clues(self) -> Clues:
        """What its file says about the column, should it hold returns."""
        contents, series = self.source.contents, self.series
        beside = contents.beside(series)
        if not beside and len(contents.series) <= _FEW_COLUMNS:
            beside = [s for s in contents.series if s is not series and s.rows is series.rows]
        prices = []
        for other in beside:
            # A column that was not chosen may hold anything.
            with suppress(InputError):
                if other.role in (*PRICES, None):
                    prices.append(contents.in_order(other))
        clues = clues_of(
            contents.in_order(series) if prices else None,
            prices,
            header=series.field if series.role and contents.is_long else series.name,
            title=f"{contents.title} {self.source.path.name}",
            from_database=contents.from_database and series.role in RETURNS,
        )
        return replace(clues, percent=True) if self.in_percent else clues


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


def one_per_asset(columns: list[Column], kind: Kind | None) -> list[Column]:
    """Total returns, then adjusted prices, then closes, unless `kind` says which sort to take."""
    by_source: dict[Source, list[Column]] = defaultdict(list)
    for column in columns:
        by_source[column.source].append(column)
    chosen = []
    for source, own in by_source.items():
        with errors_naming(source.path):
            returns_first = _returns_say_more(source) if kind is None else kind != "prices"
            best = (*RETURNS, *PRICES) if returns_first else (*PRICES, *RETURNS)
            pairs = [(column.series.asset, column.series.field) for column in own]
            chosen += [own[j] for j in asset_columns(pairs, best)]
    return chosen


def _returns_say_more(source: Source) -> bool:
    """Whether a column of returns holds splits or dividends that no column of prices does."""
    contents = source.contents
    for series in (series for series in contents.series if series.role in RETURNS):
        prices = [other for other in contents.beside(series) if other.role in (*PRICES, None)]
        if contents.from_database:
            if series.role == "total" or all(other.role != "adjusted" for other in prices):
                return True
            continue
        with suppress(InputError):
            found = [compare(contents.in_order(series), contents.in_order(p)) for p in prices]
            if any(found) and not any(match.exact for match in found if match):
                return True
    return False


def requested(
    offered: list[Column], requests: str | Sequence[str], kind: Kind | None, assets_only: bool
) -> list[Column]:
    """A request is a column's name, an asset or a field; or several of those between commas."""

    def answers(request: str) -> list[Column]:
        for fold in (str.strip, lambda text: text.strip().lower()):
            wanted = fold(request)
            if found := [column for column in offered if fold(column.name) == wanted]:
                return found
            if found := [column for column in offered if fold(column.asset) == wanted]:
                return one_per_asset(found, kind) if assets_only else found
            if found := [column for column in offered if fold(column.series.field or "") == wanted]:
                return found if wanted else []
        return []

    chosen = []
    for request in map(str, [requests] if isinstance(requests, str) else requests):
        for part in [request] if answers(request) else request.split(","):
            if not (found := answers(part)):
                raise InputError(
                    f"There is no column of numbers named {quoted(part)}. "
                    f"Choose from {listed((column.name for column in offered), most=20)}."
                )
            chosen += found
    return list(dict.fromkeys(chosen))


def asset_names(chosen: list[Column], offered: list[Column]) -> list[str]:
    """SPY for Close/SPY, unless Open/SPY is chosen too. "Gold price" alone keeps its name."""
    picked = Counter((column.source, column.asset) for column in chosen)
    available = Counter((column.source, column.asset) for column in offered)
    names = []
    for column in chosen:
        key = column.source, column.asset
        one_of_many = available[key] > 1 or column.is_generic or "/" in column.name
        names.append(column.asset if picked[key] == 1 and one_of_many else column.name)
    return names
