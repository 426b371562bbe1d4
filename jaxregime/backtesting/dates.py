"""Dates that can be compared, whatever kind of index held them."""

import pandas as pd


def plain_dates(index: pd.Index) -> pd.DatetimeIndex:
    """With no time zone. A period is dated at its end, when its return is known."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end")
    return pd.DatetimeIndex(index).tz_localize(None)
