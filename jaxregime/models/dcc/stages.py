"""All of DCC's parameters in one vector, for their standard errors."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.models.dcc.correlation import Residuals, targets
from jaxregime.models.dcc.likelihood import DiagonalLikelihood, ScalarLikelihood, Vector, dynamics
from jaxregime.models.dcc.model import DCC
from jaxregime.models.gjr.likelihood import GJRLikelihood
from jaxregime.numerics.gaps import zeroed
from jaxregime.numerics.linalg import correlation
from jaxregime.numerics.padding import has_gaps
from jaxregime.numerics.vech import pairs, positions, unvech, vech, vech_outer


class DCCStages(eqx.Module):
    """The margins' coordinates, then both targets, then the correlation's coordinates."""

    first: GJRLikelihood
    second: ScalarLikelihood | DiagonalLikelihood

    def split(self, coordinates: Vector) -> tuple[Vector, Vector, Vector]:
        n, size = len(self.second.target), self.first.size
        end = size + n * (n + 1)
        return coordinates[:size], coordinates[size:end], coordinates[end:]

    def encode(self, model: DCC) -> Vector:
        last = self.second.encode(dynamics(model))
        moments = vech(jnp.stack([model.target, model.leverage_target])).ravel()
        return jnp.concatenate([self.first.encode(model.margins), moments, last])

    def edges(self, coordinates: Vector) -> Vector:
        first, moments, last = self.split(coordinates)
        parts = self.first.edges(first), moments + jnp.inf, self.second.edges(last)
        return jnp.concatenate(parts)

    def model(self, coordinates: Vector) -> DCC:
        first, _, last = self.split(coordinates)
        return self.last(coordinates).complete(self.first.model(first), last)

    def log_likelihoods(self, coordinates: Vector) -> Float[Array, " time"]:
        gappy = has_gaps(self.first.mask)
        return self.model(coordinates)._filter(self.first.returns, gappy).log_likelihoods

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        return self.log_likelihoods(coordinates).sum()

    def moments(self, first: Vector) -> Vector:
        """With gaps, errors are taken to be those of means over each pair's shared rows."""
        z = zeroed(self._residuals(first))[0]
        return (vech(jnp.stack(targets(z))) / self._shared.mean(1)).ravel()

    def last(self, coordinates: Vector) -> ScalarLikelihood | DiagonalLikelihood:
        first, moments, _ = self.split(coordinates)
        target, leverage_target = unvech(moments.reshape(2, -1))
        given = {"target": target, "leverage_target": leverage_target}
        return dataclasses.replace(self.second, residuals=self._residuals(first), **given)

    def moment_errors(self, coordinates: Vector) -> Float[Array, "moment time"]:
        """A surprise in z z′ moves all later correlations, and so the targets, by more than its
        own size. This adds those echoes, to first order."""
        stage = self.last(coordinates)
        z, recursion = stage.residuals, stage.recursion(self.split(coordinates)[2])
        row, column = pairs(len(z))
        rho = vech(correlation(unvech(recursion.drivers(z, has_gaps(stage.mask)).T))).T
        z, shared = zeroed(z)[0], self._shared
        surprise = shared * (vech_outer(z, 0) - rho)
        own = surprise[positions(len(z)).diagonal()]
        push = surprise - rho * (own[row] + own[column]) / 2

        def both_fall(rho: Array) -> Array:
            """The probability of two negative residuals, and the slope of E[n n′] in `rho`."""
            return jnp.arccos(-jnp.clip(rho, -1, 1)) / (2 * jnp.pi)

        usual = vech(correlation(stage.target))
        news = recursion.reaction.sum(0) + both_fall(usual) * recursion.leverage.sum(0)
        echo = (news / (1 - news - recursion.memory.sum(0)))[:, None] * push
        negative = vech_outer(jnp.minimum(z, 0), 0) - recursion.leverage_target[:, None]
        negative += both_fall(usual)[:, None] * (echo - (rho - rho.mean(1, keepdims=True)))
        weights = shared / shared.sum(1, keepdims=True)
        return jnp.concatenate([weights * (surprise + echo), weights * negative])

    @property
    def _shared(self) -> Float[Array, "pair time"]:
        """1 where both of a pair have a return."""
        returns = self.first.returns.T
        return vech_outer((~jnp.isnan(returns)).astype(returns.dtype), 0)

    def _residuals(self, first: Vector) -> Residuals:
        return self.first.filter(first).residuals.T
