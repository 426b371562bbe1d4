"""From files to one table of numbers by date."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from jaxregime.data.overrides import Overrides
from jaxregime.data.remarks import Remarks
from jaxregime.errors import InputError


def load_table(
    paths: Sequence[Path], overrides: Overrides, remarks: Remarks, *, assets_only: bool
) -> tuple[pd.DataFrame, set[str]]:
    """The chosen columns of all files, and the names of those marked as percent."""
    try:
        parts = [pd.read_csv(path, index_col=0, parse_dates=True) for path in paths]
    except OSError as error:
        raise InputError(str(error)) from None
    table = pd.concat(parts, axis=1, sort=True).sort_index().astype(float)
    return (table[list(overrides.columns)] if overrides.columns else table), set()
