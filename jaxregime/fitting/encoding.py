"""Results as JSON plus named arrays, and back. `docs/saving.md` describes the format."""

import dataclasses
import datetime
import importlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxregime.errors import InputError
from jaxregime.numerics.status import Status

# Saved files hold these names and the names of the fields, so neither may ever change. A class may
# move to another module, and may gain a field that has a default.
SAVEABLE = {
    "Backtest": "backtesting.result",
    "BacktestRun": "backtesting.run",
    "DCC": "models.dcc.model",
    "DCCSpecification": "fitting.dcc",
    "Estimate": "fitting.specification",
    "FactorCopula": "models.factor_copula.model",
    "FactorCopulaSpecification": "fitting.factor_copula",
    "FactorSV": "models.factor_sv.model",
    "FactorSVSpecification": "fitting.factor_sv",
    "Fit": "fitting.fit",
    "GARJI": "models.garji.model",
    "GARJISpecification": "fitting.garji",
    "GJR": "models.gjr.model",
    "GJRSpecification": "fitting.gjr",
    "JumpHMM": "models.jump_hmm.model",
    "JumpHMMSpecification": "fitting.jump_hmm",
    "LocalJumps": "models.jump_hmm.local_jumps",
    "MMSG": "models.mmsg.model",
    "MMSGSpecification": "fitting.mmsg",
    "MSVSIJ": "models.msvsij.model",
    "MSVSIJSpecification": "fitting.msvsij",
    "Optimum": "fitting.specification",
    "Policy": "fitting.policy",
    "Posterior": "fitting.posterior",
    "PosteriorByAsset": "fitting.posterior_by_asset",
    "SVCJ": "models.svcj.model",
    "SVCJSpecification": "fitting.svcj",
    "Sampling": "fitting.sampling",
}


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """A JSON value for `value`. Its arrays are added to `arrays`, and referred to by name."""

    def each(items: Any) -> list[Any]:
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
            return {
                "table": each(
                    [value.to_numpy(), value.index, value.columns, value.attrs.get("notes")]
                )
            }
        case pd.Series():
            numeric = value.dtype.kind in "biuf"
            values = value.to_numpy() if numeric else value.tolist()
            return {"series": each([values, value.index, value.name])}
        case pd.Index():
            return {
                "index": _index_kind(value),
                "parts": each([*_index_parts(value), list(value.names)]),
            }
        case _ if type(value).__name__ in SAVEABLE:
            saved = [f.name for f in dataclasses.fields(value) if f.metadata.get("saved", True)]
            fields = {name: encode(getattr(value, name), arrays) for name in saved}
            return {"class": type(value).__name__, "fields": fields}
    raise InputError(
        f"Cannot save {value!r}, of type {type(value).__name__}. Use text or numbers as labels."
    )


def decode(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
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
            return _rebuild(name, {key: decode(item, arrays) for key, item in fields.items()})
        case dict():
            raise ValueError(f"unknown entry {sorted(value)}")
    return value


def _index_kind(index: pd.Index) -> str:
    name = type(index).__name__
    return name if name in _INDEXES else "Index"


def _index_parts(index: pd.Index) -> list[Any]:
    match index:
        case pd.RangeIndex():
            return [index.start, index.stop, index.step]
        case pd.DatetimeIndex():
            zone = None if index.tz is None else str(index.tz)
            return [(index.tz_convert(None) if zone else index).to_numpy(), zone]
        case pd.PeriodIndex():
            return [index.asi8, index.freqstr]
    return [index.tolist()]


_INDEXES = {
    "RangeIndex": pd.RangeIndex,
    "DatetimeIndex": lambda dates, zone: (
        pd.DatetimeIndex(dates, tz="UTC").tz_convert(zone) if zone else pd.DatetimeIndex(dates)
    ),
    "PeriodIndex": lambda ordinals, rule: pd.PeriodIndex.from_ordinals(ordinals, freq=rule),
    "MultiIndex": pd.MultiIndex.from_tuples,
    "Index": pd.Index,
}


def _rebuild(name: str, fields: dict[str, Any]) -> Any:
    """Set the fields directly: a constructor would round float64 to the caller's precision."""
    newer = InputError(f"The file holds a {name} from a newer jaxregime. Upgrade jaxregime.")
    if name not in SAVEABLE:
        raise newer
    kind = getattr(importlib.import_module(f"jaxregime.{SAVEABLE[name]}"), name)
    result = object.__new__(kind)
    for field in dataclasses.fields(kind):
        value = fields.pop(field.name, field.default)
        if value is dataclasses.MISSING:
            raise ValueError(f"{name} has no {field.name}")
        object.__setattr__(result, field.name, value)
    if fields:
        raise newer
    return result
