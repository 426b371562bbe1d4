"""Hansen's (1994) skewed Student's t, with mean 0 and variance 1."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.numerics import elliptical
from jaxregime.numerics.arrays import Scalar
from jaxregime.numerics.quadrature import unit_rule

_NODES = 32
_NEWTON_STEPS = 4
# The tail is integrated until the density has fallen by e to this power.
_DEPTH = 36


class SkewT(eqx.Module):
    """Student's t, stretched by 1 − `skew` left of its mode and by 1 + `skew` right of it.

    Each method acts elementwise, and is differentiable in `dof` > 2 and in −1 < `skew` < 1.
    """

    dof: Scalar
    skew: Scalar

    @property
    def mode(self) -> Scalar:
        shift, scale = self._standardisation()
        return -shift / scale

    def log_density(self, x: Array) -> Array:
        scale = self._standardisation()[1]
        return jnp.log(scale) + student_log_density(self._unskewed(x), self.dof)

    @jax.jit
    def partial_moments(self, x: Array) -> tuple[Array, Array, Array]:
        """E[Xᵏ; X ≤ x] for k = 0, 1 and 2."""
        (shift, scale), dof = self._standardisation(), self.dof

        def of_student(u: Array, probability: Array | float) -> tuple[Array | float, ...]:
            edge = (dof - 2 + u**2) * jnp.exp(student_log_density(u, dof))
            return probability, -edge / (dof - 1), probability - u * edge / (dof - 2)

        u, left, right = self._unskewed(x), 1 - self.skew, 1 + self.skew
        ends = of_student(u, elliptical.student_cdf(u, dof)), of_student(jnp.zeros_like(dof), 0.5)
        mass, first, second = (
            jnp.where(u < 0, left**k * below, left**k * half + right**k * (below - half))
            for k, (below, half) in enumerate(zip(*ends, strict=True), 1)
        )
        squares = second - 2 * shift * first + shift**2 * mass
        return mass, (first - shift * mass) / scale, squares / scale**2

    def quantile(self, level: Array) -> Array:
        left = level < (1 - self.skew) / 2
        tail = jnp.where(left, level / (1 - self.skew), (1 - level) / (1 + self.skew))
        size = jnp.sqrt(self.dof - 2) * jnp.sinh(_angle(jnp.log(tail), self.dof))
        return self._skewed(jnp.where(tail == 0, jnp.inf, size), left)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        size_key, side_key = jax.random.split(key)
        left = jax.random.uniform(side_key, shape, self.dof.dtype) < (1 - self.skew) / 2
        return self._skewed(jnp.abs(student_draws(size_key, shape, self.dof)), left)

    def _standardisation(self) -> tuple[Scalar, Scalar]:
        """The mean and standard deviation of the stretched t: Hansen's a and b."""
        peak = jnp.exp(student_log_density(jnp.zeros_like(self.dof), self.dof))
        shift = 4 * self.skew * peak * (self.dof - 2) / (self.dof - 1)
        return shift, jnp.sqrt(1 + 3 * self.skew**2 - shift**2)

    def _unskewed(self, x: Array) -> Array:
        shift, scale = self._standardisation()
        stretched = scale * x + shift
        return stretched / jnp.where(stretched < 0, 1 - self.skew, 1 + self.skew)

    def _skewed(self, size: Array, left: Array) -> Array:
        shift, scale = self._standardisation()
        return (size * jnp.where(left, self.skew - 1, self.skew + 1) - shift) / scale


class ShiftedSkewT(eqx.Module):
    """A `laws.Law`: `std` times a skewed t, plus one of some equally likely `means`."""

    means: Float[Array, " component"]
    std: Scalar
    shock: SkewT

    @property
    def bounds(self) -> tuple[Scalar, Scalar]:
        return self.means.min() - 1e5 * self.std, self.means.max() + 1e5 * self.std

    def pdf(self, value: Scalar) -> Scalar:
        return jnp.exp(self.shock.log_density((value - self.means) / self.std)).mean() / self.std

    def cdf(self, value: Scalar) -> Scalar:
        return self.shock.partial_moments((value - self.means) / self.std)[0].mean()

    def partial_mean(self, value: Scalar) -> Scalar:
        mass, first, _ = self.shock.partial_moments((value - self.means) / self.std)
        return (self.means * mass + self.std * first).mean()


def student_log_density(x: Array, dof: Scalar) -> Array:
    """With variance 1."""
    return elliptical.log_density(jnp.zeros_like(dof), x**2, 1, dof)


def student_draws(key: PRNGKeyArray, shape: tuple[int, ...], dof: Scalar) -> Array:
    """Independent, with variance 1. Each is one coordinate of a spherical t in the plane, whose
    radius has a closed-form quantile, so nothing is rejected."""
    radius_key, angle_key = jax.random.split(key)
    squared = (dof - 2) * jnp.expm1(2 / dof * jax.random.exponential(radius_key, shape, dof.dtype))
    return jnp.sqrt(squared) * jnp.cos(jnp.pi * jax.random.uniform(angle_key, shape, dof.dtype))


# With t = √(dof − 2) sinh(angle), the angle has a log-concave density, ∝ cosh(angle)^−dof. Its
# tail is integrated directly, because JAX's incomplete beta function has no derivative in dof.


def _log_cosh(angle: Array) -> Array:
    return angle + jnp.log1p(jnp.exp(-2 * angle)) - math.log(2)


def _inverse_log_cosh(value: Array) -> Array:
    return value + jnp.log1p(jnp.sqrt(-jnp.expm1(-2 * value)))


def _log_angle_density(angle: Array, dof: Scalar) -> Array:
    peak = student_log_density(jnp.zeros_like(dof), dof) + jnp.log(dof - 2) / 2
    return peak - dof * _log_cosh(angle)


def _log_tail(angle: Array, dof: Scalar) -> Array:
    span = jax.lax.stop_gradient(_inverse_log_cosh(_log_cosh(angle) + _DEPTH / dof) - angle)
    unit, log_weights = (a.reshape(-1, *[1] * angle.ndim) for a in unit_rule(_NODES, angle.dtype))
    return jnp.log(span) + logsumexp(log_weights + _log_angle_density(angle + span * unit, dof), 0)


def _angle(log_tail: Array, dof: Scalar) -> Array:
    """Invert `_log_tail`. It is concave and the start lies above the root, so Newton's method
    cannot overshoot. Differentiating only the last step gives the implicit derivative."""

    def step(angle: Array, log_tail: Array, dof: Scalar) -> Array:
        reached = _log_tail(angle, dof)
        return angle + (reached - log_tail) * jnp.exp(reached - _log_angle_density(angle, dof))

    fixed = jax.lax.stop_gradient((log_tail, dof))
    start = _inverse_log_cosh(jnp.maximum(-(fixed[0] + math.log(2)) / fixed[1], 0))
    near = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, angle: step(angle, *fixed), start)
    return step(near, log_tail, dof)
