"""The jumps in MSVSIJ's returns, summed over the patterns of which of them occur.

Arrays end in a `point` axis, of periods or of particles.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxregime.numerics.linalg import cholesky, einsum, invert
from jaxregime.numerics.logspace import safe_log

ByAsset = Float[Array, "asset point"]
ByPattern = Float[Array, "pattern point"]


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

    indicators: Float[Array, "kind point"]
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
    most_own: int
    """Patterns in which more assets than this jump by themselves are left out."""

    def pattern_table(self) -> Float[np.ndarray, "kind pattern"]:
        """Each kind's indicator."""
        n = len(self.own_mean)
        subsets = [subset for size in _subsets(n, self.most_own) for subset in size]
        own = np.array([np.isin(np.arange(n), subset) for subset in subsets]).T.repeat(2, 1)
        return np.vstack([np.arange(own.shape[1]) % 2, own]).astype(self.rates.dtype)

    def log_prior(self) -> Float[Array, " pattern"]:
        on, rates = self.pattern_table(), self.rates[:, None]
        return jnp.where(on, safe_log(rates), jnp.log1p(-rates)).sum(0)

    def mixture(self, noise: Noise) -> tuple[Float[Array, " point"], ByPattern, Array]:
        """The log-density, each pattern's share of it, and by (asset, pattern, point) the
        residuals' precision times their gap from the pattern's mean.

        An asset's own jump changes the precision by a matrix of rank one. So each pattern follows
        from that with one jump fewer, and only those with none need an inverse.
        """
        (n, points), dtype = noise.residuals.shape, noise.residuals.dtype
        systemic = np.arange(2, dtype=dtype)[:, None]
        cov = noise.cov[:, :, None] + self.systemic_cov[..., None, None] * systemic
        gaps = noise.residuals[:, None] - self.systemic_mean[:, None, None] * systemic
        precision, log_det = _marginal_precision(cov, noise.observed[:, None])
        pull = (precision * gaps).sum(1)
        log_det += noise.observed.sum(0, dtype) * math.log(2 * math.pi)
        exponent = -(log_det + (pull * gaps).sum(0))[None] / 2
        found, columns = [(exponent, jnp.ones_like(exponent), pull[:, None])], []

        for fewer, subsets in itertools.pairwise(_subsets(n, self.most_own)):
            parents = np.array([fewer.index(subset[:-1]) for subset in subsets])
            last = np.array([subset[-1] for subset in subsets])
            (exponent, scale, pull), each = found[-1], np.arange(len(subsets))
            mean, variance = self.own_mean[last, None, None], self.own_variance[last, None, None]
            column = precision[:, last] - sum(c[:, parents] * c[last, parents] for c in columns)
            own_precision, own_pull = column[last, each], pull[last, parents]
            shrink = jax.lax.rsqrt(1 + variance * own_precision)
            rest = own_pull - mean * own_precision
            shift = variance * shrink**2 * rest
            exponent = exponent[parents] + (mean * (own_pull + rest) + shift * rest) / 2
            found.append(
                (exponent, scale[parents] * shrink, pull[:, parents] - (mean + shift) * column)
            )
            spread = jnp.sqrt(jnp.maximum(variance, jnp.finfo(dtype).tiny)) * shrink
            columns = [*(c[:, parents] for c in columns), spread * column]

        exponents, scales, pulls = (
            jnp.concatenate(parts, -3) for parts in zip(*found, strict=True)
        )
        exponents = exponents.reshape(-1, points) + self.log_prior()[:, None]
        peak = jax.lax.stop_gradient(exponents.max(0))
        terms = jnp.exp(exponents - peak) * scales.reshape(-1, points)
        total = einsum("p,pt->t", np.ones(len(terms), dtype), terms)
        return peak + jnp.log(total), terms / total, pulls.reshape(n, -1, points)

    def judge(self, noise: Noise) -> tuple[Float[Array, " point"], Jumps]:
        """The log-density, and what it implies of the jumps."""
        table, (log_density, shares, pulls) = self.pattern_table(), self.mixture(noise)
        chances = einsum("kp,pt->kt", table, shares)
        # Given that a jump occurs, its mean is μ + Σ · pull.
        kinds = np.stack(np.broadcast_arrays(table[:1], table[1:]), 1)
        pulls = einsum("ikp,ipt->ikt", kinds, shares * pulls)
        systemic = self.systemic_mean[:, None] * chances[0]
        systemic += einsum("ij,jt->it", self.systemic_cov, pulls[:, 0])
        own = self.own_mean[:, None] * chances[1:] + self.own_variance[:, None] * pulls[:, 1]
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
        shares = self.mixture(noise)[1]
        uniforms = jax.random.uniform(pattern_key, shares.shape[1:], precision)

        def count(state: tuple[Array, Array], share: Array) -> tuple[tuple[Array, Array], None]:
            return (state[0] + share, state[1] + (state[0] + share > uniforms)), None

        # Counted from the last pattern, so that rounding never picks an impossible one.
        none = jnp.zeros_like(shares[0]), jnp.zeros(uniforms.shape, int)
        pattern = jax.lax.scan(count, none, shares[1:], reverse=True)[0][1]
        on = jnp.asarray(self.pattern_table())[:, pattern]
        systemic, own = self.draw(size_key, on, precision)
        inverse = _marginal_precision(noise.cov + self.moments(on)[1], noise.observed)[0]
        pull = (inverse * (noise.residuals - free - systemic - own)).sum(1)
        systemic += on[0] * einsum("ij,jp->ip", self.systemic_cov, pull)
        return Explanation(on, systemic, own + on[1:] * self.own_variance[:, None] * pull, pull)

    def moments(self, indicators: Float[Array, "kind point"]) -> tuple[ByAsset, Array]:
        """The mean and covariance of the sum of the jumps, given the indicators."""
        mean = self.systemic_mean[:, None] * indicators[0] + self.own_mean[:, None] * indicators[1:]
        own = jnp.diag(self.own_variance)[..., None] * indicators[1:]
        return mean, self.systemic_cov[..., None] * indicators[0] + own


@functools.cache
def _subsets(assets: int, most: int) -> list[list[tuple[int, ...]]]:
    """By their size."""
    return [[*itertools.combinations(range(assets), size)] for size in range(min(most, assets) + 1)]


def _marginal_precision(
    cov: Float[Array, "asset asset *point"], observed: Bool[Array, "asset *#point"]
) -> tuple[Array, Array]:
    """Of the observed entries, with zeros for the others; and the log-determinant."""
    both = observed[:, None] & observed
    identity = jnp.eye(len(cov), dtype=cov.dtype).reshape(*cov.shape[:2], *[1] * (cov.ndim - 2))
    inverse, log_det = invert(jnp.moveaxis(jnp.where(both, cov, identity), (0, 1), (-2, -1)))
    return jnp.where(both, jnp.moveaxis(inverse, (-2, -1), (0, 1)), 0), log_det
