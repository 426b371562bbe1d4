"""Linear recurrences along the last axis, the skeleton of every GARCH model."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics import time_parallel

# XLA compiles a loop over one series to tight code. Past this many series, one slower loop over
# all of them together wins.
_MOST_SEPARATE_SERIES = 64

Before = Float[Array, "*#batch"] | None
"""The value of a series before it starts. None is zero, and costs less."""


def delay(
    series: Float[Array, "*batch time"], lag: int, before: Before = None
) -> Float[Array, "*batch time"]:
    """`series` as it was `lag` periods earlier, and `before` where that precedes its start."""
    widths = [(0, 0, 0)] * (series.ndim - 1) + [(lag, -lag, 0)]
    shifted = jax.lax.pad(series, jnp.zeros((), series.dtype), widths)
    if before is None:
        return shifted
    return jnp.where(jnp.arange(series.shape[-1]) < lag, before[..., None], shifted)


def lagged_sum(
    weights: Float[Array, "lag *#batch"], series: Float[Array, "*batch time"], before: Before = None
) -> Float[Array, "*batch time"]:
    """Σₗ weights[l − 1] · series[t − l]."""
    terms = (w[..., None] * delay(series, lag, before) for lag, w in enumerate(weights, 1))
    return sum(terms, jnp.zeros_like(series))


def push(lags: Float[Array, "lag *batch"], newest: Float[Array, "*batch"]) -> Array:
    """Move a window of the latest values, newest first, on by one period."""
    return jnp.concatenate([newest[None], lags])[: len(lags)]


def recur(
    weights: Float[Array, "lag *#batch"], drive: Float[Array, "*batch time"], before: Before = None
) -> Float[Array, "*batch time"]:
    """y[t] = drive[t] + Σₗ weights[l − 1] · y[t − l], where y is `before` until it starts."""
    if len(weights) == 0:
        return drive
    if before is not None:
        drive += lagged_sum(weights, jnp.zeros_like(drive), before)
    series = math.prod(drive.shape[:-1])
    weights = jnp.stack([jnp.broadcast_to(w, drive.shape[:-1]).ravel() for w in weights])
    return _recur_from_rest(weights, drive.reshape(series, -1)).reshape(drive.shape)


def _loop(weights: Float[Array, "lag series"], drive: Float[Array, "series time"]) -> Array:
    def run(weights: Array, drive: Array) -> Array:
        def step(lags: tuple[Array, ...], value: Array) -> tuple[tuple[Array, ...], Array]:
            value = sum((w * y for w, y in zip(each, lags, strict=True)), value)
            return (value, *lags[:-1]), value

        each = tuple(weights)
        return jax.lax.scan(step, tuple(jnp.zeros_like(weights)), drive)[1]

    if time_parallel.suits(len(weights)):
        return time_parallel.linear_recurrence(weights, drive)
    if len(drive) > _MOST_SEPARATE_SERIES:
        return run(weights, drive.T).T
    return jax.lax.map(lambda series: run(*series), (weights.T, drive))


_recur_from_rest = jax.custom_jvp(_loop)


@_recur_from_rest.defjvp
def _recur_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The derivative obeys the same recurrence, so its loop is as small as the first."""
    path = _recur_from_rest(*primals)
    return path, _loop(primals[0], tangents[1] + lagged_sum(tangents[0], path))
