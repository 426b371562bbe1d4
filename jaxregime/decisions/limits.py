"""The holdings, costs and limits that a user gives, checked and matched to the assets."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from jaxregime.data import arguments, book
from jaxregime.data.arguments import Weights
from jaxregime.data.remarks import listed, nearest, quoted
from jaxregime.decisions.rates import check_costs
from jaxregime.errors import InputError
from jaxregime.portfolio.mandate import Limit, Mandate

Range = tuple[float | None, float | None]
Bounds = tuple[Weights | None, Weights | None] | Mapping[Hashable, Range]

_MOST_GROSS = 20.0


class Budget(NamedTuple):
    """A rule's own limits: on the sum of the weights, and on their signs."""

    least: float
    most: float
    short_sales: bool

    def limit(self, assets: int) -> Limit:
        words = f"{self.most:g}" if self.least == self.most else f"at most {self.most:g}"
        if -math.inf < self.least < self.most:
            words = f"between {self.least:g} and {self.most:g}"
        name = f"the rule's own, that the weights sum to {words}"
        return Limit.on_sum(name, np.ones(assets), self.least, self.most)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Limits:
    """The limits on a portfolio's weights, as `rebalance` takes them."""

    bounds: Bounds | None = None
    """The lowest and the highest weight, or a dict from assets to such pairs."""
    groups: Mapping[Hashable, Sequence[Hashable]] | None = None
    """A dict from the name of a group to its assets."""
    group_bounds: Mapping[Hashable, Range] | None = None
    """A dict from the name of a group to the least and the most that its weights may sum to."""
    max_gross: float | None = None
    """The most that the absolute values of the weights may sum to."""
    max_turnover: float | None = None
    """The most that may be bought and sold in one trade, as a share of wealth."""

    def _mandate(
        self,
        assets: pd.Index,
        budget: Budget,
        holdings: np.ndarray,
        cost: np.ndarray,
        fixed: np.ndarray,
        among: pd.Index | None = None,
    ) -> Mandate:
        """The limits as arrays. They may also name the other assets that these are `among`."""
        among = assets if among is None else among
        here = places(among, assets)
        gross, turnover = (
            None if most is None else arguments.number(name, most, least=0)
            for name, most in [("max_gross", self.max_gross), ("max_turnover", self.max_turnover)]
        )
        groups = (each._replace(rows=each.rows[:, here]) for each in self._group_limits(among))
        sums = budget.limit(len(assets)), *groups
        low, high = self._bounds(among, -math.inf if budget.short_sales else 0.0)
        return Mandate(holdings, cost, fixed, low[here], high[here], sums, gross, turnover)

    def _bounds(self, assets: pd.Index, floor: float) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self.bounds, Mapping):
            pairs = {k: _pair(f"bounds[{k!r}]", pair) for k, pair in self.bounds.items()}
            ends = [{k: x[end] for k, x in pairs.items() if x[end] is not None} for end in (0, 1)]
        else:
            ends = (None, None) if self.bounds is None else _pair("bounds", self.bounds)
        low, high = (
            by_asset("bounds", usual if end is None else end, assets, usual, infinite=True)
            for end, usual in zip(ends, (floor, math.inf), strict=True)
        )
        for place in np.flatnonzero((low > high) | (low == math.inf) | (high == -math.inf))[:1]:
            raise InputError(
                f"`bounds` for {quoted(assets[place])} run from {low[place]:g} to "
                f"{high[place]:g}, which allows no weight. Give the lower one first."
            )
        return low, high

    def _group_limits(self, assets: pd.Index) -> list[Limit]:
        groups, limits = dict(arguments.groups("groups", self.groups) or ()), []
        ranges = {} if self.group_bounds is None else self.group_bounds
        if not isinstance(ranges, Mapping) or (groups and not ranges):
            raise InputError(
                '`group_bounds` must be a dict such as {"banks": (0, 0.3)}, for the `groups` '
                f"that have limits. It is {self.group_bounds!r}."
            )
        for group, pair in ranges.items():
            if group not in groups:
                raise InputError(
                    f"`group_bounds` names {quoted(group)}, but `groups` has "
                    f"{listed(groups) or 'none'}.{nearest(group, groups)}"
                )
            name = f"group_bounds[{group!r}]"
            low, high = (
                usual if end is None or end == usual else arguments.number(name, end)
                for end, usual in zip(_pair(name, pair), (-math.inf, math.inf), strict=True)
            )
            members = by_asset(f"groups[{group!r}]", dict.fromkeys(groups[group], 1), assets, 0.0)
            words = f"the bounds of group {quoted(group)}, {low:g} to {high:g}"
            limits.append(Limit.on_sum(words, members, low, high))
        return limits


def held_weights(holdings: Weights | None, assets: pd.Index) -> np.ndarray:
    """An entry for cash is ignored, since cash is whatever is left."""
    if holdings is None:
        return np.zeros(len(assets))
    positions = book.as_positions("holdings", holdings, assets)
    weights = book.by_asset(positions, assets)[0]
    if (gross := np.abs(weights).sum()) > _MOST_GROSS or positions.unit not in (None, "weights"):
        raise InputError(
            f"`holdings` are weights, as in 0.6 for 60%, but these add up to {gross:,.6g} in size. "
            "Divide money by the book's value, and percentages by 100."
        )
    return weights


def costs_of(cost: Weights, assets: pd.Index) -> np.ndarray:
    check_costs(costs := by_asset("cost", cost, assets, None))
    return costs


def by_asset(
    name: str, values: object, assets: pd.Index, absent: float | None, infinite: bool = False
) -> np.ndarray:
    """An array by asset, from one number for all or one for each. Assets that are not named get
    `absent`."""
    if infinite and isinstance(values, Mapping | pd.Series):
        values = {asset: x for asset, x in values.items() if x != absent}
    if isinstance(values, Mapping | pd.Series) or np.ndim(cast(float, values)):
        return arguments.one_for_each(name, values, assets, "asset", absent)
    unlimited = infinite and values in (-math.inf, math.inf)
    return np.full(len(assets), values if unlimited else arguments.number(name, values))


def places(among: pd.Index, assets: pd.Index) -> list[int]:
    found = {asset: place for place, asset in enumerate(among)}
    return [found[asset] for asset in assets]


def _pair(name: str, value: object) -> tuple:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"`{name}` must be a pair, as in (0, 0.3), not {value!r}.")
    return tuple(value)
