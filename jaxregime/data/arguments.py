"""Checks of arguments, with messages that say what is allowed."""

import math
import numbers
from collections.abc import Collection, Hashable, Mapping
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_list_like

from jaxregime.data.remarks import listed, nearest
from jaxregime.errors import InputError

MAX_SEED = 2**63 - 1

Weights = ArrayLike | Mapping
"""One number for each asset, in order or by name."""
NamedGroups = tuple[tuple[Hashable, tuple[Hashable, ...]], ...]


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"`{name}` must be a whole number from {least} to {most:,}, not {value!r}."
        )
    return int(value)


def optional_whole_number(name: str, value: object, least: int, most: int) -> int | None:
    return None if value is None else whole_number(name, value, least, most)


def seed_number(seed: object) -> int:
    return whole_number("seed", seed, 0, MAX_SEED)


def number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
) -> float:
    """A finite number within the given bounds."""
    array = np.asarray(value)
    if array.ndim == 0 and array.dtype.kind in "fiu" and above < array < below and array >= least:
        return float(array)
    bounds = {"above": above, "of at least": least, "below": below}
    rule = " and".join(f" {words} {x:g}" for words, x in bounds.items() if math.isfinite(x))
    raise InputError(f"`{name}` must be a finite number{rule}, not {value!r}.")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: object, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        allowed = " or ".join(f'"{each}"' for each in choices)
        raise InputError(f"`{name}` must be {allowed}, not {value!r}.")
    return value


def groups(name: str, value: object, other: str = "") -> NamedGroups | None:
    """Columns by the name of their group, as pairs, which unlike a dict can be hashed."""
    pairs = isinstance(value, tuple) and all(isinstance(x, tuple) and len(x) == 2 for x in value)
    if not (pairs or value is None or isinstance(value, Mapping)):
        raise InputError(f"`{name}` must be {other}a dict from a name to columns, not {value!r}.")
    members = dict(cast(Mapping, value or {})).items()
    return tuple((k, tuple(x) if is_list_like(x) else (x,)) for k, x in members) or None


def one_for_each(
    name: str, values: object, labels: pd.Index, noun: str, absent: float | None = None
) -> np.ndarray:
    """One finite number for each label. A Series or dict is matched to the labels by name, and
    with `absent` it may leave some out, which then get that value."""
    if isinstance(values, Mapping):
        values = pd.Series(
            list(values.values()), pd.Index(list(values), tupleize_cols=False), object
        )
    if isinstance(values, pd.Series):
        named, places = list(values.index), {label: i for i, label in enumerate(labels)}
        unknown = [label for label in named if label not in places]
        # Numbered rows name nothing, unless they are the labels themselves.
        numbered = named == list(range(len(labels)))
        whole = len(named) == len(labels)
        if unknown and (numbered or (whole and isinstance(labels, pd.RangeIndex))):
            values = values.to_numpy()
        elif unknown or len(set(named)) < len(named) or (absent is None and not whole):
            rule = f"each {noun} once" if absent is None else f"only these {noun}s, once each"
            raise InputError(
                f"`{name}` must name {rule}: {listed(labels)}. It names {listed(unknown or named)}."
                + "".join(nearest(label, labels) for label in unknown[:1])
            )
        else:
            filled, given = np.full(len(labels), absent, float), values.to_numpy()
            filled[[places[label] for label in named]] = _numbers(name, given, named, noun)
            return filled
    return _numbers(name, values, labels, noun)


def _numbers(name: str, values: object, labels: Collection[Hashable], noun: str) -> np.ndarray:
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


def portfolio_weights(name: str, weights: object, assets: pd.Index) -> np.ndarray:
    """A weight for each asset. None is an equal mix, and an asset that is not named has no
    weight."""
    equal = np.full(len(assets), 1 / len(assets))
    return one_for_each(name, equal if weights is None else weights, assets, "asset", absent=0.0)


def tail_level(level: object) -> float:
    level = number("level", level, least=1e-9, below=1)
    if level > 0.5:
        raise InputError(
            f"`level` is the probability of the tail: use {1 - level:.3g}, not {level}."
        )
    return level


def needs_decimals(purpose: str, fitted: bool = True) -> str:
    """Why returns that look like percent are refused."""
    cure = "Divide them by 100 and fit again." if fitted else "Divide by 100."
    return f"The returns look like percent, but {purpose} needs decimals. {cure}"


def same_assets(ours: pd.Index, theirs: pd.Index) -> bool:
    """Whether these are the same assets in the same order. Assets with no names match any others of
    their number."""
    unnamed = isinstance(ours, pd.RangeIndex) or isinstance(theirs, pd.RangeIndex)
    return len(ours) == len(theirs) and (unnamed or ours.equals(theirs))
