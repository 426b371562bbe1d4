"""Turning what a caller passes as returns into a table that a model can use."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxregime.data.kinds import looks_like_percent, moves_like_a_price
from jaxregime.data.limits import check_assets
from jaxregime.data.quality import zero_rows
from jaxregime.data.remarks import listed, quoted, when
from jaxregime.errors import DataWarning, InputError

__all__ = ["as_table", "check_estimable", "looks_like_percent", "observed_rows"]

_DATE_TYPES = ("datetime64", "datetime", "date", "period")
_LEAVE_OUT = "Leave it out: for a file, name the others with columns= (--columns A,B)."


def as_table(returns: Any) -> pd.DataFrame:
    """Returns from pandas, Polars, NumPy, JAX or lists, as float64 columns, one an asset.

    A column of dates becomes the index. Arrays get numbered rows and columns. NaN is kept.
    """
    frame = _as_frame(returns)
    if frame.columns.has_duplicates:
        raise InputError(
            f"More than one column is named {listed(frame.columns[frame.columns.duplicated()])}. "
            "Rename or drop the repeats."
        )
    frame = _with_date_index(frame)
    if 0 in frame.shape:
        raise InputError(
            f"The returns have {frame.shape[0]} rows and {frame.shape[1]} columns of numbers. "
            "Pass one row a period and one column an asset."
        )
    _check_dates(frame.index)
    values = np.column_stack([_as_floats(name, column) for name, column in frame.items()])
    table = pd.DataFrame(values, index=frame.index, columns=frame.columns)
    table.attrs = dict(frame.attrs)
    _check_finite(table)
    _check_not_prices(table)
    return table


def check_estimable(table: pd.DataFrame) -> None:
    """Refuse columns that would make a covariance matrix singular. Warn of rows of zeros."""
    check_assets(table.shape[1])
    for name, column in table.items():
        values = column.dropna().to_numpy()
        if len(values) == 0:
            raise InputError(f"Column {quoted(name)} is empty. {_LEAVE_OUT}")
        if len(values) == 1:
            raise InputError(f"Column {quoted(name)} has only one return. Use more rows.")
        if np.ptp(values) <= 1e-10 * np.abs(values).max():
            raise InputError(
                f"Column {quoted(name)} is constant ({values[0]:g}), so it has no variance to "
                f"model. {_LEAVE_OUT}"
            )
    _check_no_duplicates(table)
    _check_independent(table)
    for sentence in zero_rows(table):
        warnings.warn(sentence, DataWarning, stacklevel=3)


def observed_rows(table: pd.DataFrame) -> np.ndarray:
    """Whether each period has at least one return."""
    return np.asarray(~np.isnan(table.to_numpy(float)).all(axis=1))


def _as_frame(returns: Any) -> pd.DataFrame:
    if isinstance(returns, pd.DataFrame):
        return returns
    if isinstance(returns, pd.Series):
        return returns.to_frame()
    polars = sys.modules.get("polars")
    if polars and isinstance(returns, polars.DataFrame | polars.LazyFrame):
        return returns.lazy().collect().to_pandas()
    if polars and isinstance(returns, polars.Series):
        return returns.to_pandas().rename(returns.name or None).to_frame()
    if isinstance(returns, str) or hasattr(returns, "__fspath__"):
        raise InputError(f"{quoted(returns)} is not a table. Read a file with read_returns first.")
    if isinstance(returns, np.ma.MaskedArray):
        returns = np.ma.filled(returns.astype(float), np.nan)
    try:
        array = np.asarray(returns)
    except ValueError:
        raise InputError("The rows of the returns differ in length. Fill gaps with NaN.") from None
    if array.ndim not in (1, 2):
        raise InputError(
            f"The returns ({type(returns).__name__}) have shape {array.shape}. "
            "Pass a table or array of shape (time, asset), or (time,) for one asset."
        )
    return pd.DataFrame(array)


def _with_date_index(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        return frame
    for name, column in frame.items():
        if (dates := _as_dates(pd.Index(column))) is not None:
            return frame.drop(columns=[name]).set_axis(dates)
    dates = _as_dates(frame.index)
    return frame if dates is None else frame.set_axis(dates)


def _as_dates(labels: pd.Index) -> pd.Index | None:
    if isinstance(labels, pd.PeriodIndex):
        return labels
    if labels.inferred_type in _DATE_TYPES:
        return pd.DatetimeIndex(labels)
    if labels.inferred_type == "string" and labels.str.match(r"\d{4}-\d\d", na=True).all():
        try:
            return pd.to_datetime(labels, format="ISO8601")
        except ValueError:
            return None
    return None


def _check_dates(index: pd.Index) -> None:
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return
    if index.hasnans:
        raise InputError(f"Row {index.isna().argmax()} has no date. Date it or drop it.")
    if index.has_duplicates:
        raise InputError(
            f"The date {when(index[index.duplicated()][0])} is repeated. Keep one row a date."
        )
    if not index.is_monotonic_increasing:
        row = int(np.argmax(index[1:] < index[:-1]))
        raise InputError(
            f"The dates are not in rising order: {when(index[row + 1])} follows "
            f"{when(index[row])}. Sort the rows, oldest first, as with sort_index()."
        )


def _as_floats(name: object, column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    values = np.full(len(column), np.nan)
    for row in np.flatnonzero(column.notna()).tolist():
        cell = column.iloc[row]
        try:
            if isinstance(cell, bool | np.bool_ | complex | np.complexfloating):
                raise TypeError
            values[row] = float(cell)
        except (TypeError, ValueError):
            raise InputError(
                f"Column {quoted(name)} is not numeric: it has {quoted(cell)} on "
                f"{when(column.index[row])}. Drop the column or convert it to numbers."
            ) from None
    return values


def _check_finite(table: pd.DataFrame) -> None:
    rows, columns = np.nonzero(np.isinf(table.to_numpy()))
    if len(rows):
        raise InputError(
            f"Column {quoted(table.columns[columns[0]])} is infinite on "
            f"{when(table.index[rows[0]])}, perhaps from a price of zero. Replace it with NaN."
        )


def _check_not_prices(table: pd.DataFrame) -> None:
    nothing_falls = not (table.to_numpy() <= 0).any()
    for name, column in table.items():
        values = column.dropna().to_numpy()
        if len(values) >= 12:
            is_price = np.ptp(values) > 0 and moves_like_a_price(values)
        else:
            # So few rows may all be gains, but not of 50 percent each.
            is_price = nothing_falls and len(values) > 0 and values.min() > 50
        if is_price:
            raise InputError(
                f"Column {quoted(name)} looks like prices, not returns: its values are positive "
                f"levels, such as {values[-1]:g} on {when(column.last_valid_index())}. "
                "Pass np.log(prices).diff(), or read the file with read_returns."
            )


def _check_no_duplicates(table: pd.DataFrame) -> None:
    """Pairs are compared on the rows they share, however few rows are complete."""
    present = table.notna().to_numpy().astype(float)
    x = ((table - table.mean()) / table.std()).fillna(0.0).to_numpy()
    shared = present.T @ present
    sums = x.T @ present
    covariance = shared * (x.T @ x) - sums * sums.T
    variance = shared * ((x * x).T @ present) - sums**2
    product = variance * variance.T
    same = (shared >= 5) & (product > 1e-6) & (covariance**2 >= (1 - 1e-10) * product)
    first, second = np.nonzero(np.triu(same, 1))
    if len(first):
        raise InputError(
            f"Column {quoted(table.columns[second[0]])} duplicates column "
            f"{quoted(table.columns[first[0]])}, up to scale. Leave one of them out."
        )


def _check_independent(table: pd.DataFrame) -> None:
    # With few complete rows any column is a mix of the others, so the sparsest are set aside.
    while len(complete := table.dropna()) < table.shape[1] + 3:
        if table.shape[1] < 3 or len(complete) == len(table):
            return
        table = table.drop(columns=[table.count().idxmin()])
    complete = complete.loc[:, complete.std() > 0]
    x = (complete - complete.mean()).to_numpy()
    triangle = np.linalg.qr(x / np.linalg.norm(x, axis=0)).R
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-5)
    if len(dependent):
        last = dependent[0]
        weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        raise InputError(
            f"Column {quoted(complete.columns[last])} is a linear combination of "
            f"{listed(complete.columns[:last][np.abs(weights) > 1e-4])}. Leave one of them out."
        )
