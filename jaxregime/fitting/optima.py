"""From the runs of a search to its distinct optima."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxregime.fitting.specification import Optimum
from jaxregime.inference.em import Solution
from jaxregime.inference.lanes import pick
from jaxregime.numerics.status import Status

_SAME_OPTIMUM = 0.02


def optimum(model: Any, x: np.ndarray, status: Any, objective: Any) -> Optimum:
    model = jax.device_get(model)
    return scored(model, np.asarray(model.filter(x).log_likelihoods).sum(), status, objective)


def scored(model: Any, log_likelihood: Any, status: Any, objective: Any) -> Optimum:
    converged = int(status) == Status.CONVERGED
    return Optimum(model, float(log_likelihood), float(objective), 1, converged)


def distinct_optima(
    runs: Solution[Any], usable: Any, to_model: Callable[[Any], Any], x: np.ndarray
) -> tuple[Optimum, ...]:
    """Of the `usable` runs, which come best first. `to_model` finishes one run's `model`."""

    def finish(lane: int) -> Optimum:
        run = pick(runs, lane)
        return optimum(to_model(run.model), x, run.status, run.objective)

    return merge_runs(runs, usable, finish)


def merge_runs(
    runs: Solution[Any], usable: Any, finish: Callable[[int], Optimum]
) -> tuple[Optimum, ...]:
    """The same, where `finish` gives the optimum of the run with a given number."""
    optima: list[Optimum] = []
    for lane in np.flatnonzero(usable).tolist():
        if optima and optima[-1].objective - runs.objective[lane] < _SAME_OPTIMUM:
            optima[-1] = dataclasses.replace(optima[-1], starts=optima[-1].starts + 1)
        else:
            optima.append(finish(lane))
    return tuple(optima)
