"""SVCJ's parameters, and the laws of one period that they give."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.variance import FLOOR_SHARE, Variance
from jaxregime.numerics.arrays import Numbers, Scalar, as_floats
from jaxregime.numerics.module import Module


class Parameters(Module):
    drift: Scalar
    """φ, the constant term of the return per period."""
    reversion: Scalar
    """κ, the share of its distance from the long-run level that the variance closes per period."""
    long_run_variance: Scalar
    """θ, the level that the variance reverts to, without its jumps."""
    vol_of_variance: Scalar
    """σ, the scale of the shocks to the variance."""
    leverage: Scalar
    """ρ, the correlation of the shocks to the return and to the variance."""
    jump_rate: Scalar
    """λ, the probability of a jump per period."""
    jump_mean: Scalar
    """φᵧ, the mean of a jump in the return, apart from the part that follows the variance's
    jump."""
    jump_std: Scalar
    """σᵧ, the standard deviation of a jump in the return, given the variance's jump."""
    variance_jump_mean: Scalar
    """φᵥ, the mean of a jump in the variance."""
    jump_slope: Scalar
    """ρⱼ, the slope of the return's jump in the variance's jump."""
    variance_premium: Scalar
    """π, the slope of the mean return in the variance."""
    variance_floor: Scalar
    """The level that the variance stays above."""
    points: int = eqx.field(static=True)
    """The number of points in the grid on which the variance is integrated out."""

    def __init__(
        self,
        *,
        drift: Numbers,
        reversion: Numbers,
        long_run_variance: Numbers,
        vol_of_variance: Numbers,
        leverage: Numbers = 0.0,
        jump_rate: Numbers = 0.0,
        jump_mean: Numbers = 0.0,
        jump_std: Numbers = 0.0,
        variance_jump_mean: Numbers = 0.0,
        jump_slope: Numbers = 0.0,
        variance_premium: Numbers = 0.0,
        variance_floor: Numbers | None = None,
        points: int = 96,
    ) -> None:
        if variance_floor is None:
            variance_floor = FLOOR_SHARE * as_floats(long_run_variance)[0]
        if points < 2:
            raise InputError(f"`points` must be at least 2, not {points}.")
        diffusion = drift, reversion, long_run_variance, vol_of_variance, leverage
        jumps = jump_rate, jump_mean, jump_std, variance_jump_mean, jump_slope
        values = jnp.broadcast_arrays(
            *as_floats(*diffusion, *jumps, variance_premium, variance_floor)
        )
        self.drift, self.reversion, self.long_run_variance, self.vol_of_variance = values[:4]
        self.leverage, self.jump_rate, self.jump_mean, self.jump_std = values[4:8]
        self.variance_jump_mean, self.jump_slope, self.variance_premium = values[8:11]
        self.variance_floor, self.points = values[11], points

    @property
    def _variance(self) -> Variance:
        diffusion = self.reversion, self.long_run_variance, self.vol_of_variance
        return Variance(*diffusion, self.jump_rate, self.variance_jump_mean, self.variance_floor)

    @property
    def _mean_jump(self) -> Scalar:
        return self.jump_mean + self.jump_slope * self.variance_jump_mean

    def _variance_jumps(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Draws of J, and of J H."""
        uniforms = 1 - jax.random.uniform(key, shape, self.drift.dtype)
        return uniforms <= self.jump_rate, self._variance.jump_at(jnp.log(uniforms))
