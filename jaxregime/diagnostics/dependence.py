"""How assets move together in the tails, averaged over pairs.

These are pure JAX functions of one sample. If it has gaps, call them through `on_shared_rows`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxregime.numerics.linalg import einsum, mean_off_diagonal


@jax.jit
def exceedance_correlation(
    x: Float[Array, "time asset"], thresholds: Float[Array, " threshold"], min_count: int
) -> Float[Array, " threshold"]:
    """The correlation in the periods where both standardised returns are beyond a threshold.

    That is below a negative one, −0.0 included, and above any other. The result is NaN if some
    pair has fewer than `min_count` such periods.
    """
    z = (x - jnp.nanmean(x, 0)) / jnp.nanstd(x, 0, ddof=1)

    def at(threshold: Array) -> Array:
        beyond = jnp.where(jnp.signbit(threshold), z < threshold, z > threshold)
        excess, beyond = jnp.where(beyond, z - threshold, 0), beyond.astype(z.dtype)
        count, sums = _cross(beyond, beyond), _cross(excess, beyond)
        spread = count * _cross(excess**2, beyond) - sums**2
        correlation = (count * _cross(excess, excess) - sums * sums.T) / jnp.sqrt(spread * spread.T)
        return mean_off_diagonal(jnp.where(count < min_count, jnp.nan, correlation))

    return jax.lax.map(at, thresholds)


@jax.jit
def quantile_dependence(
    x: Float[Array, "time asset"], quantiles: Float[Array, " quantile"]
) -> Float[Array, " quantile"]:
    """P(one return is in its tail | the other is), in the lower tail up to the median and the
    upper tail beyond it (Solnik and Watewai, appendix E)."""
    present = ~jnp.isnan(x)
    ordered, shared = jnp.sort(x, axis=0), _cross(present.astype(x.dtype), present.astype(x.dtype))

    def at(quantile: Array) -> Array:
        # The empirical distribution function is at most q below the next order statistic.
        rank = jnp.floor(quantile * present.sum(0) * (1 + 4 * jnp.finfo(x.dtype).eps)).astype(int)
        cut = jnp.take_along_axis(ordered, rank[None], axis=0)
        tail = jnp.where(quantile <= 0.5, x < cut, x >= cut).astype(x.dtype)
        share = jnp.minimum(quantile, 1 - quantile)
        return mean_off_diagonal(_cross(tail, tail) / (share * shared))

    return jax.lax.map(at, quantiles)


def on_shared_rows(measure: Callable[[Array], Array], x: Float[Array, "time asset"]) -> Array:
    """The mean over pairs of `measure`, each pair ranked and scaled on the rows that both have.

    Otherwise a market that starts late would have its tails set by another era than its partner's.
    """

    def of_pair(pair: Array) -> Array:
        both = jnp.asarray(x)[:, pair]
        return measure(jnp.where(jnp.isnan(both).any(1, keepdims=True), jnp.nan, both))

    return jax.lax.map(of_pair, np.transpose(np.triu_indices(x.shape[1], 1))).mean(0)


def _cross(a: Array, b: Array) -> Array:
    return einsum("ti,tj->ij", a, b)
