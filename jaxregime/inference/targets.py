"""Posteriors as NUTS targets: priors, a way to build a model, and a density of the returns."""

from collections.abc import Callable
from typing import ClassVar, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxregime.inference.information import Vector
from jaxregime.inference.priors import Priors, Unit, Values
from jaxregime.process.contract import Process


class Latent(Protocol):
    """A pytree that holds the returns, in standard units.

    It may also hold variables that NUTS leaves alone, and that `refresh` draws.
    """

    walked: ClassVar[tuple[str, ...]]
    """The names of those variables' parameters start with one of these."""

    @property
    def size(self) -> int:
        """The number of latent coordinates, each with a spread of about 1."""
        ...

    def log_density(self, model: PyTree, latent: Vector) -> Float[Array, ""]:
        """Of the returns and `latent`, up to a constant."""
        ...

    def paths(self, model: PyTree, latent: Vector) -> dict[str, Array]:
        """Results by period, to average over the draws. One of them is "volatility"."""
        ...

    def refresh(self, key: PRNGKeyArray, model: PyTree, latent: Vector) -> "Latent":
        """A copy in which they are drawn afresh given all else, before every trajectory."""
        ...

    def collapsed(self, model: PyTree, latent: Vector) -> Callable[[PyTree], Float[Array, ""]]:
        """The log-likelihood on which the `walked` parameters are moved."""
        ...


class Parameters(eqx.Module):
    priors: Priors
    build: Callable[[Values, Unit], Process] = eqx.field(static=True)
    """The model, from its values and the spread of each asset's returns in their unit."""
    fixed: Values
    """Values that have no prior, and are passed to `build` as they are."""

    def standard_model(self, coordinates: Vector) -> tuple[Process, Float[Array, ""]]:
        """The model of returns in standard units, and the log prior density."""
        values, log_prior = self.priors.constrain(coordinates)
        return self.build(values | self.fixed, 1.0), log_prior

    @jax.jit
    def models(self, coordinates: Float[Array, "chain draw parameter"], unit: Unit) -> Process:
        """The models of returns whose spread is `unit`, as one with two more leading axes."""

        def one(point: Vector) -> Process:
            values = self.priors.rescale(self.priors.constrain(point)[0], unit)
            return self.build(values | self.fixed, unit)

        return jax.lax.map(lambda chain: jax.lax.map(one, chain), coordinates)


class MarginalTarget(eqx.Module):
    """For a model whose `log_prob` integrates out all that is hidden."""

    parameters: Parameters
    x: Float[Array, "time asset"]

    def log_density(self, coordinates: Vector) -> Float[Array, ""]:
        model, log_prior = self.parameters.standard_model(coordinates)
        return log_prior + model.log_prob(self.x)


class PathTarget(eqx.Module):
    parameters: Parameters
    latent: Latent

    @property
    def latent_size(self) -> int:
        return self.latent.size

    def log_density(self, coordinates: Vector) -> Float[Array, ""]:
        model, log_prior, latent = self._unpack(coordinates)
        return log_prior + self.latent.log_density(model, latent)

    @property
    def walked(self) -> Vector | None:
        """1 for the coordinate of each parameter that NUTS leaves alone, if there is any."""
        priors, prefixes = self.parameters.priors, self.latent.walked
        chosen = {name: float(name.startswith(prefixes)) for name in priors.each}
        return priors.join(chosen) if any(chosen.values()) else None

    def collapsed(self, coordinates: Vector) -> Callable[[Vector], Float[Array, ""]]:
        """The log-density of parameters that differ from these only in the `walked`."""
        model, _, latent = self._unpack(coordinates)
        log_likelihood = self.latent.collapsed(model, latent)

        def log_density(parameters: Vector) -> Float[Array, ""]:
            other, log_prior = self.parameters.standard_model(parameters)
            return log_prior + log_likelihood(other)

        return log_density

    def refresh(self, key: PRNGKeyArray, coordinates: Vector) -> "PathTarget":
        model, _, latent = self._unpack(coordinates)
        return PathTarget(self.parameters, self.latent.refresh(key, model, latent))

    def paths(self, coordinates: Vector) -> tuple[dict[str, Array], Array]:
        model, _, latent = self._unpack(coordinates)
        found = self.latent.paths(model, latent)
        return found, found["volatility"]

    def _unpack(self, coordinates: Vector) -> tuple[Process, Array, Vector]:
        parameters, latent = jnp.split(coordinates, [self.parameters.priors.size])
        return *self.parameters.standard_model(parameters), latent
