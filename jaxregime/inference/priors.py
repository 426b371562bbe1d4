"""Named parameters with numpyro priors, as one vector of unconstrained coordinates.

Coordinates stand for values in standard units, in which each asset's returns have a spread of
about 1. A prior may be stated in any unit.
"""

from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.transforms import Transform

from jaxregime.inference.information import Vector
from jaxregime.numerics import layout
from jaxregime.numerics.arrays import Numbers
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import einsum, identity_like, outer

Values = dict[str, Array]
Unit = Array | np.ndarray | float
"""The spread of each asset's returns."""


class Parameter(NamedTuple):
    shape: tuple[int, ...]
    power: float = 0
    """Returns times c multiply the parameter by c to this power."""
    low: float = -np.inf
    high: float = np.inf
    """A prior that reaches past these bounds is cut off at them."""
    matrix: str | None = None
    """"correlation" or "covariance"."""

    def factor(self, unit: Unit) -> Unit:
        """What the parameter is multiplied by when each asset's returns are by `unit`."""
        if not self.power:
            return 1.0
        return outer(unit ** (self.power / 2)) if self.matrix else unit**self.power


class Prior(eqx.Module):
    distribution: Distribution
    factor: Array
    """From standard units to the distribution's."""
    bijector: Transform
    parameter: Parameter = eqx.field(static=True)

    def __init__(self, distribution: Distribution, parameter: Parameter, unit: Unit = 1.0) -> None:
        """`unit` is the spread of each asset's returns, in the units of `distribution`."""
        self.distribution, self.parameter = distribution, parameter
        self.factor = jnp.asarray(parameter.factor(unit), float)
        support = distribution.support
        self.bijector = biject_to(support if parameter.matrix else self._range(support))

    def constrain(self, free: Array) -> tuple[Array, Float[Array, ""]]:
        """The value in standard units, and the log-density of `free` up to a constant."""
        value = jnp.asarray(self.bijector(free))
        log_jacobian = jnp.sum(self.bijector.log_abs_det_jacobian(free, value))
        log_density = jnp.sum(self.distribution.log_prob(value * self.factor)) + log_jacobian
        if self._is_factored:
            value = einsum("ik,jk->ij", value, value)
        if self.parameter.matrix == "correlation":
            value = jnp.where(identity_like(value), 1, value)
        return value, log_density

    def unconstrain(self, value: Numbers) -> Array:
        """A value that the prior rules out is moved inside its range."""
        value = jnp.broadcast_to(jnp.asarray(value, float), self.parameter.shape)
        free = self.bijector.inv(jnp.linalg.cholesky(value) if self._is_factored else value)
        return jnp.where(jnp.abs(free) < 30, free, 0)

    @property
    def _is_factored(self) -> bool:
        return isinstance(self.distribution.support, type(constraints.corr_cholesky))

    def _range(self, support: object) -> constraints.Constraint:
        support = getattr(support, "base_constraint", support)
        factor = np.asarray(self.factor)
        low = np.maximum(getattr(support, "lower_bound", -np.inf) / factor, self.parameter.low)
        high = np.minimum(getattr(support, "upper_bound", np.inf) / factor, self.parameter.high)
        if (low >= high).any():
            raise ValueError("it gives no weight to the values that the parameter can take")
        if np.isfinite(low).all():
            bounded = np.isfinite(high).all()
            return constraints.interval(low, high) if bounded else constraints.greater_than(low)
        return constraints.less_than(high) if np.isfinite(high).all() else constraints.real


class Priors(eqx.Module):
    each: dict[str, Prior]

    @property
    def size(self) -> int:
        return layout.length(self._layout)

    def constrain(self, coordinates: Vector) -> tuple[Values, Float[Array, ""]]:
        """The values in standard units, and the log prior density of the leading coordinates."""
        blocks = layout.split(self._layout, coordinates)
        found = {name: self.each[name].constrain(block) for name, block in blocks.items()}
        log_density = sum((each for _, each in found.values()), jnp.zeros((), coordinates.dtype))
        return {name: value for name, (value, _) in found.items()}, log_density

    @quick_jit
    def unconstrain(self, values: Mapping[str, PyTree]) -> Vector:
        return self.join({name: each.unconstrain(values[name]) for name, each in self.each.items()})

    def join(self, by_name: Mapping[str, PyTree]) -> Vector:
        """A number, or a block, for each parameter's coordinates."""
        return layout.join(self._layout, 0.0, **{name: by_name[name] for name in self.each})

    def rescale(self, values: Values, unit: Unit) -> Values:
        """From standard units, to those in which the returns have the spread `unit`."""
        return {name: x * self.each[name].parameter.factor(unit) for name, x in values.items()}

    @property
    def _layout(self) -> layout.Layout:
        return {
            name: tuple(prior.bijector.inverse_shape(prior.parameter.shape))
            for name, prior in sorted(self.each.items())
        }
