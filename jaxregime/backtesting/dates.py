"""Dates that can be compared, whatever kind of index held them."""

from typing import Any

import pandas as pd


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def plain_dates(index: Any) -> pd.DatetimeIndex:
    """With no time zone. A period is dated at its end, when its return is known."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end")
    return index.tz_localize(None)
