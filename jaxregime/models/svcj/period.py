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
"""Of 1, r and r²; and in a `Density`, last, the value if r is missing."""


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
    gap, chances = _line(-calm_mean(model, variance), 1), log_chances(model)
    total, size = variance + model.jump_std**2, model.jump_slope * model.variance_jump_mean
    jumped = _plus(gap, -model.jump_mean)
    jump, tail = _with_exponential(_normal(jumped, total), size / total * jumped, size**2 / total)
    seen = Density(_plus(_normal(gap, variance), chances.calm), _plus(jump, chances.jump), tail)
    return _or_missing(seen, *chances, 0)


def joint(model: Parameters, variance: Array, level: Array, least: Array | float = 0.0) -> Density:
    """log p(return, next level | variance, case), or of the level alone if the return is NaN.

    A grid cannot resolve a step much under its spacing, so steps are widened to about `least`.
    """
    gap = _line(-calm_mean(model, variance), 1)
    move = _line(level - model._variance.pulled(variance), 0)
    size, shared = model.variance_jump_mean, model.leverage * model.vol_of_variance * variance
    alone = model.vol_of_variance**2 * variance

    def given_return(total: Array) -> tuple[Array, Array]:
        """The slope of the level on a return of variance `total`, and the variance that is left."""
        return shared / total, _smooth_maximum(alone - shared**2 / total, least**2)

    gain, left = given_return(variance)
    calm = _normal(gap, variance) + _normal(move - gain * gap, left)

    total, jumped = variance + model.jump_std**2, _plus(gap, -model.jump_mean)
    gain, left = given_return(total)
    # What one mean variance jump adds to the return, and to the level given the return.
    to_return = model.jump_slope * size
    to_level, moved = size - gain * to_return, move - gain * jumped
    jump = _with_exponential(
        _normal(jumped, total) + _normal(moved, left),
        to_return / total * jumped + to_level / left * moved,
        to_return**2 / total + to_level**2 / left,
    )

    left = _smooth_maximum(alone, least**2)
    blind = _normal(move, left)
    blind = blind, *_with_exponential(blind, size / left * move, size**2 / left)
    return _or_missing(Density(calm, *jump), *(part[0] for part in blind))


def _line(intercept: Array | float, slope: Array | float) -> Coefficients:
    return jnp.stack(jnp.broadcast_arrays(intercept, slope, 0))


def _plus(terms: Coefficients, constant: Array | float) -> Coefficients:
    return jnp.stack(jnp.broadcast_arrays(terms[0] + constant, terms[1], terms[2]))


def _normal(gap: Coefficients, variance: Array) -> Coefficients:
    square = jnp.stack([gap[0] ** 2, 2 * gap[0] * gap[1], gap[1] ** 2])
    return _plus(square / variance, jnp.log(2 * math.pi * variance)) / -2


def _with_exponential(
    normal: Coefficients, slope: Coefficients, curvature: Array
) -> tuple[Coefficients, Coefficients]:
    """The mean of exp(normal + slope · h − curvature · h² / 2) over a standard exponential h."""
    scale = jax.lax.rsqrt(2 * curvature + jnp.finfo(curvature.dtype).eps)
    return _plus(normal, jnp.log(math.sqrt(math.pi) * scale)), _plus(-slope, 1) * scale


def _or_missing(seen: Density, *missing: Array | float) -> Density:
    rows = zip(seen, missing, strict=True)
    return Density(*(jnp.stack(jnp.broadcast_arrays(*terms, value)) for terms, value in rows))


def _smooth_maximum(a: Array, b: Array | float) -> Array:
    scale = jax.lax.stop_gradient(a + b)
    return scale * jnp.sqrt(jnp.sqrt((a / scale) ** 4 + (b / scale) ** 4))
