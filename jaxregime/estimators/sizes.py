"""Refusing a fit that has gaps or too little data, or that would take too much memory."""

import numpy as np
import pandas as pd

from jaxregime.data.remarks import counted, listed, quoted, when
from jaxregime.errors import DataWarning, InputError, warn

MAX_BYTES = 8e9


def check_rows(name: str, returns: pd.DataFrame, parameters: int, needed: int) -> None:
    periods, assets = returns.shape
    if periods < needed:
        raise InputError(
            f"Too few rows: {name} has {parameters:,} parameters for {counted(assets, 'asset')}, "
            f"which takes at least {needed:,} rows, but there are {periods:,}. Use more rows, "
            "fewer assets, or a smaller model."
        )
    if (counts := returns.count()).min() < needed:
        raise InputError(
            f"Too few rows: column {quoted(counts.idxmin())} has {counts.min()} returns, and "
            f"the model's {parameters:,} parameters need {needed:,}. Leave it out."
        )


def check_overlap(returns: pd.DataFrame) -> None:
    present = returns.notna().to_numpy(float)
    shared = present.T @ present
    if shared.min() < returns.shape[1] + 2:
        pair = returns.columns[np.argwhere(shared == shared.min())[0]]
        raise InputError(
            f"Columns {listed(pair)} share only {shared.min():.0f} periods, too few to "
            "estimate their correlation. Leave one out, or resample them to the same dates."
        )


def warn_if_thin(name: str, returns: pd.DataFrame, parameters: int) -> None:
    if (numbers := int(returns.notna().to_numpy().sum())) < 5 * parameters:
        warn(
            f"{name} has {parameters:,} parameters, and the {len(returns):,} rows hold only "
            f"{numbers:,} numbers. It will mostly fit noise. Use more rows or a smaller model.",
            DataWarning,
        )


def check_memory(floats: float) -> None:
    if 8 * floats > MAX_BYTES:
        raise InputError(
            f"This fit would take about {8 * floats / 1e9:,.0f} GB; the limit is "
            f"{MAX_BYTES / 1e9:g}. Use fewer assets or starts, a lower frequency, or a smaller "
            "model."
        )


def check_complete(returns: pd.DataFrame, reason: str, cure: str) -> None:
    rows, columns = np.nonzero(returns.isna().to_numpy())
    if len(rows):
        raise InputError(
            f"{reason}, but column {quoted(returns.columns[columns[0]])} has no return on "
            f"{when(returns.index[rows[0]])} ({counted(len(rows), 'gap')} in all). {cure}"
        )
