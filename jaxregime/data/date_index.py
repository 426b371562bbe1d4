"""The dates of a table in memory: finding them, and checking their order."""

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxregime.data import clocks
from jaxregime.data.parsing.cells import matches, trimmed
from jaxregime.data.parsing.date_patterns import WRITTEN, YEAR_MONTH, YEAR_MONTH_DAY, names_dates
from jaxregime.data.parsing.dates import parse_dates
from jaxregime.data.remarks import Remarks, when
from jaxregime.errors import InputError

_DATE_TYPES = ("datetime64", "datetime", "date")


def with_date_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its dates as the index, which must rise. A table with no dates is left as it
    is."""
    if isinstance(frame.index, pd.MultiIndex):
        frame = _unstacked(frame)
    if not isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = _dated(frame)
    _check_order(frame.index)
    return frame


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    for j, (name, column) in enumerate(frame.items()):
        if column.dtype.kind == "f" or (column.dtype.kind in "iu" and not names_dates(str(name))):
            continue
        if (dates := _as_dates(pd.Index(column))) is not None:
            return frame.iloc[:, np.arange(frame.shape[1]) != j].set_axis(dates)
    if (dates := _as_dates(frame.index)) is None:
        return frame
    if frame.index.dtype.kind in "iu":
        # Labels such as 20240131 stay as they are, so that they still select their rows.
        _check_order(dates)
        return frame
    return frame.set_axis(dates)


def _unstacked(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows labelled by date and asset become one row per date."""
    index = frame.index
    for level in range(index.nlevels):
        if (dates := _as_dates(index.get_level_values(level))) is None:
            continue
        if index.has_duplicates:
            raise InputError(f"The row {index[index.duplicated()][0]} is repeated. Keep one.")
        others = [index.get_level_values(i) for i in range(index.nlevels) if i != level]
        if not dates.has_duplicates:
            return frame.set_axis(dates)
        long = frame.set_axis(pd.MultiIndex.from_arrays([dates, *others]))
        stacked = long.iloc[:, 0] if long.shape[1] == 1 else long
        return pd.DataFrame(stacked.unstack(list(range(1, index.nlevels)))).sort_index()
    return frame


def _as_dates(labels: pd.Index) -> pd.Index | None:
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if isinstance(labels, pd.RangeIndex | pd.MultiIndex) or labels.dtype.kind in "fbc":
        return None
    if not (present := labels.dropna()).size:
        return None
    present = pd.Index(present.to_numpy(object), dtype=object, tupleize_cols=False)
    if present.inferred_type == "period":
        return pd.PeriodIndex(labels)
    if present.inferred_type in _DATE_TYPES and _in_one_zone(present):
        return pd.DatetimeIndex(labels.to_numpy(object, na_value=None), name=labels.name)
    texts = trimmed(pa.array([str(label) for label in present], pa.string()))
    dated = matches(texts, WRITTEN)
    if not dated.any():
        # Tickers and row numbers can look like these, so all must, and all must be dates.
        if matches(texts, YEAR_MONTH_DAY).all() or matches(texts, YEAR_MONTH).all():
            return _parsed(texts, labels.name, strict=False) if not labels.hasnans else None
        return None
    if dated.mean() <= 0.5:
        return None
    if labels.hasnans:
        raise _undated(labels)
    if not dated.all():
        raise InputError(
            f"The label {present[dated.argmin()]!r} is not a date like the others. "
            "Correct it or drop its row."
        )
    return _parsed(texts, labels.name, strict=True)


def _in_one_zone(dates: pd.Index) -> bool:
    return len({str(getattr(date, "tzinfo", None)) for date in dates}) == 1


def _parsed(texts: pa.Array, name: object, *, strict: bool) -> pd.Index | None:
    lines = np.arange(1, len(texts) + 1)
    readings, problem = [], None
    for dayfirst in (None, True, False):
        try:
            stamps = parse_dates(texts, lines, dayfirst, Remarks())
        except InputError as error:
            problem = problem or error
            continue
        # Midnight at one offset is the evening before at another, so daily bars keep their dates.
        if len(np.unique(stamps.offsets)) > 1 and not clocks.is_intraday(stamps):
            readings.append(clocks.trading_dates(stamps, None, 0, Remarks()))
        else:
            readings.append(clocks.instants(stamps))
        if dayfirst is None:
            return readings[0].rename(name)
    # If days and months cannot be told apart, the labels stay text, provided that they rise.
    if not strict or any(dates.is_monotonic_increasing for dates in readings):
        return None
    cause = (
        "do not rise in either order of day and month."
        if readings
        else f"cannot be read: {problem}"
    )
    raise InputError(f"The dates {cause} Convert them with pd.to_datetime, and sort the rows.")


def _undated(labels: pd.Index) -> InputError:
    return InputError(f"Row {labels.isna().argmax()} has no date. Date it or drop it.")


def _check_order(index: pd.Index) -> None:
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return
    if index.hasnans:
        raise _undated(index)
    if index.has_duplicates:
        raise InputError(
            f"The date {when(index[index.duplicated()][0])} is repeated. Keep one row per date."
        )
    if not index.is_monotonic_increasing:
        row = int(np.argmax(index[1:] < index[:-1]))
        raise InputError(
            f"The dates are not in rising order: {when(index[row + 1])} follows "
            f"{when(index[row])}. Sort the rows, oldest first, as with sort_index()."
        )
