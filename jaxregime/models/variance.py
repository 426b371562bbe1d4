"""The square-root variance with exponential jumps, which SVCJ and MSVSIJ share.

    level[t+1] = V[t] + κ (θ − V[t]) + σ √V[t] · shock + jump,    V = soften(level).

The papers' equations take the level itself as the variance, but it can be negative.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxregime.numerics.logspace import safe_log

ByPeriod = Float[Array, "asset time"]

FLOOR_SHARE = 1 / 50
"""The default floor, as a share of the usual variance."""


class Variance(NamedTuple):
    """Its fields are scalars, or broadcast against the arrays that its methods are given."""

    reversion: Array
    long_run: Array
    volatility: Array
    jump_rate: Array
    jump_mean: Array
    floor: Array

    @property
    def mean(self) -> Array:
        """The long-run mean, jumps included. Like `spread`, it leaves the floor aside."""
        return self.long_run + self.jump_rate * self.jump_mean / self.reversion

    @property
    def spread(self) -> Array:
        """The first level is log-normal, with the stationary mean and variance. This is the
        standard deviation of its logarithm."""
        jumps = self.jump_rate * (2 - self.jump_rate) * self.jump_mean**2
        forgotten = self.reversion * (2 - self.reversion)
        variance = (self.volatility**2 * self.mean + jumps) / forgotten
        return jnp.sqrt(jnp.log1p(variance / self.mean**2) + jnp.finfo(variance.dtype).eps ** 2)

    def first_level(self, score: Array) -> Array:
        return self.mean * jnp.exp(self.spread * (score - self.spread / 2))

    def first_score(self, level: Array) -> Array:
        return jnp.log(level / self.mean) / self.spread + self.spread / 2

    def first_log_density(self, level: Array) -> Array:
        safe = jnp.where(level > 0, level, 1)
        log_density = norm.logpdf(self.first_score(safe)) - jnp.log(safe * self.spread)
        return jnp.where(level > 0, log_density, -jnp.inf)

    def soften(self, level: Array) -> Array:
        return _soften(level, self.floor)

    def level_of(self, variance: Array) -> tuple[Array, Array]:
        """The inverse of `soften`, and the logarithm of its slope. NaN at or under the floor."""
        ratio = self.floor / jnp.minimum(variance - self.floor, self.floor)
        level = jnp.where(variance >= 2 * self.floor, variance, self.floor * (3 - ratio))
        return level, 2 * jnp.log(ratio)

    def jump_at(self, log_uniform: Array) -> Array:
        """The jump, zero for none, that is exceeded with the probability exp(`log_uniform`)."""
        return self.jump_mean * jnp.maximum(safe_log(self.jump_rate) - log_uniform, 0)

    def pulled(self, variance: Array) -> Array:
        """The next level, with no shock and no jump."""
        return variance + self.reversion * (self.long_run - variance)

    def following(self, variance: Array, shock: Array, jump: Array) -> Array:
        push = self.reversion * self.long_run + jump
        return _following(variance, self.floor, 1 - self.reversion, self.volatility * shock, push)

    def paths(self, scores: Float[Array, "asset 1"], shocks: ByPeriod, jumps: ByPeriod) -> ByPeriod:
        """The variances, from the first one's normal score. Each field has the shape of `scores`.
        The last shock and jump reach none of them."""
        first = self.soften(self.first_level(scores))
        memory = jnp.broadcast_to(1 - self.reversion, shocks.shape)
        pushes = self.reversion * self.long_run + jumps
        return _paths(first, self.floor, memory, self.volatility * shocks, pushes)


def _soften(level: Array, floor: Array) -> Array:
    """The level itself above twice the floor. Below that, it bends smoothly toward the floor."""
    bent = floor + floor**2 / (3 * floor - jnp.minimum(level, 2 * floor))
    return jnp.where(level >= 2 * floor, level, bent)


def _following(variance: Array, floor: Array, memory: Array, shock: Array, push: Array) -> Array:
    return _soften(memory * variance + push + jnp.sqrt(variance) * shock, floor)


@jax.custom_jvp
def _paths(first: Array, floor: Array, *periods: ByPeriod) -> ByPeriod:
    return _by_asset(_following, first, (floor[:, 0],), periods)


@_paths.defjvp
def _paths_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """Slopes are taken for all periods at once, which leaves the loop one multiply-add."""
    paths = _paths(*primals)
    slopes = jax.grad(lambda variances: _following(variances, *primals[1:]).sum())(paths)
    drives = jax.jvp(lambda *rest: _following(paths, *rest), primals[1:], tangents[1:])[1]
    return paths, _by_asset(_linear, tangents[0], (), (slopes, drives))


def _linear(value: Array, memory: Array, drive: Array) -> Array:
    return memory * value + drive


def _by_asset(
    step: Callable[..., Array], first: Array, constants: tuple, periods: tuple
) -> ByPeriod:
    """One asset at a time, since only a small loop compiles to tight code."""

    def run(first: Array, constants: tuple, periods: tuple) -> Array:
        return jax.lax.scan(lambda y, period: (step(y, *constants, *period), y), first, periods)[1]

    return jax.lax.map(lambda asset: run(*asset), (first[:, 0], constants, periods))
