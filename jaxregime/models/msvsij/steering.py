"""Steering a variance path toward the returns, so that its coordinates are free of the parameters.

The returns pin down a variance's slow swings. So a change of parameters or of jumps, with the
shocks held, ruins the fit, and NUTS creeps. Here each step is instead drawn toward where a linear,
Gaussian stand-in for the model expects it, given the returns still to come. What is left over is
near a standard normal whatever the parameters. The map has a unit Jacobian, so a poor stand-in
costs only time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.models.variance import ByPeriod, Variance, linear_paths

# In standard errors.
_FURTHEST_MISS = 2.0


class Pilot(NamedTuple):
    """A rough, fixed guess at the hidden paths."""

    variances: ByPeriod
    shocks: ByPeriod
    """ε, and zero where the return is missing or likely to be a jump."""
    information: ByPeriod
    """What a return tells of its variance, as a precision, averaged over those to come."""
    scores: ByPeriod
    """The slope of each return's log-density in its variance."""


def steered(
    variance: Variance,
    pilot: Pilot,
    first_scores: Float[Array, "asset 1"],
    expected: ByPeriod,
    free: ByPeriod,
    free_variance: Float[Array, "asset 1"],
    jumps: ByPeriod,
) -> tuple[ByPeriod, ByPeriod]:
    """The variances and ξ, which is `expected` + `free` + the steering."""
    kept, guess = 1 - variance.reversion, pilot.variances
    next_guess, information = (
        jnp.concatenate([part[:, 1:], part[:, -1:]], axis=1) for part in (guess, pilot.information)
    )
    step_variance = variance.volatility**2 * free_variance * guess
    # Of all later returns about the next variance, were the guess to stay where it is.
    root = jnp.sqrt(variance.reversion**2 + step_variance * information)
    precision = information / (root + variance.reversion)
    held = 1 / (1 + step_variance * precision)
    pushes = variance.reversion * variance.long_run + jumps
    miss = kept * guess + pushes + variance.volatility * jnp.sqrt(guess) * expected - next_guess
    # Far from the guess the stand-in is wrong, and would drive the variance to its floor.
    pull = precision * miss * jax.lax.rsqrt(1 + precision * (miss / _FURTHEST_MISS) ** 2)

    # Backward, each period's slope of the later returns' log-density in its variance.
    drives = pilot.scores - kept * held * pull
    later = linear_paths(jnp.zeros_like(kept), (kept * held)[:, ::-1], drives[:, ::-1])[:, ::-1]
    gain = kept * (1 - held)
    steer = held * step_variance * (later - pull) + gain * guess

    first = variance.soften(variance.first_level(first_scores))
    shocks = expected + free
    paths = variance.recur(first, kept - gain, shocks, pushes + steer)
    return paths, shocks + (steer - gain * paths) / (variance.volatility * jnp.sqrt(paths))
