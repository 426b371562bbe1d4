"""A posterior's results by date, as arrays: averages over draws of each model's own."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxregime.fitting.forecast_laws import has_particles
from jaxregime.fitting.precision import in_float64
from jaxregime.inference.lanes import on_every_core

ByName = dict[str, np.ndarray]

_JUMP_NAMES = {"probability": "jump_probability", "expected_size": "jump_size"}


@in_float64
def smoothed(models: Sequence[Any], x: np.ndarray) -> ByName:
    """For models whose hidden state takes finitely many values."""
    # Each draw takes the state at its own pair of ranks on every date, so that bands stay smooth.
    ranks = (np.random.default_rng(0).permutation(len(models)) + 0.5) / (2 * len(models))

    def one(index: int) -> tuple[ByName, np.ndarray]:
        model = models[index]
        found = jax.device_get(model.smooth(x))
        std, results = _std_by_state(model, found), _jumps(model, found, "smoothed", x)
        order, rank = std.argsort(axis=0), np.array([ranks[index], 1 - ranks[index]])
        passed = found.probs[:, order[:-1]].cumsum(1) < rank[:, None, None, None]
        drawn = np.take_along_axis(np.sort(std, axis=0)[None], passed.sum(2), axis=1)
        regimes = {"regimes": found.probs} if hasattr(model, "regimes") else {}
        return results | regimes | {"volatility": found.probs @ std}, drawn.astype(np.float32)

    results, drawn = zip(*_each(one, len(models)), strict=True)
    return _mean(results) | {"volatility_draws": np.concatenate(drawn)}


@in_float64
def filtered(models: Sequence[Any], x: np.ndarray) -> ByName:
    def one(index: int) -> ByName:
        model = models[index]
        # A particle filter's errors average out only if each draw has its own random numbers.
        key = {"key": jax.random.key(index)} if has_particles(model) else {}
        found = jax.device_get(model.filter(x, **key))
        results = _jumps(model, found, "filtered", x) | {"log_likelihoods": found.log_likelihoods}
        if hasattr(model, "regimes"):
            volatility = found.probs @ _std_by_state(model, found)
            return results | {"regimes": found.probs, "volatility": volatility}
        return results | {"volatility": found.volatility}

    each = _each(one, len(models))
    log_densities = np.logaddexp.reduce([results["log_likelihoods"] for results in each])
    return _mean(each) | {"log_likelihoods": log_densities - np.log(len(each))}


def _std_by_state(model: Any, found: Any) -> np.ndarray:
    if hasattr(model, "regimes"):
        return np.asarray(model.regime_moments().std)
    return np.sqrt(found.grid)[:, None]


def _jumps(model: Any, found: Any, view: str, x: np.ndarray) -> ByName:
    if (method := getattr(model, f"{view}_jumps", None)) is None:
        return {}
    jumps = found.jumps if hasattr(found, "jumps") else jax.device_get(method(x))
    by_name: ByName = jumps._asdict()
    return {_JUMP_NAMES.get(name, name): values for name, values in by_name.items()}


def _each(function: Callable[[int], Any], count: int) -> list[Any]:
    """The first call compiles, so the others wait for it."""
    return [function(0), *on_every_core(function, range(1, count))]


def _mean(each: Sequence[ByName]) -> ByName:
    return jax.tree.map(lambda *values: sum(values) / len(values), *each)
