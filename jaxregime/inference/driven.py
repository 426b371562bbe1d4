"""The likelihood of any model of regimes, once outside series drive its transitions."""

import math
from typing import Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxregime.numerics import markov
from jaxregime.numerics.arrays import Scalar, Vector
from jaxregime.process.driven import Driven
from jaxregime.process.transitions import LogitTransitions

# Of a normal prior on what a standard deviation of a driver adds to the log odds. Without one, a
# slope runs off to infinity whenever a driver happens to separate the few switches in a sample.
_SLOPE_SPREAD = 10.0


class ChainLikelihood(Protocol):
    """A pytree. Its emissions do not depend on its transitions."""

    def model(self, coordinates: Vector) -> PyTree: ...

    def chain(self, coordinates: Vector) -> tuple[Array, Array, Array]:
        """The arguments of a `markov.Recursion`."""
        ...

    def penalty(self, coordinates: Vector) -> Scalar: ...


class DrivenLikelihood(eqx.Module):
    """The coordinates are those of `constant`, and then the slopes off the diagonal, for each
    standard deviation of a driver."""

    constant: ChainLikelihood
    scores: Float[Array, "time driver"]
    """The standardised drivers, padded to at least the length of the chain."""
    centre: Float[Array, " driver"]
    spread: Float[Array, " driver"]
    regimes: int = eqx.field(static=True)

    @property
    def slopes(self) -> int:
        """How many."""
        return math.prod((self.regimes, self.regimes - 1, len(self.centre)))

    def encode_slopes(self, model: Driven) -> np.ndarray:
        return (np.asarray(model.slopes)[self._moves] * np.asarray(self.spread)).ravel()

    def model(self, coordinates: Vector) -> Driven:
        own, slopes = self._split(coordinates)
        return Driven(self.constant.model(own), slopes / self.spread, self.centre)

    def objective(self, coordinates: Vector) -> Scalar:
        own, slopes = self._split(coordinates)
        penalty = self.constant.penalty(own) + ((slopes / _SLOPE_SPREAD) ** 2).sum() / 2
        return markov.log_likelihood(*self._chain(coordinates)) - penalty

    def log_likelihoods(self, coordinates: Vector) -> Float[Array, " time"]:
        return markov.filter_chain(*self._chain(coordinates)).log_likelihoods

    @property
    def _moves(self) -> np.ndarray:
        return ~np.eye(self.regimes, dtype=bool)

    def _split(self, coordinates: Vector) -> tuple[Vector, Array]:
        own, free = jnp.split(coordinates, [len(coordinates) - self.slopes])
        slopes = jnp.zeros((*self._moves.shape, len(self.centre)), free.dtype)
        return own, slopes.at[self._moves].set(free.reshape(-1, len(self.centre)))

    def _chain(self, coordinates: Vector) -> tuple[Array, Array, Array]:
        own, slopes = self._split(coordinates)
        initial, usual, log_emissions = self.constant.chain(own)
        matrices = LogitTransitions(usual, slopes).matrices(self.scores[: len(log_emissions)])
        return initial, matrices, log_emissions
