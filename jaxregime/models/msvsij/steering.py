"""Steering the variance paths toward the returns, so that their coordinates are free of the
parameters.

The returns pin down a variance's slow swings. So a change of parameters, with the shocks held,
ruins the fit, and NUTS creeps. Here each step is instead drawn toward where a linear, Gaussian
stand-in for the model expects it, given the returns still to come. What is left over is near a
standard normal whatever the parameters. The map has a constant Jacobian, so a poor stand-in costs
only time.
"""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxregime.models.variance import ByPeriod, Variance
from jaxregime.numerics.linalg import cholesky, einsum, invert

Matrix = Float[Array, "asset asset"]
Step = Callable[[PyTree, ByPeriod, PyTree], ByPeriod]
"""The next state, from constants, the state and a period's inputs, for any number of periods."""

# In standard errors.
_FURTHEST_MISS = 2.0


class Pilot(NamedTuple):
    """A rough, fixed guess at the hidden paths."""

    variances: ByPeriod
    shocks: ByPeriod
    """ε, and zero where the return is missing or likely to be a jump."""
    information: ByPeriod
    """What a return tells of its variance, as a precision, averaged over those to come."""
    coupling: Matrix
    """The precision that later returns give the variances, relative to each asset's by itself."""


class Shocks(NamedTuple):
    """The law of (ε, ξ): ξ is `slopes` · ε plus a rest whose covariance is `left`."""

    precision: Matrix
    """Of ε."""
    log_det: Float[Array, ""]
    """Of the covariance of ε."""
    slopes: Matrix
    left: Matrix
    root: Matrix

    @classmethod
    def of(cls, correlation: Float[Array, "shock shock"]) -> "Shocks":
        n = len(correlation) // 2
        precision, log_det = invert(correlation[:n, :n])
        slopes = einsum("ij,jk->ik", correlation[n:, :n], precision)
        left = correlation[n:, n:] - einsum("ij,jk->ik", slopes, correlation[:n, n:])
        return cls(precision, log_det, slopes, left, cholesky(left))


class Returns(NamedTuple):
    """Less their drift and their jumps."""

    deviations: ByPeriod
    """Where a return is missing, its drawn ε."""
    observed: Bool[Array, "asset time"]

    def shocks(self, variances: ByPeriod) -> ByPeriod:
        return self.deviations * jnp.where(self.observed, jax.lax.rsqrt(variances), 1)


