"""Finite mixtures of Gaussians, or of Student's t laws that share their degrees of freedom.

A t law is given by its covariance, not its scale, so `dof` must exceed 2. None means Gaussian.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jax.scipy.special import betainc, gammaln, ndtr
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.numerics.arrays import Scalar
from jaxregime.numerics.blocks import map_in_blocks
from jaxregime.numerics.gaps import by_gaps
from jaxregime.numerics.linalg import cholesky, einsum, invert, restrict
from jaxregime.numerics.logspace import safe_log

_LEAST_DOF = 2.01
COLLAPSED_DOF = 2.02
"""With fewer, a t law has shrunk onto repeated values."""


def to_dof(tails: Array) -> Array:
    """From a coordinate of order one. At 0 it is about 1,000, which is as good as normal."""
    return _LEAST_DOF + 8 / (tails**2 + 0.008)


def to_tails(dof: Array) -> Array:
    return jnp.sqrt(jnp.maximum(8 / (dof - _LEAST_DOF) - 0.008, 0))


def log_density(
    log_det: Array, distance: Array, n: int | Array, dof: Scalar | None = None
) -> Array:
    """In `n` dimensions, from log |S| and the squared Mahalanobis distance."""
    if dof is None:
        return -(n * math.log(2 * math.pi) + log_det + distance) / 2
    peak = gammaln((dof + n) / 2) - gammaln(dof / 2) - n / 2 * jnp.log(math.pi * (dof - 2))
    return peak - log_det / 2 - (dof + n) / 2 * jnp.log1p(distance / (dof - 2))


def standard_draws(
    key: PRNGKeyArray, shape: tuple[int, ...], dtype: jnp.dtype, dof: Scalar | None
) -> Float[Array, "*batch n"]:
    """Vectors along the last axis, with zero mean and the identity as covariance."""
    normal_key, scale_key = jax.random.split(key)
    scales = tail_scales(scale_key, (*shape[:-1], 1), dtype, dof)
    return jax.random.normal(normal_key, shape, dtype) * scales


def tail_scales(
    key: PRNGKeyArray, shape: tuple[int, ...], dtype: jnp.dtype, dof: Scalar | None
) -> Array | float:
    """The factors that turn normal draws into Student's t draws of the same variance."""
    return (
        1.0 if dof is None else jnp.sqrt((dof - 2) / jax.random.chisquare(key, dof, shape, dtype))
    )


