"""The jumps in MSVSIJ's returns, summed over all 2^(n+1) patterns of which of them occur.

Arrays end in a `point` axis, of periods or of particles.
"""

import functools
import itertools
import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxregime.numerics.linalg import cholesky, einsum
from jaxregime.numerics.logspace import safe_log

ByAsset = Float[Array, "asset point"]


class Noise(NamedTuple):
    """What is left of returns after their mean: normal with covariance `cov`, plus the jumps."""

    residuals: ByAsset
    cov: Float[Array, "asset asset point"]
    observed: Bool[Array, "asset #point"]


class Jumps(NamedTuple):
    """While they are being averaged, these are by point, on the last axis, and not by time."""

    probability: Float[Array, " time"]
    """Of a jump in any return."""
    expected_size: Float[Array, "time asset"]
    """By asset; the sum of the two kinds."""
    systemic_probability: Float[Array, " time"]
    systemic_size: Float[Array, "time asset"]
    idiosyncratic_probability: Float[Array, "time asset"]
    idiosyncratic_size: Float[Array, "time asset"]


class Explanation(NamedTuple):
    """A draw of the jumps, given the residuals."""

    systemic: ByAsset
    own: ByAsset
    pull: ByAsset
    """Add the covariance with the normal noise times this, to condition any other free draw."""


