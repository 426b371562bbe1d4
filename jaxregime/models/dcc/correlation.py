"""The correlation recursion of DCC, on standardised residuals."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxregime.numerics import elliptical
from jaxregime.numerics.gaps import expected, zeroed
from jaxregime.numerics.linalg import correlation
from jaxregime.numerics.mahalanobis import log_det_and_distance, restrict_packed
from jaxregime.numerics.recurrence import delay, push, recur
from jaxregime.numerics.vech import positions, unvech, vech, vech_outer

Residuals = Float[Array, "asset time"]
ByLag = Float[Array, "lag #pair"]


class State(NamedTuple):
    """The latest values less their targets, newest first."""

    products: ByLag
    negative_products: ByLag
    drivers: ByLag


def targets(residuals: Residuals) -> tuple[Float[Array, "asset asset"], ...]:
    """The means of z z′, and of the same for the negative parts of z."""
    parts = residuals, jnp.minimum(residuals, 0)
    return tuple(jnp.matmul(z, z.T, precision="highest") / z.shape[1] for z in parts)


def pair_weights(weights: Float[Array, "lag *asset"]) -> ByLag:
    """A lag's weight for each pair of assets: a number, or else a vector's outer product."""
    return weights[:, None] if weights.ndim == 1 else vech_outer(weights)


def _products(z: Float[Array, "*time asset"], target: Float[Array, " pair"], gappy: bool) -> Array:
    """z z′. In a gap, it is what the target leads one to expect, given the rest of the row."""
    return vech(expected(unvech(target), z)[1]) if gappy else vech_outer(z)


def _surprises(z: Residuals, target: Float[Array, " pair"], lags: int, gappy: bool) -> list[Array]:
    """z z′ less its target, at each lag. Delaying z first touches far less memory."""
    if gappy:
        surprises = (_products(z.T, target, gappy) - target).T
        return [delay(surprises, lag) for lag in range(1, lags + 1)]
    return [
        vech_outer(delay(z, lag), 0) - (jnp.arange(z.shape[1]) >= lag) * target[:, None]
        for lag in range(1, lags + 1)
    ]


class Recursion(eqx.Module):
    """Q less its target is a linear filter of z z′ less its target. All are packed by `vech`."""

    target: Float[Array, " pair"]
    leverage_target: Float[Array, " pair"]
    reaction: ByLag
    leverage: ByLag
    memory: ByLag
    dof: Float[Array, ""] | None

    @property
    def intercept(self) -> Float[Array, "asset asset"]:
        """While this is positive definite, so is every Q."""
        kept = 1 - self.reaction.sum(0) - self.memory.sum(0)
        return unvech(kept * self.target - self.leverage.sum(0) * self.leverage_target)

    def drivers(self, z: Residuals, gappy: bool) -> Float[Array, "pair time"]:
        """Q, whose correlation matrix is that of the period's residuals."""
        sources = (z, self.target), (jnp.minimum(z, 0), self.leverage_target)
        drive = jnp.zeros((len(self.target), z.shape[1]), z.dtype)
        for weights, source in zip((self.reaction, self.leverage), sources, strict=True):
            for weight, surprise in zip(
                weights, _surprises(*source, len(weights), gappy), strict=True
            ):
                drive += weight[:, None] * surprise
        return self.target[:, None] + recur(self.memory, drive)

    def log_likelihoods(self, z: Residuals, gappy: bool) -> Float[Array, " time"]:
        """What correlation and tails add to the log-likelihood of independent normal residuals."""
        drivers, n = self.drivers(z, gappy), len(z)
        if gappy:
            z, seen = zeroed(z)
            drivers, n = restrict_packed(drivers, seen), seen.sum(0, dtype=z.dtype)
        # Scaling z up to Q is cheaper than scaling Q down to a correlation.
        scales = drivers[np.diagonal(positions(len(z)))]
        log_det, distance = log_det_and_distance(drivers, z * jnp.sqrt(scales))
        joint = elliptical.log_density(log_det, distance, n, self.dof)
        return joint - elliptical.log_density(jnp.log(scales).sum(0), (z**2).sum(0), n)

    def initial_state(self) -> State:
        return State(*(jnp.zeros((len(w), len(self.target)), w.dtype) for w in self._weights))

    def next_correlation(self, state: State) -> Float[Array, "asset asset"]:
        return correlation(unvech(self.target + self._next_driver(state)))

    def advance(self, state: State, z: Float[Array, " asset"], gappy: bool) -> State:
        sources = (z, self.target), (jnp.minimum(z, 0), self.leverage_target)
        newest = (
            *(_products(x, mean, gappy) - mean for x, mean in sources),
            self._next_driver(state),
        )
        return State(*map(push, state, newest))

    @property
    def _weights(self) -> tuple[ByLag, ByLag, ByLag]:
        return self.reaction, self.leverage, self.memory

    def _next_driver(self, state: State) -> Float[Array, " pair"]:
        terms = [(w * lags).sum(0) for w, lags in zip(self._weights, state, strict=True)]
        return jnp.stack(terms).sum(0)
