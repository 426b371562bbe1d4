"""Refusing a fit that has too little data, or that would take too much memory."""

import pandas as pd

from jaxregime.data.remarks import counted
from jaxregime.errors import InputError

MAX_BYTES = 8e9


def check_rows(name: str, returns: pd.DataFrame, parameters: int, needed: int) -> None:
    periods, assets = returns.shape
    if periods < needed:
        raise InputError(
            f"Too few rows: {name} has {parameters:,} parameters for {counted(assets, 'asset')}, "
            f"which takes at least {needed:,} rows, but there are {periods:,}. Use more rows, "
            "fewer assets, or a smaller model."
        )


def check_memory(floats: float) -> None:
    if 8 * floats > MAX_BYTES:
        raise InputError(
            f"This fit would take about {8 * floats / 1e9:,.0f} GB; the limit is "
            f"{MAX_BYTES / 1e9:g}. Use fewer assets or starts, a lower frequency, or a smaller "
            "model."
        )