class ReturnJumps(NamedTuple):
    rates: Float[Array, " kind"]
    """Of the systemic jump, then of each asset's own."""
    systemic_mean: Float[Array, " asset"]
    systemic_cov: Float[Array, "asset asset"]
    own_mean: Float[Array, " asset"]
    own_variance: Float[Array, " asset"]

    def every_pattern(self, systemic: bool = True, own: bool = True) -> list[np.ndarray]:
        """Each kind's indicator, on an axis of its own. A kind that is off is never 1."""
        values = [np.arange(1 + on) for on in [systemic] + [own] * len(self.own_mean)]
        return [
            x.reshape(-1, *[1] * (1 + kind)).astype(self.rates.dtype)
            for kind, x in enumerate(values)
        ]

    def pattern_table(self) -> Float[np.ndarray, "kind pattern"]:
        """The same patterns, flattened in the same order."""
        return np.stack([x.ravel() for x in np.broadcast_arrays(*self.every_pattern())])

    def log_prior(self, indicators: list) -> Array:
        chances = zip(indicators, safe_log(self.rates), jnp.log1p(-self.rates), strict=True)
        return functools.reduce(operator.add, (jnp.where(on, yes, no) for on, yes, no in chances))

    def normal_terms(self, noise: Noise, indicators: list) -> tuple[Array, Array]:
        """The squared distance and 1/√|cov| of the observed residuals, given the indicators.

        Each asset is conditioned on those before it. Its own jump enters only at its own turn, so
        patterns share all work up to the first asset in which they differ.
        """
        systemic, assets = indicators[0], range(len(self.own_mean))
        gaps = [noise.residuals[i] - systemic * self.systemic_mean[i] for i in assets]
        cov = [
            [noise.cov[i, j] + systemic * self.systemic_cov[i, j] for j in range(i + 1)]
            for i in assets
        ]
        distance, scale = 0.0, 1.0
        for k, own in zip(assets, indicators[1:], strict=True):
            gap = gaps[k] - own * self.own_mean[k]
            inverse_std = jax.lax.rsqrt(cov[k][k] + own * self.own_variance[k])
            precision = jnp.where(noise.observed[k], inverse_std**2, 0)
            distance += gap**2 * precision
            scale *= jnp.where(noise.observed[k], inverse_std / math.sqrt(2 * math.pi), 1)
            for i in assets[k + 1 :]:
                gain = cov[i][k] * precision
                gaps[i] -= gain * gap
                for j in range(k + 1, i + 1):
                    cov[i][j] -= gain * cov[j][k]
        return jnp.asarray(distance), jnp.asarray(scale)

    def mixture(self, noise: Noise, indicators: list) -> tuple[Float[Array, " point"], Array]:
        """The log-density with `indicators` summed out, and the shares by (pattern, point)."""
        distance, scale = self.normal_terms(noise, indicators)
        exponents = (self.log_prior(indicators) - distance / 2).reshape(-1, distance.shape[-1])
        peak = jax.lax.stop_gradient(functools.reduce(jnp.maximum, exponents))
        terms = jnp.exp(exponents - peak) * scale.reshape(exponents.shape)
        total = functools.reduce(operator.add, terms)
        return peak + jnp.log(total), terms / total

    def judge(self, noise: Noise) -> tuple[Float[Array, " point"], Jumps]:
        """The log-density, and what it implies of the jumps."""
        patterns, table = self.every_pattern(), self.pattern_table()
        log_density, shares = self.mixture(noise, patterns)
        chances = einsum("kp,pt->kt", table, shares)

        def halved_distance(residuals: ByAsset) -> Array:
            distance = self.normal_terms(noise._replace(residuals=residuals), patterns)[0]
            return distance.reshape(shares.shape) / 2

        # A jump's mean is μ + Σu, where u is the slope of half the distance in the residuals.
        slope = jax.vjp(halved_distance, noise.residuals)[1]
        pulls = jax.vmap(lambda on: slope(on[:, None] * shares)[0])(table)
        systemic = self.systemic_mean[:, None] * chances[0]
        systemic += einsum("ij,jt->it", self.systemic_cov, pulls[0])
        own = self.own_mean[:, None] * chances[1:]
        own += self.own_variance[:, None] * jnp.einsum("iit->it", pulls[1:])
        chances = jnp.minimum(chances, 1)
        jumps = Jumps(1 - shares[0], systemic + own, chances[0], systemic, chances[1:], own)
        return log_density, jumps

    def draw(
        self, key: PRNGKeyArray, indicators: Array, precision: DTypeLike
    ) -> tuple[ByAsset, ByAsset]:
        """The systemic and the idiosyncratic jumps, given the indicators."""
        shape = 2, *indicators[1:].shape
        normal = jax.random.normal(key, shape, precision).astype(self.rates.dtype)
        noise = einsum("ij,jp->ip", cholesky(self.systemic_cov), normal[0])
        systemic = self.systemic_mean[:, None] + noise
        own = self.own_mean[:, None] + jnp.sqrt(self.own_variance)[:, None] * normal[1]
        return indicators[0] * systemic, indicators[1:] * own

    def explain(
        self, key: PRNGKeyArray, noise: Noise, free: ByAsset, precision: DTypeLike
    ) -> Explanation:
        """`free` is a draw of the normal noise that ignores the residuals. The sizes are drawn
        likewise, and then moved by how far the sum of it all misses them (Matheron's rule)."""
        pattern_key, size_key = jax.random.split(key)
        shares = self.mixture(noise, self.every_pattern())[1]
        uniforms = jax.random.uniform(pattern_key, shares.shape[1:], precision)
        # Counted from the rarest pattern, so that rounding never picks an impossible one.
        pattern = sum(tail > uniforms for tail in itertools.accumulate(shares[:0:-1]))
        on = jnp.asarray(self.pattern_table())[:, pattern]
        systemic, own = self.draw(size_key, on, precision)
        miss = noise.residuals - free - systemic - own + self.moments(on)[0]
        pull = jax.grad(
            lambda gap: self.normal_terms(noise._replace(residuals=gap), [*on])[0].sum() / 2
        )(miss)
        systemic += on[0] * einsum("ij,jp->ip", self.systemic_cov, pull)
        return Explanation(systemic, own + on[1:] * self.own_variance[:, None] * pull, pull)

    def moments(self, indicators: Float[Array, "kind point"]) -> tuple[ByAsset, Array]:
        """The mean and covariance of the sum of the jumps, given the indicators."""
        mean = self.systemic_mean[:, None] * indicators[0] + self.own_mean[:, None] * indicators[1:]
        own = jnp.diag(self.own_variance)[..., None] * indicators[1:]
        return mean, self.systemic_cov[..., None] * indicators[0] + own
