"""A quick, rough fit. It starts the chains and shapes their coordinates, and cannot bias them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxregime.models.factor_sv.factors import BySource, Factors
from jaxregime.numerics.linalg import einsum, invert, restrict
from jaxregime.numerics.recurrence import recur

Anchors = tuple[int, ...]
"""For each factor, the asset that loads 1 on it and 0 on every later factor."""

_ROUNDS = 40
# A local variance weighs a square by this to the power of its distance in time, and is drawn
# toward the overall variance as if by so many more periods.
_DECAY, _PULL = 0.93, 3.0
_LEAST_VARIANCE = 1e-3


class Pilot(NamedTuple):
    loadings: Float[Array, "asset factor"]
    log_variances: BySource
    shocks: BySource
    """The mean of ε, given the returns."""
    shares: BySource
    """The part of ε's variance that the returns reveal."""


def is_free(anchors: Anchors, assets: int) -> Bool[np.ndarray, "asset factor"]:
    """Which loadings are estimated."""
    free = np.ones((assets, len(anchors)), bool)
    for factor, asset in enumerate(anchors):
        free[asset, factor:] = False
    return free


def anchored(anchors: Anchors, free: Float[Array, "asset factor"]) -> Float[Array, "asset factor"]:
    loadings = jnp.where(is_free(anchors, len(free)), free, 0)
    return loadings.at[np.array(anchors), np.arange(len(anchors))].set(1)


@jax.jit(static_argnums=1)
def run_pilot(x: Float[Array, "asset time"], anchors: Anchors, loadings: Array) -> Pilot:
    """EM from `loadings`, for a factor model whose variances are local means of squares."""
    observed, n = ~jnp.isnan(x), len(x)
    x = jnp.where(observed, x - jnp.nanmean(x, 1, keepdims=True), 0)
    free, fixed = is_free(anchors, n), anchored(anchors, jnp.zeros_like(loadings))

    def expect(given: Factors) -> tuple[BySource, BySource, Array]:
        cov = given.factor_cov()
        noise = einsum("if,fgt,ig->it", given.loadings, cov, given.loadings)
        noise = jnp.where(observed, noise, jnp.exp(given.log_variances[:n]))
        return given.means(x), jnp.concatenate([noise, jnp.diagonal(cov).T]), cov

    def improve(_: int, given: Factors) -> Factors:
        means, variances, cov = expect(given)
        weights = observed * jnp.exp(-given.log_variances[:n])
        products = einsum("it,fgt->ifg", weights, cov + means[n:, None] * means[n:])
        pull = einsum("it,ft->if", weights * x, means[n:]) - einsum("ifg,ig->if", products, fixed)
        solved = einsum("ifg,ig->if", invert(restrict(products, free))[0], pull * free)
        squares = jnp.minimum(means**2 + variances, 12 * jnp.exp(given.log_variances))
        return Factors(anchored(anchors, solved), jnp.log(_local_mean(squares)), observed)

    first = jnp.full((n + len(anchors), x.shape[1]), jnp.log(0.4), x.dtype)
    given = jax.lax.fori_loop(0, _ROUNDS, improve, Factors(loadings, first, observed))
    (means, variances, _), precisions = expect(given), jnp.exp(-given.log_variances)
    shares = jnp.maximum(1 - variances * precisions, 0)
    return Pilot(given.loadings, given.log_variances, means * jnp.sqrt(precisions), shares)


def _local_mean(squares: BySource) -> BySource:
    def total(series: Array) -> Array:
        decay = jnp.full((1, 1), _DECAY, series.dtype)
        return recur(decay, series) + recur(decay, series[:, ::-1])[:, ::-1] - series

    pulled = total(squares) + _PULL * squares.mean(1, keepdims=True)
    return jnp.maximum(pulled / (total(jnp.ones_like(squares[:1])) + _PULL), _LEAST_VARIANCE)
