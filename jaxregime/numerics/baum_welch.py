"""The chain's part of an EM step, on scaled probabilities rather than logarithms.

This is several times faster than `markov`. It is exact as long as no initial or transition
probability is zero, which `positive_probabilities` ensures.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics import time_parallel
from jaxregime.numerics.linalg import einsum


class Expectations(NamedTuple):
    log_likelihood: Float[Array, ""]
    smoothed: Float[Array, "regime time"]
    moves: Float[Array, "regime regime"]
    """The expected number of moves from each regime to each."""


def positive_probabilities(weights: Float[Array, "*batch n"]) -> Float[Array, "*batch n"]:
    """Normalise the last axis, with a floor far below rounding error."""
    weights = jnp.maximum(weights, jnp.finfo(weights.dtype).tiny ** 0.5)
    return jnp.maximum(weights / weights.sum(-1, keepdims=True), jnp.finfo(weights.dtype).eps ** 2)


def expectations(
    initial: Float[Array, " regime"],
    transition: Float[Array, "regime regime"],
    log_emissions: Float[Array, "regime time"],
) -> Expectations:
    shift = log_emissions.max(0)
    emissions = jnp.exp(log_emissions - shift)

    matrices = jnp.stack([transition, transition.T], axis=-1)
    starts = jnp.stack([initial, jnp.ones_like(initial)], axis=-1)

    # The forward and backward sweeps share one loop, where each hides the other's latency.
    def step(prior: Array, emission: Array) -> tuple[Array, Array]:
        joint = prior * emission
        return (joint[:, None] * matrices).sum(0) / joint.sum(0), prior

    def both_ways(series: Array) -> Array:
        return jnp.stack([series.T, series.T[::-1]], axis=-1)

    if time_parallel.suits(len(initial)):
        sweeps = jax.vmap(time_parallel.log_messages, -1, -1)
        messages = sweeps(jnp.log(starts), jnp.log(matrices), both_ways(log_emissions))
        priors = jax.nn.softmax(messages, axis=1)
    else:
        priors = jax.lax.scan(step, starts, both_ways(emissions))[1]
    predicted, evidence = priors[..., 0].T, emissions * priors[::-1, :, 1].T
    evidence /= (predicted * evidence).sum(0, keepdims=True)
    joint = predicted * emissions
    likelihoods = joint.sum(0)
    filtered = joint / likelihoods[None]
    moves = transition * einsum("it,jt->ij", filtered[:, :-1], evidence[:, 1:])
    return Expectations((jnp.log(likelihoods) + shift).sum(), predicted * evidence, moves)
