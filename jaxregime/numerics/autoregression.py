"""What an autoregression says of the periods ahead."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics.recurrence import push


def continue_path(
    weights: Float[Array, "lag *batch"],
    lags: Float[Array, "lag *batch"],
    drive: Float[Array, "time *batch"],
) -> Float[Array, "time *batch"]:
    """y[t] = drive[t] + Σₗ weights[l − 1] · y[t − l], from the last values `lags`, newest first."""

    def step(lags: Array, value: Array) -> tuple[Array, Array]:
        value += (weights * lags).sum(0)
        return push(lags, value), value

    return jax.lax.scan(step, lags, drive)[1]


def shock_loadings(
    weights: Float[Array, "lag *batch"], horizon: int, cumulative: bool
) -> Float[Array, "time *batch"]:
    """How much each period's shock adds to the last value of the horizon, or to their sum."""
    impulse = jnp.zeros((horizon, *weights.shape[1:]), weights.dtype).at[0].set(1)
    response = continue_path(weights, jnp.zeros_like(weights), impulse)
    return jnp.where(cumulative, jnp.cumsum(response, axis=0), response)[::-1]


def over_horizon(path: Float[Array, "time *batch"], cumulative: bool) -> Float[Array, "*batch"]:
    """The sum of the path, or else its last value."""
    return jnp.where(cumulative, path.sum(0), path[-1])
