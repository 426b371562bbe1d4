"""The models of a race: by name, already fitted, or as functions."""

import functools
import importlib
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxregime.data.remarks import quoted
from jaxregime.errors import InputError
from jaxregime.fitting.compare import Result
from jaxregime.fitting.garch import check_complete

DEFAULT_MODELS = ("jump-hmm", "ccc", "adcc", "factor-copula", "factor-sv")

# Each name's module in `fitting`, the arguments of its `fit_*`, and whether that takes a seed.
NAMED: dict[str, tuple[str, dict[str, Any], bool]] = {
    "jump-hmm": ("jump_hmm", {}, True),
    "hmm": ("jump_hmm", {"jumps": False}, True),
    "jumps": ("jump_hmm", {"regimes": 1}, True),
    "ccc": ("dcc", {"orders": (0, 0, 0)}, False),
    "dcc": ("dcc", {}, False),
    "adcc": ("dcc", {"orders": (1, 1, 1)}, False),
    "factor-copula": ("factor_copula", {}, True),
    "factor-copula-equal": ("factor_copula", {"loadings": "equal"}, True),
    "factor-sv": ("factor_sv", {}, True),
}
_NO_GAPS = ("dcc", "factor_copula")


def entrants(models: Any, returns: pd.DataFrame, seed: int) -> dict[Hashable, Callable[[], Result]]:
    """For each label, a function that gives its fit. All that can be is checked before any runs."""
    models = [models] if isinstance(models, str) else models
    if isinstance(models, list | tuple) and all(isinstance(name, str) for name in models):
        models = {name: name for name in models}
    if not isinstance(models, Mapping) or not models:
        raise InputError(
            '`models` must be names, as in ["jump-hmm", "ccc"], or a dict from a label to a fit.'
        )
    if "data" in models:
        raise InputError('The label "data" is kept for the returns. Give that model another.')
    return {label: _fitter(label, model, returns, seed) for label, model in models.items()}


def _fitter(label: Hashable, model: Any, returns: pd.DataFrame, seed: int) -> Callable[[], Result]:
    if isinstance(model, str):
        if model not in NAMED:
            raise InputError(f"There is no model {quoted(model)}. Choose from {', '.join(NAMED)}.")
        module, settings, seeded = NAMED[model]
        if module in _NO_GAPS:
            check_complete(f"The model {quoted(model)}", returns)
        function = getattr(importlib.import_module(f"jaxregime.fitting.{module}"), f"fit_{module}")
        return functools.partial(function, returns, **settings, **{"seed": seed} if seeded else {})
    if callable(model):
        return lambda: _checked(label, model(returns), returns)
    result = _checked(label, model, returns)
    return lambda: result


def _checked(label: Hashable, result: Any, returns: pd.DataFrame) -> Result:
    if not isinstance(result, Result):
        raise InputError(
            f"{quoted(label)} is of type {type(result).__name__}. Pass a model's name, its fit or "
            "posterior, or a function from the returns to one."
        )
    # A posterior's sample has gaps where the returns have runs of zeros.
    seen, x = np.nan_to_num(result.sample), np.nan_to_num(returns)
    if seen.shape != x.shape or not np.allclose(seen, x, 1e-6, 0):
        raise InputError(
            f"{quoted(label)} was fitted to other returns than the race's. Use the same rows, "
            "columns and units."
        )
    return result
