"""The second stage of DCC's likelihood, in coordinates free of constraints."""

import abc
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxregime.models.dcc.correlation import Recursion, Residuals, pair_weights, targets
from jaxregime.models.dcc.model import DCC
from jaxregime.models.gjr.likelihood import spread_over_lags
from jaxregime.models.gjr.model import GJR
from jaxregime.numerics.angles import nearest_edge, to_angles, to_shares
from jaxregime.numerics.arrays import Vector
from jaxregime.numerics.elliptical import COLLAPSED_DOF, to_dof, to_tails
from jaxregime.numerics.gaps import second_moments
from jaxregime.numerics.linalg import cholesky, einsum, invert
from jaxregime.numerics.padding import Mask, has_gaps, masked, masked_count
from jaxregime.numerics.status import Status
from jaxregime.numerics.vech import vech

Matrix = Float[Array, "asset asset"]
Weights = tuple[Array, Array, Array]
Dynamics = tuple[Weights, Array | None]
"""`reaction`, `leverage` and `memory`, as `DCC` holds them, and then its `dof`."""


def dynamics(model: DCC) -> Dynamics:
    return (model.reaction, model.leverage, model.memory), model.dof


class _SecondStage(eqx.Module):
    """With t shocks, the last coordinate is that of their tails."""

    residuals: Residuals
    target: Matrix
    leverage_target: Matrix
    orders: tuple[int, int, int] = eqx.field(static=True)
    student: bool = eqx.field(static=True)
    mask: Mask = None

    @classmethod
    def of(
        cls, residuals: Residuals, orders: tuple[int, int, int], student: bool, mask: Mask
    ) -> Self:
        if has_gaps(mask):
            parts = jnp.stack([residuals.T, jnp.minimum(residuals.T, 0)])
            target, leverage_target = jax.lax.map(second_moments, parts)
        else:
            share = masked_count(residuals.T, mask) / residuals.shape[1]
            target, leverage_target = (mean / share for mean in targets(masked(residuals, mask)))
        return cls(residuals, target, leverage_target, orders, student, mask)

    @abc.abstractmethod
    def _weights(self, coordinates: Vector) -> Weights: ...

    def model(self, coordinates: Vector) -> Dynamics:
        own, tails = self._split(coordinates)
        return self._weights(own), to_dof(tails[0]) if self.student else None

    @jax.jit
    def complete(self, margins: GJR, coordinates: Vector) -> DCC:
        (reaction, leverage, memory), dof = self.model(coordinates)
        weights = {"reaction": reaction, "leverage": leverage, "memory": memory}
        targets = {"target": self.target, "leverage_target": self.leverage_target}
        return DCC(margins=margins, **targets, **weights, dof=dof)

    def recursion(self, coordinates: Vector) -> Recursion:
        weights, dof = self.model(coordinates)
        means = vech(self.target), vech(self.leverage_target)
        return Recursion(*means, *map(pair_weights, weights), dof=dof)

    def log_likelihoods(self, coordinates: Vector) -> Float[Array, " time"]:
        recursion = self.recursion(coordinates)
        return masked(recursion.log_likelihoods(self.residuals, has_gaps(self.mask)), self.mask)

    def status(self, coordinates: Vector) -> Int[Array, ""]:
        collapsed = (to_dof(self._split(coordinates)[1]) < COLLAPSED_DOF).any()
        return jnp.where(collapsed, Status.COLLAPSED_REGIME, Status.CONVERGED)

    def _split(self, coordinates: Vector) -> list[Vector]:
        return jnp.split(coordinates, [len(coordinates) - self.student])

    def _joined(self, own: Vector, tails: Array | float) -> Vector:
        return jnp.append(own, tails) if self.student else own

    def _encoded(self, own: Vector, dof: Array | None) -> Vector:
        return own if dof is None else jnp.append(own, to_tails(dof))

    def _metric(self, guess: Array, information: float) -> Float[Array, "coordinate coordinate"]:
        """`information` is a period's, about the weights."""
        guess = self._joined(guess / information, 10 / len(self.residuals))
        return jnp.diag(guess.astype(self.target.dtype)) / masked_count(self.residuals.T, self.mask)

    def _by_kind(self, lags: Array) -> Weights:
        first, second, _ = self.orders
        return lags[:first], lags[first : first + second], lags[first + second :]


