"""Where a walk through the dates starts, and when it refits."""

import numbers
import re
from typing import cast

import numpy as np
import pandas as pd

from jaxregime.data import arguments
from jaxregime.data.new_rows import is_dated
from jaxregime.data.remarks import when
from jaxregime.errors import InputError

_CALENDAR = {"monthly": "M", "quarterly": "Q", "yearly": "Y"}
_AMBIGUOUS_DATE = re.compile(r"\s*\d\d?[-/. ]\d\d?[-/. ]")


def plain_dates(index: pd.Index) -> pd.DatetimeIndex:
    """With no time zone. A period is dated at its end, when its return is known."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end")
    return pd.DatetimeIndex(index).tz_localize(None)


def first_row(index: pd.Index, start: object) -> int:
    if len(index) < 2:
        raise InputError("It takes rows to learn from and rows to test on, but there is one.")
    if isinstance(start, str) and _AMBIGUOUS_DATE.match(start):
        raise InputError(f"`start` is {start!r}. Write the year first, as in 2008-01-31.")
    if start is None:
        first = len(index) // 2
    elif isinstance(start, numbers.Integral) and not isinstance(start, bool):
        first = int(start)
        years = plain_dates(index).year if is_dated(index) else None
        if years is not None and years[0] <= first <= years[-1]:
            raise InputError(
                f'`start` is {first}, which may be a year or a number of rows. Write "{first}" for '
                f"the year, or returns.index[{first}] for the row."
            )
    else:
        try:
            if not is_dated(index) or isinstance(start, numbers.Number) or start == "":
                raise TypeError
            day = pd.Timestamp(cast(str, start)).tz_localize(None)
            first = int(np.sum(plain_dates(index) < day))
        except (TypeError, ValueError):
            kind = 'a date such as "2008-01-01", or ' * is_dated(index)
            raise InputError(f"`start` must be {kind}a number of rows, not {start!r}.") from None
    if not 1 <= first < len(index):
        cure = "Choose a date between those."
        if isinstance(start, numbers.Number):
            cure = "A whole number counts rows; write a year as text."
        raise InputError(
            f"`start` is {start!r}, but it must leave some rows to learn from and some to test "
            f"on. There are {len(index):,}, from {when(index[0])} to {when(index[-1])}. {cure}"
        )
    return first


def refit_rows(index: pd.Index, first: int, refit: object) -> np.ndarray:
    since = np.arange(len(index)) - first
    if refit is None:
        return since == 0
    if not isinstance(refit, str):
        return (since >= 0) & (since % arguments.whole_number("refit", refit, 1, 10**9) == 0)
    if refit not in _CALENDAR or not is_dated(index):
        raise InputError(
            '`refit` must be a number of periods, None, or, for returns with dates, "monthly", '
            f'"quarterly" or "yearly". It is {refit!r}.'
        )
    opens_period = ~plain_dates(index).to_period(_CALENDAR[refit]).duplicated()
    return (since == 0) | ((since > 0) & opens_period)
