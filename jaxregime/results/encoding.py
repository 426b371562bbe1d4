"""Results as JSON plus named arrays, and back. `docs/saving.md` describes the format."""

import dataclasses
import datetime
import importlib
import re
from collections.abc import Iterable, Mapping

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.catalog import CATALOG
from jaxregime.errors import InputError
from jaxregime.numerics.module import SAVEABLE, Saveable
from jaxregime.numerics.status import Status
from jaxregime.results import migration


def encode(value: object, arrays: dict[str, np.ndarray]) -> object:
    """A JSON value for `value`. Its arrays are added to `arrays`, and referred to by name."""

    def each(items: Iterable[object]) -> list[object]:
        return [encode(item, arrays) for item in items]

    match value:
        case Status():
            return {"status": value.name}
        case np.bool_() | np.number():
            return value.item()
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray() | jax.Array():
            arrays[name := f"array{len(arrays)}"] = np.asarray(value)
            return {"array": name}
        case list():
            return each(value)
        case tuple():
            return {"tuple": each(value)}
        case dict():
            return {"dict": each(map(list, value.items()))}
        case datetime.datetime():
            return {"timestamp": value.isoformat()}
        case pd.DataFrame():
            parts = value.to_numpy(), value.index, value.columns, value.attrs.get("notes")
            return {"table": each(parts)}
        case pd.Series():
            numeric = value.dtype.kind in "biuf"
            values = value.to_numpy() if numeric else value.tolist()
            return {"series": each([values, value.index, value.name])}
        case pd.Index():
            kind = type(value).__name__ if type(value).__name__ in _INDEXES else "Index"
            return {"index": kind, "parts": each([*_index_parts(value), list(value.names)])}
        case Saveable() if dataclasses.is_dataclass(value):
            fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
            fields = {name: encode(x, arrays) for name, x in value._to_save(fields).items()}
            return {"class": value._saved_name(), "fields": fields}
    raise InputError(
        f"Cannot save {value!r}, of type {type(value).__name__}. Use text or numbers as labels."
    )


def decode(value: object, arrays: Mapping[str, np.ndarray]) -> PyTree:
    match value:
        case list():
            return [decode(item, arrays) for item in value]
        case {"status": name}:
            return Status[name]
        case {"array": name}:
            return arrays[name]
        case {"tuple": items}:
            return tuple(decode(items, arrays))
        case {"dict": pairs}:
            return dict(decode(pairs, arrays))
        case {"timestamp": text}:
            return pd.Timestamp(text)
        case {"table": parts}:
            values, index, columns, notes = decode(parts, arrays)
            table = pd.DataFrame(values, index, columns)
            table.attrs = {} if notes is None else {"notes": notes}
            return table
        case {"series": parts}:
            values, index, name = decode(parts, arrays)
            return pd.Series(values, index, name=name)
        case {"index": kind, "parts": parts}:
            *parts, names = decode(parts, arrays)
            return _INDEXES[kind](*parts).set_names(names)
        case {"class": name, "fields": fields}:
            kind = None if migration.is_retired(name) else _class(name)
            fields = {key: decode(item, arrays) for key, item in fields.items()}
            return migration.Saved(name, fields) if kind is None else _rebuild(kind, fields)
        case dict():
            raise ValueError(f"unknown entry {sorted(value)}")
    return value


def _index_parts(index: pd.Index) -> list[object]:
    match index:
        case pd.RangeIndex():
            return [index.start, index.stop, index.step]
        case pd.DatetimeIndex():
            zone = None if index.tz is None else _zone_name(index)
            return [(index.tz_convert(None) if zone else index).to_numpy(), zone]
        case pd.PeriodIndex():
            return [index.asi8, index.freqstr]
    return [index.tolist()]


def _zone_name(index: pd.DatetimeIndex) -> str:
    """One that gives the same local times. A zone that has none is kept as its last offset."""
    name = str(index.tz)
    if index.tz_convert(_zone(name)).tz_localize(None).equals(index.tz_localize(None)):
        return name
    return str(datetime.timezone(index[-1:].item().utcoffset()))


def _zone(name: str) -> str | datetime.tzinfo:
    """From `str` of any kind of time zone. One that cannot be told is UTC, which keeps instants."""
    if file := re.fullmatch(r"tzfile\('(?:.*zoneinfo[/\\]+)?(.*)'\)", name):
        name = file[1]
    if offset := re.fullmatch(r"tzoffset\(.*, (-?[\d.]+)\)", name):
        return datetime.timezone(datetime.timedelta(seconds=float(offset[1])))
    try:
        return pd.Timestamp(0, tz=name).tzinfo or "UTC"
    except (KeyError, ValueError, OSError):
        hours = _ABBREVIATIONS.get(name, 0)
        return datetime.timezone(datetime.timedelta(hours=hours), *[name] * bool(hours))


_ABBREVIATIONS = {
    "EDT": -4,
    "CDT": -5,
    "MDT": -6,
    "PDT": -7,
    "PST": -8,
    "BST": 1,
    "CEST": 2,
    "JST": 9,
}
_INDEXES = {
    "RangeIndex": pd.RangeIndex,
    "DatetimeIndex": lambda dates, zone: (
        pd.DatetimeIndex(dates, tz="UTC").tz_convert(_zone(zone))
        if zone
        else pd.DatetimeIndex(dates)
    ),
    "PeriodIndex": lambda ordinals, rule: pd.PeriodIndex.from_ordinals(ordinals, freq=rule),
    "MultiIndex": pd.MultiIndex.from_tuples,
    "Index": lambda labels: pd.Index(labels, tupleize_cols=False),
}


def _class(name: str) -> type[Saveable]:
    """Import what defines it: an estimator of the catalog, or a public class. That brings any
    private classes of its fields."""
    estimators = {f"{entry.estimator}Estimator": entry for entry in CATALOG.values()}
    if name in estimators:
        return estimators[name].kind
    if name == "DrivenEstimator":
        importlib.import_module("jaxregime.estimators.driven")
    if name in (package := importlib.import_module("jaxregime")).__all__:
        getattr(package, name)
    if name.startswith("own ") and name not in SAVEABLE:
        raise InputError(
            f"The file holds a {name.removeprefix('own ')}, which is not one of jaxregime's "
            "classes. Import the module that defines it, and load the file again."
        )
    if name not in SAVEABLE:
        raise _newer(name)
    return SAVEABLE[name]


def _newer(name: str) -> InputError:
    return InputError(f"The file holds a {name} from a newer jaxregime. Upgrade jaxregime.")


def _rebuild(kind: PyTree, fields: dict[str, PyTree]) -> Saveable:
    """Set the fields directly: a constructor would round float64 to the caller's precision."""
    if isinstance(old := fields.get("specification"), migration.Saved):
        posterior = fields if "divergent" in fields else None
        fields["specification"] = migration.estimator(old, fields["returns"].columns, posterior)
        fields.pop("_tuning", None)
    result = object.__new__(kind)
    for field in dataclasses.fields(kind):
        value = fields.pop(field.name, field.default)
        if value is dataclasses.MISSING:
            raise ValueError(f"{kind.__name__} has no {field.name}")
        if isinstance(value, migration.Saved):
            value = _rebuild(_class(value.name), value.fields)
        object.__setattr__(result, field.name, value)
    if fields:
        raise _newer(kind.__name__)
    return result