class ScalarLikelihood(_SecondStage):
    """Angles split 1 into a, δg, b and a rest, where δ is the largest eigenvalue of Q̄⁻¹N̄. That is
    exactly the set in which the intercept is positive semidefinite."""

    def _weights(self, coordinates: Vector) -> Weights:
        reaction, leverage, memory = self._by_kind(to_shares(coordinates)[:-1])
        return reaction, leverage / self._leverage_cost(), memory

    def encode(self, model: Dynamics) -> Vector:
        (reaction, leverage, memory), dof = model
        return self._encoded(self._angles(reaction, leverage * self._leverage_cost(), memory), dof)

    def start(self, news: Array | float, persistence: Array | float, used: Array) -> Vector:
        """As `GJRLikelihood.start`."""
        totals = news, jnp.where(used[0] > 0, news / 2, news), persistence - news
        shares = [spread_over_lags(*each) for each in zip(totals, self.orders, used, strict=True)]
        excess = jnp.maximum(jnp.concatenate(shares).sum() / persistence, 1)
        return self._joined(self._angles(*(share / excess for share in shares)), 1.0)

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        return self.log_likelihoods(coordinates).sum()

    def metric(self, coordinates: Vector) -> Float[Array, "coordinate coordinate"]:
        guess, n = jnp.repeat(jnp.array([2.0, 5.0, 5.0]), np.array(self.orders)), len(self.target)
        return self._metric(guess, n * (n - 1) / 2)

    def edges(self, coordinates: Vector) -> Vector:
        return self._joined(nearest_edge(self._split(coordinates)[0]), 0.0)

    def _angles(self, *shares: Array) -> Vector:
        used = jnp.concatenate(shares).astype(self.target.dtype)
        return to_angles(jnp.append(used, 1 - used.sum()))

    def _leverage_cost(self) -> Array | float:
        if self.orders[1] == 0:
            return 1.0
        whiten = einsum("ji,jk->ik", cholesky(self.target), invert(self.target)[0])
        return jnp.linalg.eigvalsh(einsum("ij,jk,lk->il", whiten, self.leverage_target, whiten))[-1]


class DiagonalLikelihood(_SecondStage):
    """The coordinates are the diagonals themselves. No map reaches just those that keep the
    intercept positive definite, so a logarithmic barrier does."""

    barrier_weight: ClassVar[float] = 0.01
    """About the log-likelihood that the barrier costs, for each eigenvalue that it holds up."""

    def _weights(self, coordinates: Vector) -> Weights:
        lags = coordinates.reshape(-1, len(self.target))
        return self._by_kind(lags * jnp.where(lags.sum(1, keepdims=True) < 0, -1, 1))

    def encode(self, model: Dynamics) -> Vector:
        return self._encoded(jnp.concatenate(model[0]).ravel(), model[1])

    def start(self, scalar: Dynamics) -> Vector:
        """Next to a scalar model, inside the barrier, and with no diagonal stuck at zero."""
        roots = jnp.sqrt(0.998 * jnp.concatenate(scalar[0]) + 1e-4)
        return self._encoded(jnp.repeat(roots, len(self.target)), scalar[1])

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        barrier = self.barrier_weight * self.log_barrier(coordinates)
        return self.log_likelihoods(coordinates).sum() + barrier

    def metric(self, coordinates: Vector) -> Float[Array, "coordinate coordinate"]:
        n = len(self.target)
        return self._metric(jnp.repeat(jnp.array([1.0, 2.0, 0.01]), n * np.array(self.orders)), n)

    def edges(self, coordinates: Vector) -> Vector:
        return self._joined(jnp.full_like(self._split(coordinates)[0], jnp.inf), 0.0)

    def log_barrier(self, coordinates: Vector) -> Float[Array, ""]:
        return invert(self.recursion(coordinates).intercept)[1]