class Steering(NamedTuple):
    """The rest of ξ is `root` · (coordinates + `pull`)."""

    variance: Variance
    law: Shocks
    pilot: Pilot
    returns: Returns
    pushes: ByPeriod
    ahead: ByPeriod
    """The slope of the later returns' log-density in ξ, were the variances zero."""
    feedback: ByPeriod

    @classmethod
    def of(
        cls, variance: Variance, law: Shocks, pilot: Pilot, returns: Returns, jumps: ByPeriod
    ) -> "Steering":
        kept, guess = 1 - variance.reversion, pilot.variances
        next_guess, information = (
            jnp.concatenate([part[:, 1:], part[:, -1:]], 1) for part in (guess, pilot.information)
        )
        step, shocks = variance.volatility * jnp.sqrt(guess), returns.shocks(guess)
        # Of all later returns about the next variance, were the guess to stay where it is.
        root = jnp.sqrt(variance.reversion**2 + step**2 * information)
        precision = information / (root + variance.reversion)
        held = step / (1 + step**2 * precision)
        pushes = variance.reversion * variance.long_run + jumps
        miss = kept * guess + pushes + step * times(law.slopes, shocks) - next_guess
        # Far from the guess the stand-in is wrong, and would drive the variance to its floor.
        miss *= jax.lax.rsqrt(1 / precision + (miss / _FURTHEST_MISS) ** 2)
        pull = jnp.sqrt(precision) * times(pilot.coupling, miss)

        # Backward, each period's slope of the later returns' log-density in its variance.
        scores = returns.observed * (shocks * times(law.precision, shocks) - 1) / (2 * guess)
        feedback = kept * held * precision
        gains = einsum("ij,jk->ik", pilot.coupling, law.left)
        periods = jax.tree.map(lambda x: x[:, ::-1], (scores, pull, step, feedback))
        later = _recur(_earlier, (kept, gains), jnp.zeros_like(kept), periods)[:, ::-1]
        ahead = held * (later - pull) + times(pilot.coupling, feedback * guess)
        return cls(variance, law, pilot, returns, pushes, ahead, feedback)

    def paths(self, first_scores: Float[Array, "asset 1"], coordinates: ByPeriod) -> ByPeriod:
        first = self.variance.soften(self.variance.first_level(first_scores))
        law, (deviations, observed) = self.law, self.returns
        drawn = times(law.slopes, ~observed * deviations)
        free = times(law.root, coordinates) + times(law.left, self.ahead) + drawn
        gains = einsum("ij,jk->ik", law.left, self.pilot.coupling)
        periods = free, observed * deviations, self.feedback, self.pushes
        return _recur(_following, (self.variance, law.slopes, gains), first, periods)

    def pull(self, variances: ByPeriod) -> ByPeriod:
        slopes = self.ahead - times(self.pilot.coupling, self.feedback * variances)
        return times(self.law.root.T, slopes)

    def variance_shocks(self, variances: ByPeriod, coordinates: ByPeriod) -> ByPeriod:
        rest = times(self.law.root, coordinates + self.pull(variances))
        return times(self.law.slopes, self.returns.shocks(variances)) + rest

    def coordinates(self, variances: ByPeriod, variance_shocks: ByPeriod) -> ByPeriod:
        """The inverse of `variance_shocks`."""
        rest = variance_shocks - times(self.law.slopes, self.returns.shocks(variances))
        whiten = einsum("ji,jk->ik", self.law.root, invert(self.law.left)[0])
        return times(whiten, rest) - self.pull(variances)


def times(matrix: Matrix, columns: ByPeriod) -> ByPeriod:
    if columns.shape[1] == 1:  # Inside a loop, a sum fuses with its neighbours.
        return functools.reduce(operator.add, (matrix * columns.T).T)[:, None]
    return einsum("ij,jt->it", matrix, columns)


def _earlier(constants: tuple[Array, Matrix], later: ByPeriod, period: tuple) -> ByPeriod:
    (kept, gains), (scores, pull, step, feedback) = constants, period
    return scores + kept * (later - pull) - feedback * times(gains, step * (later - pull))


def _following(
    constants: tuple[Variance, Matrix, Matrix], now: ByPeriod, period: tuple
) -> ByPeriod:
    (variance, slopes, gains), (free, deviations, feedback, pushes) = constants, period
    std = jnp.sqrt(now)
    shocks = free + times(slopes, deviations / std) - times(gains, feedback * now)
    return variance.soften(
        (1 - variance.reversion) * now + pushes + variance.volatility * std * shocks
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _recur(step: Step, constants: PyTree, first: Array, periods: PyTree) -> ByPeriod:
    """The state before each period."""
    return _scan(functools.partial(step, constants), first, periods)


@_recur.defjvp
def _recur_jvp(step: Step, primals: tuple, tangents: tuple) -> tuple[ByPeriod, ByPeriod]:
    """Slopes are taken for all periods at once, which leaves the loop one product of a matrix."""
    (constants, first, periods), path = primals, _recur(step, *primals)

    def along(direction: Array) -> ByPeriod:
        change = jnp.broadcast_to(direction[:, None], path.shape)
        return jax.jvp(lambda now: step(constants, now, periods), (path,), (change,))[1]

    def linear(now: Array, period: tuple[Array, Array]) -> Array:
        return period[1] + times(period[0][..., 0].T, now)

    slopes = jax.vmap(along)(jnp.eye(len(first), dtype=path.dtype))
    drives = jax.jvp(lambda c, p: step(c, path, p), primals[::2], tangents[::2])[1]
    return path, _scan(linear, tangents[1], (slopes, drives))


def _scan(step: Callable[[Array, PyTree], Array], first: Array, periods: PyTree) -> ByPeriod:
    by_time = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[..., None], periods)
    return jax.lax.scan(lambda now, period: (step(now, period), now[:, 0]), first, by_time)[1].T
