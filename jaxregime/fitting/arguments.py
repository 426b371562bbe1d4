"""Checks of arguments, with messages that say what is allowed."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxregime.data.remarks import listed
from jaxregime.errors import InputError


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"`{name}` must be a whole number from {least} to {most:,}, not {value!r}."
        )
    return int(value)


def seed_number(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1)


def number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
) -> float:
    """A finite number within the given bounds."""
    is_number = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiu"
    if is_number and above < value < below and value >= least:
        return float(value)
    bounds = {"above": above, "of at least": least, "below": below}
    rule = " and".join(f" {words} {x:g}" for words, x in bounds.items() if math.isfinite(x))
    raise InputError(f"`{name}` must be a finite number{rule}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def one_for_each(name: str, values: Any, labels: pd.Index, noun: str) -> np.ndarray:
    """One finite number for each label. A Series or dict is matched to named labels by name."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, pd.Series):
        if len(values) == len(labels) and set(values.index) == set(labels):
            values = values[labels]
        elif not any(isinstance(index, pd.RangeIndex) for index in (values.index, labels)):
            raise InputError(
                f"`{name}` must name each {noun} once: {listed(labels)}. "
                f"It names {listed(values.index)}."
            )
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"`{name}` must be numbers, one for each {noun}.") from None
    if array.shape != (len(labels),) or not np.isfinite(array).all():
        raise InputError(
            f"`{name}` must be {len(labels)} finite numbers, one for each {noun} "
            f"({listed(labels)}), not {array}."
        )
    return array


def portfolio_weights(name: str, weights: Any, assets: pd.Index) -> np.ndarray:
    """None is an equal mix."""
    equal = np.full(len(assets), 1 / len(assets))
    return one_for_each(name, equal if weights is None else weights, assets, "asset")


def tail_level(level: Any) -> float:
    level = number("level", level, least=1e-9, below=1)
    if level > 0.5:
        raise InputError(
            f"`level` is the probability of the tail: use {1 - level:.3g}, not {level}."
        )
    return level
