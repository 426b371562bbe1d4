"""Logarithms of probabilities that may be exactly zero."""

import jax.numpy as jnp
from jaxtyping import Array, Float

# Stands in for log 0. Unlike -inf, it keeps differences and gradients finite.
LOG_ZERO = -1e30


def safe_log(probability: Float[Array, "..."]) -> Float[Array, "..."]:
    """The logarithm, with `LOG_ZERO` and a zero gradient at zero. Negative input gives NaN."""
    zero = probability == 0
    return jnp.where(zero, LOG_ZERO, jnp.log(jnp.where(zero, 1, probability)))
