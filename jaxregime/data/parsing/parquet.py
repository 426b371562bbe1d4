"""Parquet files, whose header and types are already known."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from jaxregime.data.limits import check_shape
from jaxregime.data.parsing.alignment import check_one_calendar
from jaxregime.data.parsing.cells import Body, Cells, trimmed
from jaxregime.data.parsing.date_patterns import HEAD_ROWS, find_dates
from jaxregime.errors import InputError

# An index of integers from here up holds dates such as 20240131, not the numbers of rows.
_FIRST_MONTH = 160_001


def parquet_body(data: bytes, date_column: str | None) -> Body:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    # Through pandas, which restores an index, periods and labels of several levels.
    frame = file.read(use_threads=False).to_pandas(use_threads=False)
    if frame.empty:
        raise InputError("It has a header, but no rows of data. Export it again.")
    if frame.index.name or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.index.min() >= _FIRST_MONTH and not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True, names="date")
    names = [name if isinstance(name, tuple) else (name,) for name in frame.columns]
    labels = [tuple(filter(None, (str(part).strip() for part in name))) for name in names]
    columns = [_cells(column) for _, column in frame.items()]
    heads = [
        pa.array(["/".join(label), *column[:HEAD_ROWS].cast(pa.string()).to_pylist()], pa.string())
        for label, column in zip(labels, columns, strict=True)
    ]
    position, _ = find_dates(heads, date_column)
    if date_column is None:
        check_one_calendar([head[1:] for head in heads], position, np.arange(1, len(heads[0])))
    dates = trimmed(columns.pop(position).cast(pa.string()))
    if dates.null_count:
        row = dates.is_null().to_numpy(zero_copy_only=False).argmax() + 1
        raise InputError(f"Row {row} has no date. Date it or remove it.")
    date_name = "/".join(labels.pop(position))
    return Body(dates, labels, columns, np.arange(1, len(frame) + 1), date_name=date_name)


def _cells(column: pd.Series) -> Cells:
    if isinstance(column.dtype, pd.PeriodDtype):
        start, end = column.dt.start_time, column.dt.end_time.dt.normalize()
        column = start.where(start > end, end)
    if column.dtype.kind in "fiu":
        return pa.array(column.to_numpy(dtype=float, na_value=np.nan), from_pandas=True)
    return pa.array(column.astype(str).to_numpy(object), pa.string(), mask=column.isna().to_numpy())
