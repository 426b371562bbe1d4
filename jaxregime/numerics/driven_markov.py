"""A hidden chain with many states, whose transition matrix changes from period to period.

A period's matrix is a weighted sum of a few neighbours in a table. Its weights, by origin, also
hold the emission, so that they sum to the density of the period's data.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxregime.numerics.linalg import einsum

ByState = Float[Array, "time state"]
ByTerm = Float[Array, "time term state"]


class Chain(NamedTuple):
    initial: Float[Array, " state"]
    table: Float[Array, "entry state state"]
    """Each is a transition matrix."""
    first_entries: Int[Array, " time"]
    weights: ByTerm

    def entries(self, first: Int[Array, ""]) -> Float[Array, "term state state"]:
        return jax.lax.dynamic_slice_in_dim(self.table, first, self.weights.shape[1])


class Smoothed(NamedTuple):
    predicted: ByState
    log_likelihoods: Float[Array, " time"]
    future: ByState
    """Proportional to the density of all later data, given the next state."""
    slopes: ByTerm
    """Of the log-likelihood in the weights. Times the weights, they are smoothed probabilities."""
    scaled: ByTerm
    """Times the table and `future`, the smoothed probabilities of each move."""
    initial_slopes: Float[Array, " state"]


def predict(chain: Chain) -> tuple[ByState, Float[Array, " state"]]:
    """The probabilities of each period's state given the periods before it, and of the next."""
    table = jnp.asarray(chain.table)

    def step(probs: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        # Entry by entry, the sum reads the table in place. A slice of several would be copied.
        moves = sum(w[:, None] * table[period[0] + k] for k, w in enumerate(period[1]))
        following = einsum("i,ij->j", probs, moves)
        return following / following.sum(), probs

    following, predicted = jax.lax.scan(step, chain.initial, (chain.first_entries, chain.weights))
    return predicted, following


def log_likelihoods(chain: Chain, predicted: ByState) -> Float[Array, " time"]:
    return jnp.log(einsum("tki,ti->t", chain.weights, predicted))


def smooth(chain: Chain) -> Smoothed:
    def step(future: Array, period: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        ahead = einsum("kij,j->ki", chain.entries(period[0]), future)
        earlier = sum(period[1] * ahead, jnp.zeros_like(future))
        return earlier / earlier.sum(), (future, ahead)

    periods = chain.first_entries, chain.weights
    first, (future, ahead) = jax.lax.scan(step, jnp.ones_like(chain.initial), periods, reverse=True)
    predicted = predict(chain)[0]
    total = (chain.weights * ahead * predicted[:, None]).sum((1, 2), keepdims=True)
    share = predicted[:, None] / total
    return Smoothed(
        predicted,
        log_likelihoods(chain, predicted),
        future,
        share * ahead,
        share * chain.weights,
        first / (first * chain.initial).sum(),
    )


@jax.custom_jvp
def log_likelihood(chain: Chain) -> Float[Array, ""]:
    """Its gradient comes from the smoother, so no period's matrix is ever stored."""
    return log_likelihoods(chain, predict(chain)[0]).sum()


@log_likelihood.defjvp
def _log_likelihood_jvp(primals: tuple[Chain], tangents: tuple[Chain]) -> tuple[Array, Array]:
    (chain,), (change,) = primals, tangents
    found = smooth(chain)

    def add(total: Array, period: tuple[Array, Array, Array]) -> tuple[Array, None]:
        first, scaled, future = period
        entries = chain._replace(table=total).entries(first) + scaled[..., None] * future
        return jax.lax.dynamic_update_slice_in_dim(total, entries, first, 0), None

    periods = chain.first_entries, found.scaled, found.future
    table_slopes = jax.lax.scan(add, jnp.zeros_like(chain.table), periods)[0]
    moved = (found.initial_slopes * change.initial).sum() + (found.slopes * change.weights).sum()
    return found.log_likelihoods.sum(), moved + (table_slopes * change.table).sum()
