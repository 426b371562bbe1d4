"""Adding later rows to the returns that a model has seen."""

from collections.abc import Sized

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.data.calendar import period_name, periods_per_year
from jaxregime.data.checks import as_table
from jaxregime.data.remarks import listed, quoted, when
from jaxregime.errors import InputError


def append_rows(seen: pd.DataFrame, new_returns: ArrayLike) -> pd.DataFrame:
    """`seen`, then `new_returns`, which must be of the same assets in the same units.

    Any of their dates that have been seen must hold the same returns, and are left out.
    Weeks or months that the dates skip are added as rows of NaN, since the regime moves on in them.
    """
    if isinstance(new_returns, Sized) and len(np.atleast_1d(np.asarray(new_returns, object))) == 0:
        return seen
    new = _same_columns(seen, as_table(_as_rows(new_returns, seen)))
    _check_units(seen, new)
    if not is_dated(seen.index):
        if is_dated(new.index):
            raise InputError("The fit has no dates, but the new returns do. Pass an array.")
        # Rows with no dates count as seen only if they run up to the last one, and agree.
        repeated = new.index.isin(seen.index) & new.index.is_unique & seen.index.is_unique
        if seen.index[-1] in new.index[repeated] and _agree(seen, new.loc[repeated]).all():
            new = new.iloc[repeated.nonzero()[0][-1] + 1 :]
        index = seen.index.append(new.index)
        numbered = isinstance(new.index, pd.RangeIndex) and seen.index.dtype.kind in "iu"
        if numbered:
            index = seen.index.append(pd.RangeIndex(len(new)) + seen.index[-1] + 1)
        return pd.concat([seen, new]).set_axis(index)
    new = in_zone_of(seen, new)
    _check_dates(seen, new)
    new = _unseen(seen, new)
    return pd.concat([seen, *_skipped(seen, new), new]) if len(new) else seen


def in_zone_of(seen: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The same instants. A fit that was saved with no zone takes the new rows' clock times."""
    if isinstance(seen.index, pd.DatetimeIndex) and isinstance(new.index, pd.DatetimeIndex):
        if new.index.tz is not None and seen.index.tz is not None:
            return new.tz_convert(seen.index.tz)
        if new.index.tz is not None and "notes" in new.attrs:
            return new.tz_localize(None)
    return new


def _unseen(seen: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    earlier = new.loc[new.index <= seen.index[-1]]
    if (unknown := ~earlier.index.isin(seen.index)).any():
        raise InputError(
            f"The new returns have a row for {when(earlier.index[unknown][0])}, which the fit has "
            f"not seen, though it has seen returns up to {when(seen.index[-1])}. Pass only later "
            "rows, or fit again."
        )
    for row, column in np.argwhere(~_agree(seen, earlier))[:1]:
        date, before = earlier.index[row], seen.loc[earlier.index].iloc[row, column]
        raise InputError(
            f"For {quoted(new.columns[column])} on {when(date)}, the new returns have "
            f"{earlier.iloc[row, column]:.6g}, but the fit has seen {before:.6g}. If old prices "
            "were revised, fit again. Otherwise pass only later rows."
        )
    return new.iloc[len(earlier) :]


def _agree(seen: pd.DataFrame, again: pd.DataFrame) -> np.ndarray:
    """Some models take a run of zeros as missing, so the two count as the same."""
    return np.isclose(np.nan_to_num(seen.loc[again.index]), np.nan_to_num(again), 1e-6, 1e-12)


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def same_returns(ours: pd.DataFrame, theirs: pd.DataFrame) -> bool:
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-6, 0, equal_nan=True)


def _as_rows(new: ArrayLike, seen: pd.DataFrame) -> ArrayLike:
    """One number for each of several assets is a single row, not a single asset."""
    if isinstance(new, pd.Series) and new.index.equals(seen.columns):
        return new.to_frame().T
    if not isinstance(new, pd.Series) and seen.shape[1] > 1 and np.ndim(new) == 1:
        return np.asarray(new)[None]
    return new


def _same_columns(seen: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    if set(new.columns) == set(seen.columns):
        return new.loc[:, seen.columns]
    unnamed = any(list(t.columns) == list(range(t.shape[1])) for t in (seen, new))
    if unnamed and new.shape[1] == seen.shape[1]:
        return new.set_axis(seen.columns, axis=1)
    raise InputError(
        f"The new returns have the columns {listed(new.columns)}, but the fit has "
        f"{listed(seen.columns)}. Pass the same assets, with NaN for a missing return."
    )


def _check_units(seen: pd.DataFrame, new: pd.DataFrame) -> None:
    sizes = [np.abs(t.to_numpy()[t.fillna(0).to_numpy() != 0]) for t in (seen, new)]
    if len(sizes[1]) < 5:
        return
    ratio = np.median(sizes[1]) / np.median(sizes[0])
    if len(new) >= 5 and not 1 / 30 < ratio < 30:
        raise InputError(
            f"The new returns are typically {ratio:.2g} times the size of the fitted ones. "
            "Pass both as decimals, or both in percent."
        )


def _check_dates(seen: pd.DataFrame, new: pd.DataFrame) -> None:
    zones = [getattr(table.index, "tz", None) is None for table in (seen, new)]
    if type(new.index) is not type(seen.index) or zones[0] != zones[1]:
        raise InputError(
            f"The new returns need dates of the same kind as the fit's ({seen.index.dtype}), "
            f"but their index is {new.index.dtype}."
        )
    if len(new) >= 5 and period_name(new.index) != period_name(seen.index):
        raise InputError(
            f"The fit has a return a {period_name(seen.index)}, but the new returns have one a "
            f"{period_name(new.index)}. Resample them to the fit's frequency."
        )


def _skipped(seen: pd.DataFrame, new: pd.DataFrame) -> list[pd.DataFrame]:
    if isinstance(seen.index, pd.PeriodIndex):
        periods = pd.period_range(seen.index[-1], new.index[0], name=seen.index.name)[1:-1]
        # Daily periods count weekends, so a short run of them is no gap.
        daily = period_name(seen.index) == "day"
        return [pd.DataFrame(np.nan, periods, seen.columns)] * (len(periods) > 9 * daily)
    per_year = periods_per_year(seen.index)
    if per_year is None:
        return []
    last, first = seen.index[-1:].item(), new.index[:1].item()
    if per_year > 52:
        # Weekends and holidays hide short gaps in daily data.
        dates = pd.bdate_range(last, first, inclusive="neither")
        dates = dates if len(dates) > 7 else dates[:0]
    else:
        periods = round((first - last) / pd.Timedelta(days=365.25 / per_year))
        dates = pd.date_range(last, first, periods=max(periods, 1) + 1)[1:-1].normalize()
    index = dates.rename(seen.index.name)
    return [pd.DataFrame(np.nan, index, seen.columns)] if len(dates) else []
