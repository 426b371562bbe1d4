"""Whether numbers are prices or returns, and whether returns are in percent."""

import re
from collections.abc import Collection
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxregime.data.remarks import Remarks, listed, quoted, when
from jaxregime.errors import InputError

Kind = Literal["prices", "returns", "log-returns", "simple-returns"]

_SAY_WHICH = "Say which with kind='prices' or kind='returns' (--kind)"


def looks_like_percent(values: Any) -> bool:
    """Whether returns, of shape (time,) or (time, asset), are too large to be decimals."""
    sizes = _mean_sizes(np.asarray(values, dtype=float))
    return bool(sizes.size and np.median(sizes) > 0.2)


def moves_like_a_price(values: np.ndarray) -> bool:
    """Positive, but for a stray value, and each value close to the one before."""
    positive = values[values > 0]
    if len(positive) < max(2, 0.6 * len(values)) or (values < 0).sum() > max(1, len(values) / 20):
        return False
    return bool(np.median(np.abs(np.diff(np.log(positive)))) < 0.25)


def guess_kind(table: pd.DataFrame, in_percent: Collection[str]) -> Kind:
    """Prices or returns. A table that has both, or neither, is refused."""
    columns = {str(name): column.dropna().to_numpy() for name, column in table.items()}
    verdicts = {name: _verdict(name, x, name in in_percent) for name, x in columns.items()}
    prices = [name for name, verdict in verdicts.items() if verdict == "prices"]
    returns = [name for name, verdict in verdicts.items() if verdict == "returns"]
    if prices and returns:
        raise InputError(
            f"Some columns look like prices ({listed(prices)}) and some like returns "
            f"({listed(returns)}). Choose one sort with columns= (--columns), "
            "or say that all are of one sort with kind= (--kind)."
        )
    if not prices and not returns:
        raise InputError(f"{listed(columns)} could be prices or returns. {_SAY_WHICH}.")
    return "prices" if prices else "returns"


def check_prices(prices: pd.DataFrame) -> None:
    rows, columns = np.nonzero(prices.to_numpy() <= 0)
    if len(rows):
        row, column = rows[0], columns[0]
        raise InputError(
            f"Column {quoted(prices.columns[column])} has the price {prices.iat[row, column]:g} "
            f"on {when(prices.index[row])}, but prices must be positive. Correct it or empty the "
            "cell; if these are returns, use kind='returns' (--kind returns)."
        )


def check_returns(returns: pd.DataFrame) -> None:
    for name, column in returns.items():
        values = column.dropna().to_numpy()
        if len(values) >= 12 and moves_like_a_price(values) and np.median(values) > 20:
            raise InputError(
                f"Column {quoted(name)} looks like prices, not returns: it stays around "
                f"{np.median(values):.4g}. Use kind='prices' (--kind prices), or leave it out."
            )


def to_log_returns(
    table: pd.DataFrame,
    kind: Kind,
    percent: bool | None,
    in_percent: Collection[str],
    per_year: float,
    remarks: Remarks,
) -> tuple[pd.DataFrame, str]:
    """Decimal log returns, and what the table's returns were taken to be."""
    scaled = table.columns.isin(list(in_percent))
    if percent is not None:
        scaled[:] = percent
    elif not scaled.all():
        scaled[~scaled] = _guess_percent(table.loc[:, ~scaled], per_year, remarks)
    decimals = table / np.where(scaled, 100.0, 1.0)
    simple = _guess_simple(table, any(scaled)) if kind == "returns" else kind == "simple-returns"
    unit = "percent" if scaled.all() else "percent and decimals" if scaled.any() else "decimals"
    if not simple:
        return decimals, f"log returns in {unit}"
    rows, columns = np.nonzero(decimals.to_numpy() <= -1)
    if len(rows):
        raise InputError(
            f"Column {quoted(table.columns[columns[0]])} loses 100% or more on "
            f"{when(table.index[rows[0]])}, which no price can. Correct it, or use "
            "kind='log-returns' (--kind log-returns) or percent=True (--percent)."
        )
    return decimals.transform(np.log1p), f"simple returns in {unit}"


def _verdict(name: str, values: np.ndarray, in_percent: bool) -> Kind | None:
    if in_percent:
        return "returns"
    if len(values) < 2:
        return None
    persistence = _persistence(values)
    if moves_like_a_price(values):
        if persistence < 0.3 and abs(np.median(values) - 1) < 0.05:
            raise InputError(
                f"Column {quoted(name)} scatters around 1, like gross returns (1 + r). Subtract 1 "
                "from it; if these are prices, use kind='prices' (--kind prices)."
            )
        # A few small positive numbers may be a lucky run of returns.
        return "prices" if len(values) >= 8 or np.median(values) > 0.5 else None
    if not (values < 0).any():
        return None
    if persistence > 0.9:
        raise InputError(
            f"Column {quoted(name)} drifts like a level, but has negative values, so it is neither "
            "prices nor returns. Leave it out with columns= (--columns); if these are returns "
            "after all, use kind='returns' (--kind returns)."
        )
    return "returns"


def _persistence(values: np.ndarray) -> float:
    """The first autocorrelation of the ranks; NaN where there are too few values to say."""
    if len(values) < 30 or np.ptp(values) == 0:
        return np.nan
    ranks = pd.Series(values[:2000]).rank().to_numpy()
    ranks = ranks - ranks.mean()
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks)) if ranks.any() else np.nan


def _mean_sizes(values: np.ndarray) -> np.ndarray:
    """Each column's mean absolute value, for the columns that have any."""
    values = np.abs(values if values.ndim == 2 else values.reshape(-1, 1))
    counts = np.isfinite(values).sum(axis=0)
    return np.where(np.isfinite(values), values, 0).sum(axis=0)[counts > 0] / counts[counts > 0]


def _guess_percent(table: pd.DataFrame, per_year: float, remarks: Remarks) -> bool:
    # Read as decimals, few assets move by 200% a year; read as percent, few by less than 2%.
    volatilities = _mean_sizes(table.to_numpy()) * np.sqrt(per_year * np.pi / 2)
    typical = float(np.median(volatilities))
    percent = typical > 2
    if 1 < typical < 3:
        remarks.warnings.append(
            f"The returns were read as {'percent' if percent else 'decimals'}, but their size fits "
            "either unit. Confirm with percent=True or False (--percent or --no-percent)."
        )
    elif volatilities.max() > 3 and volatilities.min() < 1 and np.ptp(volatilities) > 3:
        remarks.warnings.append(
            f"Column {quoted(table.columns[volatilities.argmax()])} looks like percent and "
            f"{quoted(table.columns[volatilities.argmin()])} like decimals. Put them in one unit, "
            "or confirm with percent=True or False (--percent or --no-percent)."
        )
    return percent


def _guess_simple(table: pd.DataFrame, percent: bool) -> bool:
    """Vendors quote simple returns in percent; decimals are taken as this library writes them."""
    names = " ".join(map(str, table.columns)).lower()
    if re.search(r"(?<![a-z])(log|ln)[ _.-]?ret", names):
        return False
    return percent or "simple" in names
