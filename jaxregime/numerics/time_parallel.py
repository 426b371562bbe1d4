"""Recursions over time as prefix products, in log T passes over all periods and not T small steps.

That is more arithmetic, so a CPU is better off without it. A GPU pays for each step that it starts.
"""

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float

from jaxregime.numerics.backend import on_accelerator

# A period costs the cube of the state's size.
_LARGEST_STATE = 8


def suits(state_size: int) -> bool:
    return on_accelerator() and state_size <= _LARGEST_STATE


@jax.jit
def log_messages(
    log_first: Float[Array, " state"],
    log_moves: Float[Array, "state state"],
    log_emissions: Float[Array, "time state"],
) -> Float[Array, "time state"]:
    """The logarithms of m[0] = first and m[t + 1] = (m[t] ∘ emissions[t]) @ moves, each up to a
    constant. A chain's forward and backward sweeps are both of this form."""

    def scaled(matrices: Array) -> Array:
        return matrices - jax.lax.stop_gradient(matrices.max((-2, -1), keepdims=True))

    def multiply(earlier: Array, later: Array) -> Array:
        return scaled(logsumexp(earlier[..., None] + later[:, None], axis=2))

    steps = scaled(log_emissions[:-1, :, None]) + log_moves
    # Every row of the first matrix is the first message, so every row of a product is a message.
    first = jnp.broadcast_to(log_first, (1, *log_moves.shape))
    return jax.lax.associative_scan(multiply, jnp.concatenate([first, steps]))[:, 0]


@jax.jit
def linear_recurrence(
    weights: Float[Array, "lag series"], drive: Float[Array, "series time"]
) -> Float[Array, "series time"]:
    """y[t] = drive[t] + Σₗ weights[l − 1] · y[t − l], from rest."""
    lags, (series, periods) = len(weights), drive.shape
    shift = jnp.broadcast_to(jnp.eye(lags - 1, lags, dtype=drive.dtype), (series, lags - 1, lags))
    companion = jnp.concatenate([weights.T[:, None], shift], axis=1)
    # The matrix is the same in every period, so one power of it serves a whole pass.
    states, reach = jnp.pad(drive[:, None], ((0, 0), (0, lags - 1), (0, 0))), 1
    while reach < periods:
        earlier = jnp.pad(states[..., :-reach], ((0, 0), (0, 0), (reach, 0)))
        states += (companion[..., None] * earlier[:, None]).sum(2)
        companion, reach = (companion[..., None] * companion[:, None]).sum(2), 2 * reach
    return states[:, 0]
