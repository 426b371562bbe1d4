"""From the runs of a search to its distinct optima."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.inference.em import Solution
from jaxregime.inference.lanes import pick
from jaxregime.results.estimate import Optimum

_SAME_OPTIMUM = 0.02


def distinct_optima(
    runs: Solution, usable: np.ndarray, to_model: Callable[[PyTree], PyTree], returns: pd.DataFrame
) -> tuple[Optimum, ...]:
    """The distinct optima of the `usable` runs, which come best first. `to_model` finishes one
    run's `model`."""

    def finish(lane: int) -> Optimum:
        run = pick(runs, lane)
        return Optimum.of(to_model(run.model), returns, run.status, run.objective)

    return merge_runs(runs, usable, finish)


def merge_runs(
    runs: Solution, usable: np.ndarray, finish: Callable[[int], Optimum]
) -> tuple[Optimum, ...]:
    """As `distinct_optima`, where `finish` gives the optimum of the run with a given number."""
    optima: list[Optimum] = []
    for lane in np.flatnonzero(usable).tolist():
        if optima and optima[-1].objective - runs.objective[lane] < _SAME_OPTIMUM:
            optima[-1] = dataclasses.replace(optima[-1], starts=optima[-1].starts + 1)
        else:
            optima.append(finish(lane))
    return tuple(optima)
