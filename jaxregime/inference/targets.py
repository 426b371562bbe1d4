"""Posteriors as NUTS targets: priors, a way to build a model, and a density of the returns."""

from collections.abc import Callable
from typing import Protocol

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

    @property
    def size(self) -> int:
        """The number of latent coordinates, each with a spread of about 1."""
        ...

    def log_density(self, model: PyTree, latent: Vector) -> Float[Array, ""]:
        """Of the returns and `latent`, up to a constant."""
        ...

    def refresh(
        self, key: PRNGKeyArray, model: PyTree, latent: Vector
    ) -> tuple["Latent", Vector, dict[str, Array]]:
        """A Gibbs step before each trajectory: a copy in which those variables are drawn afresh,
        and the coordinates that go with it. Last come results by period, to average over the
        draws. One of them is "volatility"."""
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

    def refresh(
        self, key: PRNGKeyArray, coordinates: Vector
    ) -> tuple["PathTarget", Vector, dict[str, Array]]:
        model, _, latent = self._unpack(coordinates)
        refreshed, latent, found = self.latent.refresh(key, model, latent)
        return PathTarget(self.parameters, refreshed), latent, found

    def _unpack(self, coordinates: Vector) -> tuple[Process, Array, Vector]:
        parameters, latent = jnp.split(coordinates, [self.parameters.priors.size])
        return *self.parameters.standard_model(parameters), latent
