"""Distributions on the line, and their lower tails."""

from collections.abc import Callable, Sequence
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxregime.numerics.arrays import Scalar
from jaxregime.numerics.module import Module


class Law(Protocol):
    """A pytree. Its methods take one value; `vmap` them for more."""

    @property
    def bounds(self) -> tuple[Scalar, Scalar]:
        """An interval that holds every quantile worth asking for."""
        ...

    def pdf(self, value: Scalar) -> Scalar: ...

    def cdf(self, value: Scalar) -> Scalar: ...

    def partial_mean(self, value: Scalar) -> Scalar:
        """E[X; X ≤ value]."""
        ...


@jax.jit
def quantile(law: Law, level: Scalar) -> Scalar:
    """It is differentiable in the law, by the implicit function theorem."""

    def solve(excess: Callable[[Scalar], Scalar], _: Scalar) -> Scalar:
        """Newton's method on the log of the probability, which is nearly straight in a tail. A
        step that leaves the bracket gives way to bisection."""

        def step(carry: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
            value, low, high, _, count = carry
            probability = level + excess(value)
            above, miss = probability > level, jnp.log(jnp.maximum(probability, 0) / level)
            low, high = jnp.where(above, low, value), jnp.where(above, value, high)
            newton = value - miss * probability / fixed.pdf(value)
            value = jnp.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            return jnp.where(jnp.isnan(miss), jnp.nan, value), low, high, jnp.abs(miss), count + 1

        def unfinished(carry: tuple[Scalar, ...]) -> Array:
            return (carry[3] > jnp.finfo(bounds[0].dtype).eps ** 0.6) & (carry[4] < 100)

        first = (bounds[0] + bounds[1]) / 2, *bounds, jnp.ones_like(bounds[0]), jnp.zeros((), int)
        return jax.lax.while_loop(unfinished, step, first)[0]

    fixed = jax.lax.stop_gradient(law)
    bounds = fixed.bounds
    return jax.lax.custom_root(
        lambda value: law.cdf(value) - level,
        bounds[0],
        solve,
        lambda slope, change: change / slope(jnp.ones_like(change)),
    )


@jax.jit
def tail_mean(law: Law, level: Scalar) -> Scalar:
    """The mean of the lowest `level` of the distribution."""
    return tail(law, level)[1]


def tail(law: Law, level: Scalar) -> tuple[Scalar, Scalar]:
    """The quantile, and the mean below it."""
    cut = quantile(law, level)
    return cut, (law.partial_mean(cut) + cut * (level - law.cdf(cut))) / level


class Mixture(eqx.Module):
    """The average of several laws."""

    laws: Law
    """Of one kind, stacked along a first axis."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = jax.tree.map(lambda *leaves: jnp.stack(leaves), *laws)

    @property
    def bounds(self) -> tuple[Scalar, Scalar]:
        lows, highs = jax.vmap(lambda law: law.bounds)(self.laws)
        return lows.min(), highs.max()

    def pdf(self, value: Scalar) -> Scalar:
        return jax.vmap(lambda law: law.pdf(value))(self.laws).mean()

    def cdf(self, value: Scalar) -> Scalar:
        return jax.vmap(lambda law: law.cdf(value))(self.laws).mean()

    def partial_mean(self, value: Scalar) -> Scalar:
        return jax.vmap(lambda law: law.partial_mean(value))(self.laws).mean()


class Empirical(eqx.Module):
    """A sample, spread evenly between neighbours. Its quantiles are those of `np.quantile`."""

    values: Float[Array, " value"]
    """In rising order."""

    @property
    def bounds(self) -> tuple[Scalar, Scalar]:
        return self.values[0], self.values[-1]

    def pdf(self, value: Scalar) -> Scalar:
        return jax.grad(self.cdf)(jnp.asarray(value, self.values.dtype))

    def cdf(self, value: Scalar) -> Scalar:
        return jnp.interp(value, self.values, jnp.linspace(0, 1, len(self.values)))

    def partial_mean(self, value: Scalar) -> Scalar:
        """From the plain mean of the values below, as a desk takes it. Spreading them would halve
        the weight of the worst."""
        share, count = self.cdf(value), len(self.values)
        return share * self.values.mean(where=jnp.arange(count) <= (count - 1) * share + 1e-4)


class CosineSeries(Module):
    """A density as a cosine series on an interval (Fang and Oosterlee, 2008)."""

    low: Scalar
    width: Scalar
    coefficients: Float[Array, " term"]
    """Of cos(kπ(x − low) / width), for k = 1, 2, …"""

    @classmethod
    def from_generating_function(
        cls,
        log_mgf: Callable[[Array], Array],
        characteristic: Callable[[Scalar], Complex[Array, ""]],
        std: Scalar,
        terms: int = 8192,
    ) -> "CosineSeries":
        """The series is NaN if `terms` cannot resolve the density."""
        eps = jnp.finfo(std.dtype).eps
        # Chernoff's bound leaves less than eps outside the interval.
        slopes = jnp.geomspace(1e-3, 12, 32, dtype=std.dtype) / std
        low, high = (
            sign * jnp.nanmin((jax.vmap(log_mgf)(sign * slopes) - jnp.log(eps)) / slopes)
            for sign in (-1, 1)
        )
        low, width = jax.lax.stop_gradient((low, high - low))
        frequencies = jnp.pi * jnp.arange(1, terms + 1, dtype=std.dtype) / width
        values = jax.vmap(characteristic)(frequencies)
        resolved = jnp.abs(values[-terms // 8 :]).max() < eps**0.5
        coefficients = 2 / width * (values * jnp.exp(-1j * frequencies * low)).real
        return cls(low, width, jnp.where(resolved, coefficients, jnp.nan))

    @property
    def bounds(self) -> tuple[Scalar, Scalar]:
        return self.low, self.low + self.width

    def _phases(self, value: Scalar) -> tuple[Scalar, Array, Array]:
        offset = jnp.clip(value - self.low, 0, self.width)
        order = jnp.arange(1, len(self.coefficients) + 1, dtype=self.width.dtype)
        frequencies = jnp.pi * order / self.width
        return offset, frequencies, frequencies * offset

    def pdf(self, value: Scalar) -> Scalar:
        phases = self._phases(value)[2]
        return jnp.maximum(1 / self.width + (self.coefficients * jnp.cos(phases)).sum(), 0)

    def cdf(self, value: Scalar) -> Scalar:
        offset, frequencies, phases = self._phases(value)
        return offset / self.width + (self.coefficients * jnp.sin(phases) / frequencies).sum()

    def partial_mean(self, value: Scalar) -> Scalar:
        offset, frequencies, phases = self._phases(value)
        waves = (self.coefficients * (1 - jnp.cos(phases)) / frequencies**2).sum()
        return (self.low + offset) * self.cdf(value) - offset**2 / (2 * self.width) - waves
