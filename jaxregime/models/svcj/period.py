"""One period of SVCJ given its variance, with the jump summed out. All of it broadcasts."""

import math
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.truncated import log_half_line_integral

if TYPE_CHECKING:
    from jaxregime.models.svcj.model import SVCJ

_LOG_2PI = math.log(2 * math.pi)


class Cases(NamedTuple):
    calm: Array
    """With no jump."""
    jump: Array

    def stacked(self, axis: int = 0) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*self), axis)


def log_chances(model: "SVCJ") -> Cases:
    return Cases(jnp.log1p(-model.jump_rate), safe_log(model.jump_rate))


def surprise(model: "SVCJ", variance: Array, r: Array) -> Array:
    return r - model.drift - model.variance_premium * variance


def log_emission(model: "SVCJ", variance: Array, r: Array) -> Cases:
    """log p(return, case | variance). A missing return leaves the chance of the case."""
    missing, chances = jnp.isnan(r), log_chances(model)
    gap = surprise(model, variance, jnp.where(missing, 0, r))
    total, slope = variance + model.jump_std**2, model.jump_slope * model.variance_jump_mean
    jumped = gap - model.jump_mean
    jump = _normal(jumped, total) + log_half_line_integral(
        slope * jumped / total - 1, slope**2 / total
    )
    return Cases(
        chances.calm + jnp.where(missing, 0, _normal(gap, variance)),
        chances.jump + jnp.where(missing, 0, jump),
    )


def log_joint(
    model: "SVCJ", variance: Array, r: Array, level: Array, least: Array | float = 0.0
) -> Cases:
    """log p(return, next level | variance, case), or of the level alone if the return is NaN.

    A grid cannot resolve a step much under its spacing, so steps are widened to about `least`.
    """
    seen = ~jnp.isnan(r)
    gap = surprise(model, variance, jnp.where(seen, r, 0))
    move = level - model._variance.pulled(variance)
    size, shared = model.variance_jump_mean, model.leverage * model.vol_of_variance * variance

    def given_return(total: Array) -> tuple[Array, Array]:
        """The slope of the level on a return of variance `total`, and the variance that is left."""
        gain = jnp.where(seen, shared / total, 0)
        left = model.vol_of_variance**2 * variance - gain * shared
        return gain, _smooth_maximum(left, least**2)

    gain, left = given_return(variance)
    calm = jnp.where(seen, _normal(gap, variance), 0) + _normal(move - gain * gap, left)

    total, jumped = variance + model.jump_std**2, gap - model.jump_mean
    gain, left = given_return(total)
    # What one mean variance jump adds to the return, and to the level given the return.
    to_return = jnp.where(seen, model.jump_slope * size, 0)
    to_level, moved = size - gain * to_return, move - gain * jumped
    jump = jnp.where(seen, _normal(jumped, total), 0) + _normal(moved, left)
    slope = to_return * jumped / total + to_level * moved / left - 1
    return Cases(
        calm, jump + log_half_line_integral(slope, to_return**2 / total + to_level**2 / left)
    )


def _normal(gap: Array, variance: Array) -> Array:
    return -(gap**2 * (1 / variance) + jnp.log(variance) + _LOG_2PI) / 2


def _smooth_maximum(a: Array, b: Array) -> Array:
    scale = jax.lax.stop_gradient(a + b)
    return scale * jnp.sqrt(jnp.sqrt((a / scale) ** 4 + (b / scale) ** 4))
