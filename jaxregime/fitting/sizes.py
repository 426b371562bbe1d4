"""Refusing a fit that has too little data, or that would take too much memory."""

import warnings

import pandas as pd

from jaxregime.data.remarks import counted
from jaxregime.errors import DataWarning, InputError

MAX_BYTES = 8e9


def check_rows(name: str, returns: pd.DataFrame, parameters: int, needed: int) -> None:
    periods, assets = returns.shape
    if periods < needed:
        raise InputError(
            f"Too few rows: {name} has {parameters:,} parameters for {counted(assets, 'asset')}, "
            f"which takes at least {needed:,} rows, but there are {periods:,}. Use more rows, "
            "fewer assets, or a smaller model."
        )


def warn_if_thin(name: str, returns: pd.DataFrame, parameters: int) -> None:
    if (numbers := int(returns.notna().to_numpy().sum())) < 5 * parameters:
        warnings.warn(
            f"{name} has {parameters:,} parameters, and the {len(returns):,} rows hold only "
            f"{numbers:,} numbers. It will mostly fit noise. Use more rows or a smaller model.",
            DataWarning,
            stacklevel=2,
        )


def check_memory(floats: float) -> None:
    if 8 * floats > MAX_BYTES:
        raise InputError(
            f"This fit would take about {8 * floats / 1e9:,.0f} GB; the limit is "
            f"{MAX_BYTES / 1e9:g}. Use fewer assets or starts, a lower frequency, or a smaller "
            "model."
        )
