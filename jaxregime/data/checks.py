"""Turning what a caller passes as returns into a table that a model can use."""

import sys
import warnings

import numpy as np
import pandas as pd

from jaxregime.data.date_index import with_date_index
from jaxregime.data.kinds import looks_like_percent
from jaxregime.data.levels import could_be_interest, is_interest, moves_like_a_price
from jaxregime.data.limits import check_assets
from jaxregime.data.quality import zero_rows
from jaxregime.data.remarks import listed, quoted, when
from jaxregime.errors import DataWarning, InputError

__all__ = ["as_table", "check_estimable", "looks_like_percent", "observed_rows"]

_LEAVE_OUT = "Leave it out: for a file, name the others with columns= (--columns A,B)."


def as_table(returns: object) -> pd.DataFrame:
    """Returns from pandas, Polars, NumPy, JAX or lists, as one float64 column per asset.

    A column of dates becomes the index. Arrays get numbered rows and columns. NaN is kept.
    """
    table = as_numbers(returns, "returns")
    _check_not_prices(table)
    return table


def as_numbers(given: object, what: str) -> pd.DataFrame:
    """As `as_table`, for any series. Error messages call it the `what`."""
    frame = _as_frame(given, what)
    if frame.columns.has_duplicates:
        raise InputError(
            f"More than one column is named {listed(frame.columns[frame.columns.duplicated()])}. "
            "Rename or drop the repeats."
        )
    frame = with_date_index(frame)
    if 0 in frame.shape:
        raise InputError(
            f"The {what} have {frame.shape[0]} rows and {frame.shape[1]} columns of numbers. "
            "Pass one row per period and one column per asset."
        )
    values = np.column_stack([_as_floats(name, column) for name, column in frame.items()])
    table = pd.DataFrame(values, index=frame.index, columns=frame.columns)
    table.attrs = dict(frame.attrs)
    _check_finite(table)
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


def _as_frame(returns: object, what: str) -> pd.DataFrame:
    if isinstance(returns, pd.DataFrame):
        return returns
    if isinstance(returns, pd.Series):
        return returns.to_frame()
    # Polars is no dependency, and is loaded already if the returns are one of its tables.
    if "polars" in sys.modules:
        import polars

        if isinstance(returns, polars.DataFrame | polars.LazyFrame):
            return returns.lazy().collect().to_pandas()
        if isinstance(returns, polars.Series):
            return returns.to_pandas().rename(returns.name or None).to_frame()
    if isinstance(returns, str) or hasattr(returns, "__fspath__"):
        reader = "read_returns" if what == "returns" else "read_table"
        raise InputError(f"{quoted(returns)} is not a table. Read a file with {reader} first.")
    if isinstance(returns, np.ma.MaskedArray):
        returns = np.ma.filled(returns.astype(float), np.nan)
    try:
        array = np.asarray(returns)
    except ValueError:
        raise InputError(f"The rows of the {what} differ in length. Fill gaps with NaN.") from None
    if array.ndim not in (1, 2):
        raise InputError(
            f"The {what} ({type(returns).__name__}) have shape {array.shape}. "
            "Pass a table or array of shape (time, asset), or (time,) for one asset."
        )
    return pd.DataFrame(array)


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
    columns = [values[~np.isnan(values)] for values in table.to_numpy().T]

    def is_level(values: np.ndarray) -> bool:
        if len(values) >= 12:
            return np.ptp(values) > 0 and moves_like_a_price(values)
        # So few rows may all be gains, but not of 50 percent each.
        return nothing_falls and len(values) > 0 and values.min() > 50

    levels = [j for j, values in enumerate(columns) if is_level(values)]
    plain = (
        [x for j, x in enumerate(columns) if j not in levels and (x < 0).any()] if levels else []
    )
    doubtful = [j for j in levels if not is_interest(table.columns[j], columns[j], plain)]
    for j in doubtful:
        if not could_be_interest(columns[j]):
            raise InputError(
                f"Column {quoted(table.columns[j])} looks like prices, not returns: its values are "
                f"positive levels, such as {columns[j][-1]:g} on "
                f"{when(table.iloc[:, j].last_valid_index())}. Pass np.log(prices).diff(), or read "
                "the file with read_returns. If it is the return of cash, pass it as decimals a "
                "period, with 'return' in its name."
            )
    if doubtful:
        warnings.warn(
            f"The values of {listed(table.columns[doubtful])} are small and positive, and were "
            "taken for the returns of cash. If they are prices, pass np.log(prices).diff().",
            DataWarning,
            stacklevel=4,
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
