"""Real data to try things on: the S&P 500 and NASDAQ, 1999-2018, as the arch package ships them."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from jaxregime.data.overrides import check_choice
from jaxregime.data.periods import FREQUENCIES
from jaxregime.data.read import Reading, reading_of
from jaxregime.data.remarks import Remarks
from jaxregime.errors import InputError

_FOLDERS = {"S&P 500": "sp500", "NASDAQ": "nasdaq"}
_LAST_FRIDAY = "2018-12-28"


def example_returns(frequency: str | None = "weekly", *, oil: bool = False) -> pd.DataFrame:
    """Decimal log returns of the S&P 500 and NASDAQ indices, to try things on.

    Args:
        frequency: "daily", "weekly" or "monthly".
        oil: Adds the spot price of West Texas Intermediate crude, as "WTI". It has holidays of its
            own, on which its return is NaN.

    Returns:
        A table by date, from 1999 to 2018.

    Raises:
        InputError: The frequency is none of those three.

    Examples:
        >>> import jaxregime as jr
        >>> jr.example_returns("daily", oil=True).columns.tolist()
        ['S&P 500', 'NASDAQ', 'WTI']
    """
    reading = load_example(frequency, oil)
    reading.returns.attrs["notes"] = list(reading.notes)
    return reading.returns


def load_example(frequency: str | None = "weekly", oil: bool = False) -> Reading:
    """As `example_returns`, with the notes. None keeps the data's own frequency, daily."""
    check_choice("frequency", frequency, tuple(FREQUENCIES))
    prices = pd.DataFrame({name: _closes(folder) for name, folder in _FOLDERS.items()})
    if oil:
        prices["WTI"] = _closes("wti", "DCOILWTICO")
    if frequency == "weekly":
        prices = prices.loc[:_LAST_FRIDAY]
    remarks = Remarks(notes=["These are the example data, from the arch package."])
    return reading_of(prices, frequency, remarks, kind="prices")


def _closes(folder: str, column: str = "Adj Close") -> pd.Series:
    # Importing arch takes seconds; finding it does not.
    spec = find_spec("arch")
    path = spec and spec.origin and Path(spec.origin).parent / "data" / folder / f"{folder}.csv.gz"
    if not path or not path.is_file():
        raise InputError("The example data come with the arch package: pip install -U arch")
    table = pd.read_csv(
        path, index_col="Date", parse_dates=True, date_format="%m/%d/%Y", na_values="."
    )
    return table.loc[:, column]
