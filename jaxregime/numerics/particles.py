"""A particle filter and simulated forecasts, for any process with a hidden state.

A state is a pytree with the particles along the last axis of every leaf.
"""

import math
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.numerics.elliptical import EllipticalMixture

Weights = Float[Array, " particle"]

PATHS = 2**15
"""Of a simulated forecast."""
DRAW_PRECISION = jnp.float32
"""Random bits are most of a step's cost, and 24 a draw are plenty."""


class Hidden(Protocol):
    """A state settles the law of one period's row."""

    def _weigh(self, states: Any, row: Array) -> tuple[Weights, Any]:
        """log p(row | state), and a pytree of whatever else is to be averaged, by particle."""
        ...

    def _move(self, key: PRNGKeyArray, states: Any, row: Array) -> tuple[Any, Weights]:
        """The next states given the row, and the log of their true over their proposed density."""
        ...

    def _advance(self, key: PRNGKeyArray, states: Any) -> tuple[Any, Array, Array]:
        """The next states with no row given, and the mean (n, particle) and covariance
        (n, n, particle) of the row, which is normal given the draws that were made."""
        ...


class Cloud(NamedTuple):
    states: Any
    log_weights: Weights


class Filtered(NamedTuple):
    log_likelihoods: Float[Array, " time"]
    """Their sum is the log of an unbiased estimate of the likelihood."""
    averages: Any
    """By period, given the rows up to and including it."""
    effective_particles: Float[Array, " time"]
    following: Cloud
    """For the period after the last."""


def run_filter(process: Hidden, key: PRNGKeyArray, states: Any, rows: Array) -> Filtered:
    """Weigh, resample, then move. A period's draws do not depend on how many rows follow it."""
    count = jax.tree.leaves(states)[0].shape[-1]

    def step(cloud: Cloud, period: tuple[Array, Array]) -> tuple[Cloud, tuple[Array, Any, Array]]:
        row, index = period
        resample_key, move_key = jax.random.split(jax.random.fold_in(key, index))
        log_densities, features = process._weigh(cloud.states, row)
        log_weights = cloud.log_weights + log_densities
        weights = jax.nn.softmax(log_weights)
        averages = jax.tree.map(lambda feature: (feature * weights).sum(-1), features)
        chosen = resample(resample_key, Cloud(cloud.states, log_weights), count)
        log_likelihood = logsumexp(log_weights) - math.log(count)
        following = Cloud(*process._move(move_key, chosen, row))
        return following, (log_likelihood, averages, 1 / (weights**2).sum())

    first = Cloud(states, jnp.zeros(count, rows.dtype))
    following, history = jax.lax.scan(step, first, (rows, jnp.arange(len(rows))))
    return Filtered(*history, following)


def resample(key: PRNGKeyArray, cloud: Cloud, count: int) -> Any:
    """`count` states of equal weight, by systematic resampling in linear time."""
    total = jnp.cumsum(jax.nn.softmax(cloud.log_weights))
    ends = jnp.floor(total[:-1] * count + jax.random.uniform(key, dtype=total.dtype)).astype(int)
    chosen = jnp.cumsum(jnp.zeros(count, jnp.int32).at[ends].add(1, mode="drop"))
    return jax.tree.map(lambda leaf: leaf[..., chosen], cloud.states)


def or_fixed(key: PRNGKeyArray | None) -> PRNGKeyArray:
    """A fixed key makes a result a function of the data alone."""
    return jax.random.key(0) if key is None else key


def forecast_keys(key: PRNGKeyArray | None) -> tuple[PRNGKeyArray, PRNGKeyArray]:
    """The filter's own key, so that a forecast starts from the same particles, and one for what
    follows. No filter splits its key this far."""
    own = or_fixed(key)
    return own, jax.random.fold_in(own, 2**20)


def simulated_law(
    process: Hidden,
    cloud: Cloud,
    horizon: int,
    cumulative: bool,
    paths: int = PATHS,
    key: PRNGKeyArray | None = None,
) -> EllipticalMixture:
    """Of the sum of the next `horizon` rows, or else of the last: one normal for each path."""
    first_key, path_key = jax.random.split(or_fixed(key))

    def step(carry: tuple[Any, Array, Array], key: PRNGKeyArray) -> tuple[Any, None]:
        states, mean, cov = process._advance(key, carry[0])
        return (states, mean + cumulative * carry[1], cov + cumulative * carry[2]), None

    states = resample(first_key, cloud, paths)
    zeros = map(jnp.zeros_like, jax.eval_shape(lambda: process._advance(path_key, states))[1:])
    _, mean, cov = jax.lax.scan(step, (states, *zeros), jax.random.split(path_key, horizon))[0]
    return EllipticalMixture(jnp.full(paths, 1 / paths, mean.dtype), mean.T, cov.T)