class EllipticalMixture(eqx.Module):
    weights: Float[Array, " component"]
    means: Float[Array, "component n"]
    covs: Float[Array, "component n n"]
    dof: Scalar | None = None

    @property
    def mean(self) -> Float[Array, " n"]:
        return einsum("c,ci->i", self.weights, self.means)

    @property
    def cov(self) -> Float[Array, "n n"]:
        spread = self.means - self.mean
        between = einsum("c,ci,cj->ij", self.weights, spread, spread)
        return einsum("c,cij->ij", self.weights, self.covs) + between

    def component_log_densities(self, point: Float[Array, " n"]) -> Float[Array, " component"]:
        """Of the entries that are not NaN."""
        return self._at(point, True)[0]

    @jax.jit
    def log_density(self, points: Float[Array, "point n"]) -> Float[Array, " point"]:
        def at_each(points: Array, gappy: bool) -> Array:
            def at(point: Array) -> Array:
                return logsumexp(safe_log(self.weights) + self._at(point, gappy)[0])

            # With no gaps, the covariances are inverted once for each batch.
            return map_in_blocks(at, points, max(2**22 // self.covs.size, 1))

        return by_gaps(at_each, points)

    def _at(self, point: Array, gappy: bool) -> tuple[Array, Float[Array, "component n"]]:
        """Each component's log-density, and its precision times the distance from its mean."""
        covs, gaps, count = self.covs, point - self.means, len(point)
        if gappy:
            known = ~jnp.isnan(point)
            covs, gaps, count = (
                restrict(covs, known),
                jnp.where(known, gaps, 0),
                known.sum(dtype=gaps.dtype),
            )
        precision, log_det = invert(covs)
        pull = einsum("cij,cj->ci", precision, gaps)
        return log_density(log_det, (pull * gaps).sum(1), count, self.dof), pull

    def sample(self, key: PRNGKeyArray, count: int) -> Float[Array, "count n"]:
        choice_key, shock_key = jax.random.split(key)
        chosen = jax.random.choice(choice_key, len(self.weights), (count,), p=self.weights)
        shocks = standard_draws(shock_key, (count, self.means.shape[1]), self.means.dtype, self.dof)
        roots = cholesky(self.covs)
        batch = max(2**22 // roots[0].size, 1)
        noise = map_in_blocks(lambda x: (roots[x[0]] * x[1]).sum(1), (chosen, shocks), batch)
        return self.means[chosen] + noise

    def mean_given(self, values: Float[Array, " n"]) -> tuple[Scalar, Float[Array, " n"]]:
        """The log-density of the entries that are not NaN, and the mean given them."""
        each, pull = self._at(values, True)
        joint = safe_log(self.weights) + each
        means = self.means + einsum("cij,cj->ci", self.covs, pull)
        return logsumexp(joint), einsum("c,ci->i", jax.nn.softmax(joint), means)

    def moved_to(self, mean: Float[Array, " n"]) -> "EllipticalMixture":
        return EllipticalMixture(self.weights, self.means + (mean - self.mean), self.covs, self.dof)

    def project(self, direction: Float[Array, " n"]) -> "ScalarMixture":
        """The law of `direction · x`."""
        variances = einsum("i,cij,j->c", direction, self.covs, direction)
        means = einsum("ci,i->c", self.means, direction)
        return ScalarMixture(self.weights, means, jnp.sqrt(variances), self.dof)


class ScalarMixture(eqx.Module):
    """A `laws.Law`."""

    weights: Float[Array, " component"]
    means: Float[Array, " component"]
    stds: Float[Array, " component"]
    dof: Scalar | None

    @property
    def bounds(self) -> tuple[Scalar, Scalar]:
        # By Chebyshev's inequality, under 1e-10 of any law lies 1e5 deviations out.
        reach = self.stds * (40 if self.dof is None else 1e5)
        return (self.means - reach).min(), (self.means + reach).max()

    def pdf(self, value: Scalar) -> Scalar:
        return (self.weights * self._standard_pdf(self._scores(value)) / self.stds).sum()

    def cdf(self, value: Scalar) -> Scalar:
        return (self.weights * self._standard_cdf(self._scores(value))).sum()

    def partial_mean(self, value: Scalar) -> Scalar:
        z = self._scores(value)
        heaviness = 1 if self.dof is None else (self.dof - 2 + z**2) / (self.dof - 1)
        each = self.means * self._standard_cdf(z) - self.stds * heaviness * self._standard_pdf(z)
        return (self.weights * each).sum()

    def _scores(self, value: Scalar) -> Array:
        return (value - self.means) / self.stds

    def _standard_pdf(self, z: Array) -> Array:
        return jnp.exp(log_density(jnp.zeros_like(z), z**2, 1, self.dof))

    def _standard_cdf(self, z: Array) -> Array:
        return ndtr(z) if self.dof is None else student_cdf(z, self.dof)


@jax.custom_jvp
def student_cdf(z: Array, dof: Scalar) -> Array:
    """Of Student's t with variance 1."""
    tail = betainc(dof / 2, 0.5, (dof - 2) / (dof - 2 + z**2)) / 2
    return jnp.where(z < 0, tail, 1 - tail)


@student_cdf.defjvp
def _student_cdf_jvp(primals: tuple[Array, Scalar], tangents: tuple[Array, Scalar]) -> tuple:
    """JAX has no slope of the incomplete beta function in `dof`, so that one is a difference."""
    (z, dof), step = primals, (primals[1] - 2) * jnp.finfo(primals[0].dtype).eps ** 0.3
    in_dof = (student_cdf(z, dof + step) - student_cdf(z, dof - step)) / (2 * step)
    in_z = jnp.exp(log_density(jnp.zeros_like(z), z**2, 1, dof))
    return student_cdf(z, dof), in_z * tangents[0] + in_dof * tangents[1]
