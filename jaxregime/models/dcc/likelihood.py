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
from jaxregime.numerics.gaps import second_moments
from jaxregime.numerics.linalg import cholesky, einsum, invert
from jaxregime.numerics.padding import Mask, has_gaps, masked, masked_count
from jaxregime.numerics.status import Status
from jaxregime.numerics.vech import vech

Matrix = Float[Array, "asset asset"]
Dynamics = tuple[Array, Array, Array]
"""`reaction`, `leverage` and `memory`, as `DCC` holds them."""


class _SecondStage(eqx.Module):
    residuals: Residuals
    target: Matrix
    leverage_target: Matrix
    orders: tuple[int, int, int] = eqx.field(static=True)
    mask: Mask = None

    @classmethod
    def of(cls, residuals: Residuals, orders: tuple[int, int, int], mask: Mask = None) -> Self:
        if has_gaps(mask):
            parts = jnp.stack([residuals.T, jnp.minimum(residuals.T, 0)])
            target, leverage_target = jax.lax.map(second_moments, parts)
        else:
            share = masked_count(residuals.T, mask) / residuals.shape[1]
            target, leverage_target = (mean / share for mean in targets(masked(residuals, mask)))
        return cls(residuals, target, leverage_target, orders, mask)

    @abc.abstractmethod
    def model(self, coordinates: Vector) -> Dynamics: ...

    @jax.jit
    def complete(self, margins: GJR, coordinates: Vector) -> DCC:
        reaction, leverage, memory = self.model(coordinates)
        weights = {"reaction": reaction, "leverage": leverage, "memory": memory}
        targets = {"target": self.target, "leverage_target": self.leverage_target}
        return DCC(margins=margins, **targets, **weights)

    def recursion(self, coordinates: Vector) -> Recursion:
        weights = map(pair_weights, self.model(coordinates))
        return Recursion(vech(self.target), vech(self.leverage_target), *weights)

    def log_likelihoods(self, coordinates: Vector) -> Float[Array, " time"]:
        recursion = self.recursion(coordinates)
        return masked(recursion.log_likelihoods(self.residuals, has_gaps(self.mask)), self.mask)

    def status(self, coordinates: Vector) -> Int[Array, ""]:
        return jnp.asarray(Status.CONVERGED)

    def _by_kind(self, lags: Array) -> Dynamics:
        first, second, _ = self.orders
        return lags[:first], lags[first : first + second], lags[first + second :]


class ScalarLikelihood(_SecondStage):
    """Angles split 1 into a, δg, b and a rest, where δ is the largest eigenvalue of Q̄⁻¹N̄. That is
    exactly the set in which the intercept is positive semidefinite."""

    def model(self, coordinates: Vector) -> Dynamics:
        reaction, leverage, memory = self._by_kind(to_shares(coordinates)[:-1])
        return reaction, leverage / self._leverage_cost(), memory

    def encode(self, model: Dynamics) -> Vector:
        return self._angles(model[0], model[1] * self._leverage_cost(), model[2])

    def start(self, news: Array | float, persistence: Array | float, used: Array) -> Vector:
        """As `GJRLikelihood.start`."""
        totals = news, jnp.where(used[0] > 0, news / 2, news), persistence - news
        shares = [spread_over_lags(*each) for each in zip(totals, self.orders, used, strict=True)]
        excess = jnp.maximum(jnp.concatenate(shares).sum() / persistence, 1)
        return self._angles(*(share / excess for share in shares))

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        return self.log_likelihoods(coordinates).sum()

    def metric(self, coordinates: Vector) -> Float[Array, "coordinate coordinate"]:
        n, periods = len(self.residuals), masked_count(self.residuals.T, self.mask)
        guess = jnp.repeat(jnp.array([2.0, 5.0, 5.0]), np.array(self.orders))
        return jnp.diag(guess.astype(coordinates.dtype)) / (periods * n * (n - 1) / 2)

    def edges(self, coordinates: Vector) -> Vector:
        return nearest_edge(coordinates)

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

    def model(self, coordinates: Vector) -> Dynamics:
        lags = coordinates.reshape(-1, len(self.target))
        return self._by_kind(lags * jnp.where(lags.sum(1, keepdims=True) < 0, -1, 1))

    def encode(self, model: Dynamics) -> Vector:
        return jnp.concatenate(model).ravel()

    def start(self, scalar: Dynamics) -> Vector:
        """Next to a scalar model, inside the barrier, and with no diagonal stuck at zero."""
        roots = jnp.sqrt(0.998 * jnp.concatenate(scalar) + 1e-4)
        return jnp.repeat(roots, len(self.target))

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        barrier = self.barrier_weight * self.log_barrier(coordinates)
        return self.log_likelihoods(coordinates).sum() + barrier

    def metric(self, coordinates: Vector) -> Float[Array, "coordinate coordinate"]:
        n, periods = len(self.residuals), masked_count(self.residuals.T, self.mask)
        guess = jnp.repeat(jnp.array([1.0, 2.0, 0.01]), n * np.array(self.orders))
        return jnp.diag(guess.astype(coordinates.dtype)) / (periods * n)

    def edges(self, coordinates: Vector) -> Vector:
        return jnp.full_like(coordinates, jnp.inf)

    def log_barrier(self, coordinates: Vector) -> Float[Array, ""]:
        return invert(self.recursion(coordinates).intercept)[1]
