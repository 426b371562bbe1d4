"""One period of SVCJ given its variance, with the jump summed out.

Each log-density is a quadratic in the return, plus `log_erfcx` of a line in it. Kept as
coefficients, they are evaluated at many returns, and differentiated, by matrix products.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.models.svcj.parameters import Parameters
from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.truncated import log_erfcx

Coefficients = Float[Array, "term ..."]
"""Of 1, r and r², and last, the value if r is missing."""
Term = Array | float


class _Quadratic(NamedTuple):
    """In the return. Its terms stay apart until the end, since stacked ones compile slowly."""

    constant: Term
    linear: Term = 0
    square: Term = 0

    def plus(self, constant: Term, linear: Term = 0, square: Term = 0) -> "_Quadratic":
        return _Quadratic(self.constant + constant, self.linear + linear, self.square + square)

    def times(self, factor: Array) -> "_Quadratic":
        return _Quadratic(
            *(term * factor if isinstance(term, Array) or term else 0 for term in self)
        )


class Cases(NamedTuple):
    calm: Array
    """With no jump."""
    jump: Array

    def stacked(self, axis: int = 0) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*self), axis)


class Density(NamedTuple):
    calm: Coefficients
    jump: Coefficients
    tail: Coefficients
    """Its `log_erfcx` adds to `jump`, and comes from the exponential jump in the variance."""

    def at_every(self, returns: Float[Array, " time"]) -> Cases:
        """The returns make a new first axis."""
        return self._at("kt,k...->t...", returns)

    def at_own(self, returns: Float[Array, " time"]) -> Cases:
        """Of a density that is by period already."""
        return self._at("kt,kt->t", returns)

    def _at(self, subscripts: str, returns: Array) -> Cases:
        missing = jnp.isnan(returns)
        r = jnp.where(missing, 0, returns)
        powers = jnp.stack([~missing, r, r**2, missing])
        calm, jump, tail = (einsum(subscripts, powers, part) for part in self)
        return Cases(calm, jump + log_erfcx(tail))


def log_chances(model: Parameters) -> Cases:
    return Cases(jnp.log1p(-model.jump_rate), safe_log(model.jump_rate))


def calm_mean(model: Parameters, variance: Array) -> Array:
    return model.drift + model.variance_premium * variance


def emission(model: Parameters, variance: Array) -> Density:
    """log p(return, case | variance). A missing return leaves the chance of the case."""
    gap, chances = _Quadratic(-calm_mean(model, variance), 1), log_chances(model)
    total, size = variance + model.jump_std**2, model.jump_slope * model.variance_jump_mean
    jumped = gap.plus(-model.jump_mean)
    jump, tail = _with_exponential(
        _normal(jumped, total), jumped.times(size / total), size**2 / total
    )
    seen = _normal(gap, variance).plus(chances.calm), jump.plus(chances.jump), tail
    return _or_missing(seen, *chances, 0)


def joint(model: Parameters, variance: Array, level: Array, least: Array | float = 0.0) -> Density:
    """log p(return, next level | variance, case), or of the level alone if the return is NaN.

    A grid cannot resolve a step much under its spacing, so steps are widened to about `least`.
    """
    gap = _Quadratic(-calm_mean(model, variance), 1)
    move = level - model._variance.pulled(variance)
    size, shared = model.variance_jump_mean, model.leverage * model.vol_of_variance * variance
    alone = model.vol_of_variance**2 * variance

    def given_return(total: Array) -> tuple[Array, Array]:
        """The slope of the level on a return of variance `total`, and the variance that is left."""
        return shared / total, _smooth_maximum(alone - shared**2 / total, least**2)

    gain, left = given_return(variance)
    calm = _normal(gap, variance).plus(*_normal(gap.times(-gain).plus(move), left))

    total, jumped = variance + model.jump_std**2, gap.plus(-model.jump_mean)
    gain, left = given_return(total)
    # What one mean variance jump adds to the return, and to the level given the return.
    to_return = model.jump_slope * size
    to_level, moved = size - gain * to_return, jumped.times(-gain).plus(move)
    jump = _with_exponential(
        _normal(jumped, total).plus(*_normal(moved, left)),
        jumped.times(to_return / total).plus(*moved.times(to_level / left)),
        to_return**2 / total + to_level**2 / left,
    )

    left = _smooth_maximum(alone, least**2)
    blind = _normal(_Quadratic(move), left)
    blind = blind, *_with_exponential(blind, _Quadratic(size / left * move), size**2 / left)
    return _or_missing((calm, *jump), *(part.constant for part in blind))


def _normal(gap: _Quadratic, variance: Array) -> _Quadratic:
    """The log-density of a `gap` that is linear in the return."""
    square = _Quadratic(gap.constant**2, 2 * gap.constant * gap.linear, gap.linear**2)
    return square.times(-0.5 / variance).plus(jnp.log(2 * math.pi * variance) / -2)


def _with_exponential(
    normal: _Quadratic, slope: _Quadratic, curvature: Array
) -> tuple[_Quadratic, _Quadratic]:
    """The mean of exp(normal + slope · h − curvature · h² / 2) over a standard exponential h."""
    scale = jax.lax.rsqrt(2 * curvature + jnp.finfo(curvature.dtype).eps)
    return normal.plus(jnp.log(math.sqrt(math.pi) * scale)), slope.plus(-1).times(-scale)


def _or_missing(seen: tuple[_Quadratic, ...], *missing: Array | float) -> Density:
    rows = zip(seen, missing, strict=True)
    return Density(*(jnp.stack(jnp.broadcast_arrays(*terms, value)) for terms, value in rows))


def _smooth_maximum(a: Array, b: Array | float) -> Array:
    scale = jax.lax.stop_gradient(a + b)
    return scale * jnp.sqrt(jnp.sqrt((a / scale) ** 4 + (b / scale) ** 4))
