"""Normal returns made of a few factors and independent noise, with the factors integrated out.

A *source* is an asset's noise or a factor, in that order. A *point* is a period or a particle.
Woodbury's identity leaves only a matrix of the factors' size to solve at each point.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxregime.numerics import mahalanobis
from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.vech import pairs, positions, vech_outer

ByAsset = Float[Array, "asset point"]
BySource = Float[Array, "source point"]


class Factors(NamedTuple):
    loadings: Float[Array, "asset factor"]
    log_variances: BySource
    observed: Bool[Array, "asset #point"]

    def combine(self, sources: BySource) -> ByAsset:
        n = len(self.loadings)
        return sources[:n] + einsum("if,fp->ip", self.loadings, sources[n:])

    def cov(self) -> Float[Array, "asset asset point"]:
        n, variances = len(self.loadings), jnp.exp(self.log_variances)
        common = einsum("if,jf,fp->ijp", self.loadings, self.loadings, variances[n:])
        return common + jnp.eye(n, dtype=variances.dtype)[..., None] * variances[:n]

    def log_density(self, x: ByAsset) -> Float[Array, " point"]:
        """The log-density of the observed entries of `x`, which has mean zero. The others must be
        finite."""
        n = len(self.loadings)
        weights, precision, pull = self._normal_equations(x)
        log_det, explained = mahalanobis.log_det_and_distance(precision, pull)
        own = jnp.where(self.observed, self.log_variances[:n] + math.log(2 * math.pi), 0)
        total = (own + weights * x**2).sum(0) + self.log_variances[n:].sum(0)
        return -(total + log_det - explained) / 2

    def means(self, x: ByAsset) -> BySource:
        """The means of the sources, given the observed entries of `x`."""
        factors = mahalanobis.solve(*self._normal_equations(x)[1:])[2]
        noise = x - einsum("if,fp->ip", self.loadings, factors)
        return jnp.concatenate([jnp.where(self.observed, noise, 0), factors])

    def factor_cov(self) -> Float[Array, "factor factor point"]:
        """The covariance of the factors given the observed entries, whatever their values."""
        n, count = self.loadings.shape
        equations = self._normal_equations(jnp.zeros_like(self.log_variances[:n]))[1:]
        return mahalanobis.solve(*equations)[0][positions(count)]

    def _normal_equations(self, x: ByAsset) -> tuple[ByAsset, Array, Array]:
        n, count = self.loadings.shape
        precisions = jnp.exp(-self.log_variances)
        weights, (row, column) = jnp.where(self.observed, precisions[:n], 0), pairs(count)
        prior = jnp.where((row == column)[:, None], precisions[n + row], 0)
        learnt = (vech_outer(self.loadings)[..., None] * weights[:, None]).sum(0)
        return weights, prior + learnt, (self.loadings[..., None] * (weights * x)[:, None]).sum(0)
