"""Integrals of exp(slope · h − ½ h′ curvature h) over positive h: normal noise plus exponentials."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jax.scipy.special import erfcx, log_ndtr, ndtri
from jaxtyping import Array, Float

from jaxregime.numerics.linalg import cholesky, einsum, invert

_NODES = 512


def log_half_line_integral(slope: Array, curvature: Array) -> Array:
    """In one dimension, elementwise. It stays exact as a positive `curvature` tends to zero."""
    # Past this ratio, the curvature moves the result by less than rounding does.
    curvature = curvature + jnp.finfo(slope.dtype).eps * slope**2
    scale = jax.lax.rsqrt(2 * curvature)
    z = slope * scale
    rising = z > 0
    size = jnp.where(rising, z, -z)
    tail = _erfcx(size)
    body = jnp.where(rising, 2 - jnp.exp(-(z**2)) * tail, tail)
    return jnp.where(rising, z**2, 0) + jnp.log(math.sqrt(math.pi) * scale * body)


@jax.custom_jvp
def _erfcx(x: Array) -> Array:
    return erfcx(x)


@_erfcx.defjvp
def _erfcx_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The textbook slope cancels to noise far out, where its asymptotic series takes over."""
    x, value = primals[0], _erfcx(primals[0])
    far = x > jnp.finfo(x.dtype).eps ** -0.1
    u = 1 / (2 * jnp.where(far, x, 1) ** 2)
    series = -u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u))) * 2 / math.sqrt(math.pi)
    return value, tangents[0] * jnp.where(far, series, 2 * x * value - 2 / math.sqrt(math.pi))


def log_orthant_integral(slope: Float[Array, " n"], curvature: Float[Array, "n n"]) -> Array:
    """Exact for n = 1. Beyond that, by Genz's (1992) conditioning of each coordinate on those
    before it, on a fixed rule: about six digits for n = 2, and two to four for more."""
    n = len(slope)
    if n == 1:
        return log_half_line_integral(slope[0], curvature[0, 0])
    cov, log_det = invert(curvature)
    mean = einsum("ij,j->i", cov, slope)
    order = jnp.argsort(mean / jnp.sqrt(jnp.diag(cov)))  # the tightest bound first
    root, (nodes, log_weights) = cholesky(cov[order][:, order]), _rule(n - 1)
    centres, total = (
        [jnp.full(_NODES, m) for m in mean[order]],
        jnp.asarray(log_weights, mean.dtype),
    )
    for k in range(n):
        bound = centres[k] / root[k, k]
        log_chance = log_ndtr(bound)
        total += log_chance
        if k < n - 1:
            score = -_ndtri_exp(log_chance + jnp.asarray(np.log(nodes[k]), mean.dtype))
            centres = [centre + root[i, k] * score for i, centre in enumerate(centres)]
    return logsumexp(total) + (n * math.log(2 * math.pi) - log_det + (mean * slope).sum()) / 2


def _ndtri_exp(log_p: Array) -> Array:
    """The normal quantile of exp(`log_p`), which may underflow."""
    deep = log_p < -60
    far = jnp.minimum(log_p, -60)
    z = -jnp.sqrt(-2 * far - jnp.log(-4 * math.pi * far))
    for _ in range(2):
        z += (log_ndtr(z) - far) / (z + 1 / z)
    near = jnp.clip(log_p, -60, -jnp.finfo(log_p.dtype).eps)
    return jnp.where(deep, z, ndtri(jnp.exp(near)))


def _rule(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """A Korobov lattice on the unit cube, bent so that the integrand vanishes on its faces."""
    generator = 189 ** np.arange(dimensions)[:, None] % _NODES
    u = (generator * np.arange(_NODES) % _NODES + 0.5) / _NODES
    weights = (6 * u * (1 - u)).prod(0)
    return u**2 * (3 - 2 * u), np.log(weights / weights.sum())
