"""From the runs of a search to its distinct optima."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxregime.fitting.specification import Optimum
from jaxregime.inference.em import Solution
from jaxregime.numerics.status import Status

_SAME_OPTIMUM = 0.02


def optimum(model: Any, x: np.ndarray, status: Any, objective: Any) -> Optimum:
    model = jax.device_get(model)
    log_likelihood = float(np.asarray(model.filter(x).log_likelihoods).sum())
    return Optimum(model, log_likelihood, float(objective), 1, bool(status == Status.CONVERGED))


def distinct_optima(
    runs: Solution[Any], usable: Any, to_model: Callable[[Any], Any], x: np.ndarray
) -> tuple[Optimum, ...]:
    """Of the `usable` runs, which come best first. `to_model` finishes one run's `model`."""
    optima: list[Optimum] = []
    for lane in np.flatnonzero(usable):
        run = jax.tree.map(lambda leaf, lane=lane: leaf[lane], runs)
        if optima and optima[-1].objective - run.objective < _SAME_OPTIMUM:
            optima[-1] = dataclasses.replace(optima[-1], starts=optima[-1].starts + 1)
        else:
            optima.append(optimum(to_model(run.model), x, run.status, run.objective))
    return tuple(optima)
