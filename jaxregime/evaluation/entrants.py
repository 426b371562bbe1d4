"""The models of a race: by name, as estimators, already fitted, or as functions."""

import functools
from collections.abc import Callable, Hashable, Mapping

import pandas as pd

from jaxregime.data.new_rows import same_returns
from jaxregime.data.remarks import quoted
from jaxregime.errors import InputError
from jaxregime.estimators.base import Estimator
from jaxregime.estimators.by_name import named
from jaxregime.results.result import Result


def entrants(
    models: object, returns: pd.DataFrame, seed: int
) -> dict[Hashable, Callable[[], Result]]:
    """For each label, a function that gives its fit. As much as possible is checked before any
    model is fitted."""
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


def _fitter(
    label: Hashable, model: object, returns: pd.DataFrame, seed: int
) -> Callable[[], Result]:
    if isinstance(model, str):
        model = named(model).with_seed(seed)
    if isinstance(model, Estimator):
        if not model.joint:
            raise InputError(f"{model.name} is a model of one asset, so it has no dependence.")
        model.check(returns)
        return functools.partial(model.fit, returns)
    if callable(model):
        return lambda: _checked(label, model(returns), returns)
    result = _checked(label, model, returns)
    return lambda: result


def _checked(label: Hashable, result: object, returns: pd.DataFrame) -> Result:
    if not isinstance(result, Result):
        raise InputError(
            f"{quoted(label)} is of type {type(result).__name__}. Pass a model's name, its fit or "
            "posterior, or a function from the returns to one."
        )
    # A posterior's sample has gaps where the returns have runs of zeros.
    if not same_returns(result.sample.fillna(0), returns.fillna(0)):
        raise InputError(
            f"{quoted(label)} was fitted to other returns than the race's. Use the same rows, "
            "columns and units."
        )
    return result
