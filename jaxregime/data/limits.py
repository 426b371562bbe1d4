"""Sizes past which input is refused, before memory is taken."""

from jaxregime.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000
MAX_ASSETS = 1_000


def check_bytes(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"The file holds more than the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB. "
            "Export fewer columns or a shorter span."
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The table has {rows:,} rows and {columns:,} columns; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. "
            "Export fewer columns or a shorter span."
        )


def check_assets(count: int) -> None:
    if count > MAX_ASSETS:
        raise InputError(
            f"There are {count:,} assets; the limit is {MAX_ASSETS:,}. Choose some with "
            "columns= (--columns), or transpose the table if its rows are the assets."
        )
