"""Outside series that move the regimes, and what was known of them on each date."""

import dataclasses
import hashlib
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from jaxregime.data.checks import as_numbers
from jaxregime.data.new_rows import is_dated
from jaxregime.data.remarks import listed, quoted, when
from jaxregime.errors import InputError
from jaxregime.numerics.module import Saveable

# A value stands for this long, or for the longest wait between two values if that is longer.
_SHELF_LIFE = np.timedelta64(7, "D")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Drivers(Saveable):
    """Dated outside series. Unlike a table, this can be one of an estimator's frozen settings."""

    table: pd.DataFrame

    @classmethod
    def of(cls, value: object) -> Self:
        if isinstance(value, cls):
            return value
        table = as_numbers(value, "drivers")
        if len(empty := table.columns[table.count().to_numpy() == 0]):
            raise InputError(f"The driver {listed(empty)} is empty. Leave it out.")
        return cls(table)

    def extended(self, newer: object) -> Self:
        """The drivers with later values added. Where both have a value, that of `newer` holds."""
        old, new = self.table, self.of(newer).table
        if set(new.columns) != set(old.columns) or _kind(new.index) != _kind(old.index):
            raise InputError(
                f"The fit's drivers are {listed(old.columns)}, by {_kind(old.index)}, but the new "
                f"ones are {listed(new.columns)}, by {_kind(new.index)}. Pass the same series."
            )
        if not is_dated(new.index) and not np.array_equal(new[: len(old)], old, equal_nan=True):
            raise InputError("The drivers have no dates, so pass them all again, from the first.")
        return type(self)(new.combine_first(old).loc[:, old.columns].sort_index())

    def known_at(self, index: pd.Index) -> np.ndarray:
        """By period and driver: the last value that is dated no later than the period's end."""
        if is_dated(index) != is_dated(self.table.index):
            raise InputError(
                "Only one of the returns and the drivers has dates. Give dates to both, or pass "
                "both as arrays with a row for each period."
            )
        if not is_dated(index):
            if len(self.table) < len(index) or self.table[: len(index)].isna().to_numpy().any():
                raise InputError(
                    f"With no dates, the drivers need a value for each of the {len(index):,} rows "
                    "of the returns."
                )
            return self.table.to_numpy()[: len(index)]
        return np.column_stack([_known_at(x.dropna(), index) for _, x in self.table.items()])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Drivers) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        """It tells any two apart, since a backtest's checkpoint is bound to it."""
        return f"Drivers({list(self.table.columns)}, {self._digest})"

    @cached_property
    def _digest(self) -> str:
        labels = "".join(map(str, self.table.index)).encode()
        return hashlib.sha256(labels + self.table.to_numpy().tobytes()).hexdigest()[:16]


def _known_at(values: pd.Series, index: pd.Index) -> np.ndarray:
    zone = index.tz if isinstance(index, pd.DatetimeIndex) else None
    known, wanted = _ends(values.index, zone), _ends(index, zone)
    latest = np.searchsorted(known, wanted, side="right") - 1
    if latest[0] < 0:
        raise InputError(
            f"The driver {quoted(values.name)} starts on {when(values.index[0])}, after the "
            f"returns do ({when(index[0])}). Leave out the returns before it."
        )
    if wanted[-1] - known[-1] > np.append(np.diff(known), _SHELF_LIFE).max():
        raise InputError(
            f"The driver {quoted(values.name)} ends on {when(values.index[-1])}, but the "
            f"returns run to {when(index[-1])}. Pass its later values too; `update` takes them as "
            "drivers=."
        )
    return values.to_numpy()[latest]


def _ends(index: pd.Index, zone: object) -> np.ndarray:
    """A period, or a date with no time of day, is over only at its end."""
    if isinstance(index, pd.DatetimeIndex) and (index == index.normalize()).all():
        index = index.tz_localize(None).to_period("D")
    if isinstance(index, pd.PeriodIndex):
        return index.end_time.to_numpy()
    times = pd.DatetimeIndex(index)
    times = times.tz_convert(zone) if times.tz and zone else times  # pyright: ignore
    # Clocks go back once a year, and a time in the repeated hour must not pass for an earlier one.
    return np.maximum.accumulate(times.tz_localize(None).to_numpy())


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return "date" if index.tz is None else f"time in {index.tz}"
    return str(index.dtype) if is_dated(index) else "row"
