"""From the flat settings that a grid search varies, to a fitted model."""

import dataclasses

import pandas as pd

from jaxregime.data import arguments
from jaxregime.errors import InputError
from jaxregime.estimators.base import Estimator
from jaxregime.estimators.by_name import named
from jaxregime.numerics.padding import capacity
from jaxregime.results.result import Result


def fitted(model: str | Estimator, returns: pd.DataFrame, **settings: object) -> Result:
    """A setting that is None stays as the model has it. Folds are padded, to share programs."""
    if not isinstance(model, str | Estimator):
        raise InputError(
            f'`model` must be a name such as "regime-dcc", or an estimator, not {model!r}.'
        )
    estimator = named(model) if isinstance(model, str) else model
    given = {name: value for name, value in settings.items() if value is not None}
    if seed := arguments.seed_number(given.pop("seed", 0)):
        estimator = estimator.with_seed(seed)
    for name in given.keys() - {field.name for field in dataclasses.fields(estimator)}:
        raise InputError(f"{estimator.name} has no `{name}`. Leave it as None.")
    return dataclasses.replace(estimator, **given).fit(returns, pad_to=capacity(len(returns)))
