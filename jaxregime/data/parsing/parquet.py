"""Parquet files, whose header and types are already known."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from jaxregime.data.limits import check_shape
from jaxregime.data.parsing.cells import Body, Cells, trimmed
from jaxregime.data.parsing.date_patterns import HEAD_ROWS, find_dates
from jaxregime.errors import InputError


def parquet_body(data: bytes, date_column: str | None) -> Body:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    # Through pandas, which restores an index, periods and labels of several levels.
    frame = file.read(use_threads=False).to_pandas(use_threads=False)
    if frame.index.name or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    names = [name if isinstance(name, tuple) else (name,) for name in frame.columns]
    labels = [tuple(filter(None, (str(part).strip() for part in name))) for name in names]
    columns = [_cells(column) for _, column in frame.items()]
    heads = [
        pa.array(["/".join(label), *column[:HEAD_ROWS].cast(pa.string()).to_pylist()], pa.string())
        for label, column in zip(labels, columns, strict=True)
    ]
    position, _ = find_dates(heads, date_column)
    dates = trimmed(columns.pop(position).cast(pa.string()))
    if dates.null_count:
        row = dates.is_null().to_numpy(zero_copy_only=False).argmax() + 1
        raise InputError(f"Row {row} has no date. Date it or remove it.")
    del labels[position]
    return Body(dates, labels, columns, np.arange(1, len(frame) + 1))


def _cells(column: pd.Series) -> Cells:
    if column.dtype.kind in "fiu":
        return pa.array(column.to_numpy(dtype=float, na_value=np.nan), from_pandas=True)
    return pa.array(column.astype(str).to_numpy(object), pa.string(), mask=column.isna().to_numpy())
