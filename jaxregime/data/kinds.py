"""Whether numbers are prices or returns, and whether returns are in percent."""

from collections.abc import Collection, Mapping
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.data.evidence import Clues
from jaxregime.data.levels import is_interest, is_steady, moves_like_a_price, rank_persistence
from jaxregime.data.remarks import Remarks, listed, quoted, when
from jaxregime.errors import InputError

Kind = Literal["prices", "returns", "log-returns", "simple-returns"]

TOTAL_LOSS = float(np.log(1e-4))
"""The log return that stands for a loss of everything."""

_SAY_WHICH = "Say which with kind='prices' or kind='returns' (--kind)"


def looks_like_percent(values: ArrayLike) -> bool:
    """Whether returns, of shape (time,) or (time, asset), are too large to be decimals."""
    sizes = _mean_sizes(np.asarray(values, dtype=float))
    return bool(sizes.size and np.median(sizes) > 0.2)


def guess_kind(table: pd.DataFrame, in_percent: Collection[str], remarks: Remarks) -> Kind:
    """Prices or returns. A table that has both, or neither, is refused."""
    columns = {str(name): column.dropna().to_numpy() for name, column in table.items()}
    plain = {name: x for name, x in columns.items() if (x < 0).any() and not is_steady(x)}
    cash = [
        name
        for name, x in columns.items()
        if name not in plain and len(x) and is_interest(name, x, plain.values()) and is_steady(x)
    ]
    if cash:
        remarks.notes.append(f"Took {listed(cash)} for the small, steady returns of cash.")
    verdicts = {
        name: "returns" if name in in_percent or name in cash else _verdict(name, values)
        for name, values in columns.items()
    }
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
    clues: Mapping[str, Clues],
    per_year: float,
    remarks: Remarks,
) -> tuple[pd.DataFrame, str]:
    """Decimal log returns, and what the table's returns were taken to be."""
    known = [clues.get(name, Clues()) for name in table.columns]
    units = [clue.percent if percent is None else percent for clue in known]
    scaled, unknown = np.array(units, bool), np.array([unit is None for unit in units])
    if unknown.any():
        scaled[unknown] = _guess_percent(table.loc[:, unknown], per_year, remarks)
    decimals = table / np.where(scaled, 100.0, 1.0)
    if kind == "returns":
        simple = _guess_simple(decimals, known, bool(scaled.any()), remarks)
    else:
        simple = np.full(len(known), kind == "simple-returns")
    unit = "percent" if scaled.all() else "percent and decimals" if scaled.any() else "decimals"
    sort = "simple" if simple.all() else "simple and log" if simple.any() else "log"
    if simple.any():
        decimals.loc[:, simple] = _logs_of_simple(decimals.loc[:, simple], remarks)
    return decimals, f"{sort} returns in {unit}"


def _logs_of_simple(simple: pd.DataFrame, remarks: Remarks) -> np.ndarray:
    values = simple.to_numpy()
    rows, columns = np.nonzero(values < -1)
    if len(rows):
        raise InputError(
            f"Column {quoted(simple.columns[columns[0]])} loses more than 100% on "
            f"{when(simple.index[rows[0]])}, which no price can. Correct it, or use "
            "kind='log-returns' (--kind log-returns) or percent=True (--percent)."
        )
    rows, columns = np.nonzero(values == -1)
    if len(rows):
        remarks.warnings.append(
            f"A return of -100% in {listed(dict.fromkeys(simple.columns[columns]))}, first on "
            f"{when(simple.index[rows[0]])}, is a total loss. Its log is infinite, so it is kept "
            f"as a loss of {-np.expm1(TOTAL_LOSS):.2%}, which will dominate a fit. If it stands "
            "for a missing value, empty the cell."
        )
    return np.where(values == -1, TOTAL_LOSS, np.log1p(np.where(values == -1, 0, values)))


def _verdict(name: str, values: np.ndarray) -> Kind | None:
    if len(values) < 2:
        return None
    persistence = rank_persistence(values)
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


def _mean_sizes(values: np.ndarray) -> np.ndarray:
    """Each column's mean absolute value, for the columns that have any."""
    values = np.abs(values if values.ndim == 2 else values.reshape(-1, 1))
    counts = np.isfinite(values).sum(axis=0)
    return np.where(np.isfinite(values), values, 0).sum(axis=0)[counts > 0] / counts[counts > 0]


def _guess_percent(table: pd.DataFrame, per_year: float, remarks: Remarks) -> bool:
    # Read as decimals, few assets move by 200% a year; read as percent, few by less than 2%.
    volatilities = _mean_sizes(table.to_numpy()) * np.sqrt(per_year * np.pi / 2)
    # Cash hardly moves, so its yield is judged: as decimals, it would not pass 25% a year.
    steady = np.array(
        [x.count() >= 12 and is_steady(x.dropna().to_numpy()) for _, x in table.items()]
    )
    volatilities = np.where(steady, 8 * per_year * table.abs().mean(), volatilities)
    typical = float(np.median(volatilities[~steady | steady.all()]))
    percent = typical > 2
    remarks.notes.append(
        f"Judged the returns to be {'percent' if percent else 'decimals'} by their size; "
        "percent= (--percent or --no-percent) overrides that."
    )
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


def _guess_simple(
    decimals: pd.DataFrame, clues: list[Clues], percent: bool, remarks: Remarks
) -> np.ndarray:
    """Which columns hold simple returns. Those with no evidence follow the rest, if they agree."""
    found = [_with_lowest(clue, low) for clue, low in zip(clues, decimals.min(), strict=True)]
    told = [clue for clue in found if clue.simple is not None]
    for simple, reason in dict.fromkeys((clue.simple, clue.reason) for clue in told):
        remarks.notes.append(
            f"Took the returns as {'simple' if simple else 'log'} returns, as {reason}; "
            "kind= (--kind) overrides that."
        )
    firm = {clue.simple for clue in told if clue.is_firm}
    sorts = firm or {clue.simple for clue in told}
    # Vendors quote simple returns in percent; decimals are taken as this library writes them.
    usual = bool(next(iter(sorts))) if len(sorts) == 1 else percent
    untold = [clue.simple is None or (bool(firm) and not clue.is_firm) for clue in found]
    if len(sorts) != 1 and any(untold):
        taken, other = ("simple", "log") if usual else ("log", "simple")
        (remarks.notes if percent else remarks.warnings).append(
            f"Nothing in the file says whether {listed(decimals.columns[untold])} hold log or "
            f"simple returns, and they were taken as {taken} returns. pct_change() and "
            f"spreadsheets write simple ones. Use kind='{other}-returns' (--kind {other}-returns) "
            f"if that is wrong, or kind='{taken}-returns' to confirm it."
        )
    return np.where(untold, usual, [bool(clue.simple) for clue in found])


def _with_lowest(clue: Clues, lowest: float) -> Clues:
    """A simple return stops at -1, which a log return all but never hits."""
    if (clue.simple is not None and clue.is_firm) or lowest != -1:
        return clue
    return Clues(True, "a return of exactly -100% shows")
