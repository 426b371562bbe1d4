"""Holdings, matched to the assets that have prices, and turned into money."""

import dataclasses
import os
import re
from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from jaxregime.data import arguments
from jaxregime.data.positions import Positions, Unit, is_cash, read_positions
from jaxregime.data.quality import untradable
from jaxregime.data.remarks import listed, nearest, quoted, when
from jaxregime.errors import DataWarning, InputError, warn

Holdings = arguments.Weights | str | os.PathLike[str] | Positions
"""Amounts by name or in order; text such as "A=120000,B=-40000"; or a broker's file."""
Prices = Mapping | pd.Series | pd.DataFrame

USUAL_VALUE = 1e6
# Weights are seldom larger in all, and money is seldom smaller.
_MOST_LEVERAGE = 20.0


@dataclasses.dataclass(frozen=True, eq=False)
class Book:
    money: pd.Series
    """The money in every asset."""
    cash: float
    notes: tuple[str, ...]


def make_book(
    holdings: Holdings | None,
    returns: pd.DataFrame,
    value: float | None = None,
    prices: Prices | None = None,
    quantities: bool = False,
) -> Book:
    """With `value` the holdings are weights. `prices` serve those that are quantities."""
    assets, stale = returns.columns, untradable(returns)
    value = None if value is None else arguments.number("value", value, above=0)
    if quantities and (value is not None or holdings is None):
        raise InputError(
            "Quantities need holdings, and no `value` (--value), which is for weights."
        )
    if holdings is None:
        return _equal(returns, stale, value or USUAL_VALUE)
    wanted = "quantities" if quantities else None if value is None else "weights"
    positions = as_positions("holdings", holdings, assets, wanted)
    amounts, cash, notes = by_asset(positions, assets)
    unit, gross = positions.unit or wanted or "money", np.abs(amounts).sum()
    if wanted not in (None, unit):
        raise InputError(f"The holdings are {unit}, and cannot also be {wanted}.")
    if unit == "weights":
        if gross > _MOST_LEVERAGE:
            raise InputError(
                f"With a value, holdings are weights, but these add up to {gross:,.6g} in size. "
                "Write 0.6 or 60% for a weight, or leave out `value` (--value) for money."
            )
        if value is None:
            notes.append(
                f"The weights were applied to {USUAL_VALUE:,.0f}; --value sets another sum."
            )
        value = value or USUAL_VALUE
        amounts, cash = amounts * value, value * (1 - amounts.sum())
    elif unit == "quantities":
        amounts = np.where(amounts == 0, 0, amounts * _last_prices(prices, assets, amounts != 0))
        notes.append("The quantities were priced at each asset's last close in the file.")
    elif 0 < gross < _MOST_LEVERAGE and positions.unit is None:
        notes.append("The holdings were taken as money. If they are weights, give --value.")
    for asset in assets[amounts != 0]:
        if asset in stale:
            warn(f"{quoted(asset)} is held, but {stale[asset]}. Its risk is a guess.", DataWarning)
    notes += _late(returns, (amounts != 0) & ~assets.isin(list(stale)))
    return Book(pd.Series(amounts, assets, name="money"), cash, tuple(notes))


def as_positions(
    name: str, holdings: Holdings, assets: pd.Index, wanted: Unit | None = None
) -> Positions:
    if isinstance(holdings, Positions):
        return holdings
    if isinstance(holdings, str | os.PathLike):
        return read_positions(
            holdings if isinstance(holdings, str) else Path(holdings), assets, wanted
        )
    numbered = isinstance(holdings, pd.Series) and isinstance(holdings.index, pd.RangeIndex)
    if isinstance(holdings, Mapping | pd.Series) and not numbered:
        lots = holdings.items()
        return Positions([(k, arguments.number(f"{name}[{k!r}]", x)) for k, x in lots])
    amounts = arguments.one_for_each(name, holdings, assets, "asset", absent=0.0)
    return Positions(list(zip(assets, amounts.tolist(), strict=True)))


def by_asset(positions: Positions, assets: pd.Index) -> tuple[np.ndarray, float, list[str]]:
    """Each asset's lots added up, the cash, and notes. A name that matches no column exactly may
    differ from one in its case and punctuation."""
    places: dict[Hashable, int] = {asset: place for place, asset in enumerate(assets)}
    plain = pd.Series(range(len(assets)), [_plain(asset) for asset in assets])
    loosely = plain.loc[~plain.index.duplicated(keep=False)].to_dict()
    amounts, cash, unknown = np.zeros(len(assets)), list[tuple[Hashable, float]](), []
    for name, amount in positions.lots:
        if (place := places.get(name, loosely.get(_plain(name)))) is not None:
            amounts[place] += amount
        elif is_cash(name):
            cash.append((name, amount))
        elif amount:
            unknown.append(name)
    if unknown:
        hint = nearest(unknown[0], assets) or f" There are prices for {listed(assets, 12)}."
        raise InputError(f"There are no prices for {listed(dict.fromkeys(unknown))}.{hint}")
    others = dict.fromkeys(name for name, _ in cash if _plain(name) != "cash")
    notes = [f"Took {listed(others)} for cash, which has no risk."] * bool(others)
    return amounts, sum(amount for _, amount in cash), [*positions.notes, *notes]


def _late(returns: pd.DataFrame, held: np.ndarray) -> list[str]:
    """A holiday and a file that has not arrived look alike, and the second can hide a loss."""
    missing = returns.columns[held & np.isnan(returns.to_numpy()[-1])]
    said = f"There is no price for {listed(missing)} on {when(returns.index[-1])}"
    return [f"{said}, so its latest move is not counted yet."] if len(missing) else []


def _plain(name: object) -> str:
    return re.sub(r"[\s._/*='-]", "", str(name).casefold())


def _equal(returns: pd.DataFrame, stale: Mapping[Hashable, str], value: float) -> Book:
    assets = returns.columns
    live = np.array([asset not in stale for asset in assets])
    if not live.any():
        raise InputError("No asset has a current price.")
    notes = [f"No holdings were given, so these are equal weights, {value:,.0f} in all."]
    notes += [f"{quoted(asset)} was left out: it {why}." for asset, why in list(stale.items())[:6]]
    notes += _late(returns, live)
    return Book(pd.Series(live * value / live.sum(), assets, name="money"), 0.0, tuple(notes))


def _last_prices(prices: Prices | None, assets: pd.Index, held: np.ndarray) -> np.ndarray:
    if prices is None:
        raise InputError(
            "The holdings are quantities, which need prices, but there are only returns. Use a "
            "file of prices, pass `prices`, or give the holdings as money."
        )
    given = dict((prices.ffill().iloc[-1] if isinstance(prices, pd.DataFrame) else prices).items())
    last = np.array([given.get(asset, np.nan) for asset in assets], float)
    if (lacking := held & ~((last > 0) & np.isfinite(last))).any():
        raise InputError(f"`prices` has no positive price for {listed(assets[lacking])}.")
    return last
