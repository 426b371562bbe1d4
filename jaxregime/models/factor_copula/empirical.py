"""The distribution of a sample of residuals, and a density that follows it."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Sorted = Float[Array, " residual"]

# About this many residuals lie beyond each outer knot.
_BEYOND = 8


def quantile(residuals: Sorted, log_odds: Array) -> Array:
    """Each residual has the same probability."""
    rank = (jax.nn.sigmoid(log_odds) * len(residuals)).astype(jnp.int32)
    return residuals[jnp.minimum(rank, len(residuals) - 1)]


def stretched(residuals: Float[Array, " time"]) -> Sorted:
    """As many quantiles of those that are not NaN as there are periods."""
    count, size = (~jnp.isnan(residuals)).sum(), len(residuals)
    rank, rest = jnp.divmod(jnp.arange(size) * (count - 1), size - 1)
    low, high = jnp.sort(residuals)[jnp.stack([rank, jnp.minimum(rank + 1, count - 1)])]
    return low + (high - low) * rest / (size - 1)


def knots(residuals: int) -> int:
    """How many quantiles the density passes through."""
    return max(round(residuals ** (1 / 3)), 4)


def smoothed(residuals: Sorted, z: Array) -> tuple[Array, Array]:
    """The log-odds of a residual below `z`, and the log-density there.

    The empirical distribution has no density. This one has log-odds that are linear between a few
    of the sample's quantiles, and that run straight on beyond them, which gives exponential tails.
    """
    size, count = len(residuals), knots(len(residuals))
    end = math.log(max(size / _BEYOND, 3))
    levels = jnp.linspace(-end, end, count, dtype=residuals.dtype)
    ranks = jnp.arange(size, dtype=residuals.dtype)
    points = jnp.interp(jax.nn.sigmoid(levels) * size - 0.5, ranks, residuals)
    slopes = jnp.diff(levels) / jnp.maximum(jnp.diff(points), 1e-6)
    piece = (z[..., None] >= points[1:-1]).sum(-1)
    log_odds = levels[piece] + slopes[piece] * (z - points[piece])
    logistic = jax.nn.log_sigmoid(log_odds) + jax.nn.log_sigmoid(-log_odds)
    return log_odds, logistic + jnp.log(slopes[piece])
