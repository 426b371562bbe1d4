"""How regimes switch."""

import abc

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.module import Module

Drivers = Float[Array, "*time driver"] | None
Matrices = Float[Array, "*time regime regime"]


class Transitions(Module):
    """The probabilities with which regimes switch."""

    @abc.abstractmethod
    def matrices(self, drivers: Drivers = None) -> Matrices:
        """Entry [i, j] is P(next = j | now = i), given each period's outside series. Without
        them, it is the one matrix at their usual values."""


class ConstantTransitions(Transitions):
    matrix: Float[Array, "regime regime"]

    def matrices(self, drivers: Drivers = None) -> Matrices:
        periods = () if drivers is None else drivers.shape[:-1]
        return jnp.broadcast_to(self.matrix, (*periods, *self.matrix.shape))


class LogitTransitions(Transitions):
    """Each row is a multinomial logit, which is `matrix` where the drivers are zero."""

    matrix: Float[Array, "regime regime"]
    slopes: Float[Array, "regime regime driver"]

    def matrices(self, drivers: Drivers = None) -> Matrices:
        push = 0 if drivers is None else einsum("ijd,...d->...ij", self.slopes, drivers)
        return jax.nn.softmax(safe_log(self.matrix) + push)
