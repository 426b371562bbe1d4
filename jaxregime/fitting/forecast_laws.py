"""A portfolio's law on each date, given the dates before it, by the best means a model offers."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxregime.numerics import particles
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.laws import Law


def is_exact(model: Any) -> bool:
    return hasattr(model, "_portfolio_laws")


def has_particles(model: Any) -> bool:
    return hasattr(model, "particles")


def portfolio_laws(model: Any, x: np.ndarray, weights: np.ndarray, first: int) -> Iterator[Law]:
    """From row `first` on, in stacks along time. Unless they are exact, `first` is at least 1."""
    if is_exact(model):
        yield jax.tree.map(lambda leaf: np.asarray(leaf)[first:], model._portfolio_laws(x, weights))
        return
    for law in (_by_particles if has_particles(model) else _by_window)(model, x, weights, first):
        yield jax.tree.map(lambda leaf: np.asarray(leaf)[None], law)


def _by_window(model: Any, x: np.ndarray, weights: np.ndarray, first: int) -> Iterator[Law]:
    """A window of one length compiles once, where a growing one would compile for every date."""
    for row in range(first, len(x)):
        yield model.forecast(x[row - first : row]).portfolio(jnp.asarray(weights))


def _by_particles(model: Any, x: np.ndarray, weights: np.ndarray, first: int) -> Iterator[Law]:
    process, cloud = _hidden_after(model, x[:first])
    for row in range(first, len(x)):
        law, cloud = _predict_and_observe(process, cloud, weights, x[row], row)
        yield law


@jax.jit
def _hidden_after(model: Any, x: Any) -> tuple[particles.Hidden, particles.Cloud]:
    return model._hidden_after(x)


@jax.jit
def _predict_and_observe(
    process: particles.Hidden, cloud: particles.Cloud, weights: Any, row: Array, seed: Any
) -> tuple[Law, particles.Cloud]:
    law_key, resample_key, move_key = jax.random.split(jax.random.key(seed), 3)
    _, mean, cov = process._advance(law_key, cloud.states)
    law = EllipticalMixture(jax.nn.softmax(cloud.log_weights), mean.T, cov.T).project(weights)
    seen = cloud._replace(log_weights=cloud.log_weights + process._weigh(cloud.states, row)[0])
    chosen = particles.resample(resample_key, seen, len(cloud.log_weights))
    return law, particles.Cloud(*process._move(move_key, chosen, row))
