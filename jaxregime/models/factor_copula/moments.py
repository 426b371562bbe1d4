"""The rank correlation and quantile dependence that a factor copula is fitted to."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxregime.models.factor_copula.latent import Columns, Latent, Regions, read_evenly, region_of
from jaxregime.numerics.arrays import Vector
from jaxregime.numerics.linalg import diagonal, einsum
from jaxregime.numerics.skew_t import SkewT

Moments = Float[Array, " moment"]

LEAST_DOF, MOST_DOF, MOST_SKEW = 2.2, 100.0, 0.95
_MOST_ASINH_LOADING = 4.0
# A tail's edge is blurred over this share of its probability, each way.
_BLUR = 0.15
# The quantile functions are tabulated at this many log-odds, out to ± _TABLE_END.
_TABLE_POINTS, _TABLE_END = 129, 12.0
_BINS = 64


class CopulaMoments(eqx.Module):
    """An `smm.MomentProblem`. Each measure is averaged over each asset's pairs, and over the pairs
    within each region.

    The coordinates are the loadings, the regions' loadings, the tail and the skew.
    """

    ranks: Int[Array, "asset time"]
    signs: Float[Array, " asset"]
    """−1 for an asset that moves against the rest. It is mirrored, or its pairs would cancel
    theirs in the averages."""
    log_odds: Float[Array, "source draw"]
    """The common random numbers: of the common factor, each region's factor, and each asset's
    noise."""
    quantiles: tuple[float, ...] = eqx.field(static=True)
    regions: Regions = eqx.field(static=True)
    equal: bool = eqx.field(static=True)
    seen: Bool[Array, "asset time"] | None = None
    """False in the gaps, if there are any. Each pair is then measured on the rows it shares."""

    @property
    def periods(self) -> int:
        return self.ranks.shape[1]

    @property
    def size(self) -> int:
        return (1 if self.equal else len(self.signs)) + len(self.regions) + 2

    def observed(self, weights: Float[Array, " time"]) -> Moments:
        def grades(ranks: Array, weights: Array) -> Array:
            return jnp.cumsum(jnp.zeros_like(weights).at[ranks].set(weights))[ranks] - weights / 2

        own = jnp.broadcast_to(weights, self.ranks.shape)
        if self.seen is not None:
            own = self.seen * weights / (self.seen * weights).sum(1, keepdims=True)
        centred = jax.vmap(grades)(self.ranks, own) - 0.5
        return self._moments(0.5 + self.signs[:, None] * centred, own, self.seen)

    def simulated(self, coordinates: Vector) -> Moments:
        latent = self._mirrored(coordinates)
        grid = jnp.linspace(-_TABLE_END, _TABLE_END, _TABLE_POINTS, dtype=coordinates.dtype)
        skews = jnp.stack([latent.factor.skew, jnp.zeros_like(latent.factor.skew)])
        levels = jax.nn.sigmoid(grid)
        tables = jax.vmap(lambda skew: SkewT(latent.factor.dof, skew).quantile(levels))(skews)
        at = (self.log_odds / _TABLE_END + 1) / 2
        others = read_evenly(tables[1], at[1:].ravel()).reshape(at[1:].shape)
        y = latent.combine(read_evenly(tables[0], at[0]), others)
        # Recomputing these in the gradient is faster than storing their every step.
        grades = jax.lax.map(jax.checkpoint(_smooth_grades), y / latent.scale[:, None])
        return self._moments(grades, 1 / y.shape[1])

    def latent(self, coordinates: Vector) -> Latent:
        found = self._mirrored(coordinates)
        loadings = self.signs * found.loadings, self.signs * found.region_loadings
        return Latent(*loadings, found.factor, self.regions)

    def encode(self, latent: Latent) -> Vector:
        loadings = jnp.arcsinh(self.signs * latent.loadings)[: 1 if self.equal else None]
        firsts = np.array([members[0] for members in self.regions], int)
        bounded = jnp.hstack([loadings, 1 / latent.factor.dof, latent.factor.skew])
        middle, reach = self._ranges(bounded.dtype)
        angles = jnp.arcsin(jnp.clip((bounded - middle) / reach, -1, 1)) * jnp.maximum(reach, 1)
        regional = jnp.sqrt(jnp.abs(latent.region_loadings[firsts]))
        return jnp.concatenate([angles[:-2], regional, angles[-2:]])

    def edges(self, coordinates: Vector) -> Vector:
        reach = jnp.maximum(self._ranges(coordinates.dtype)[1], 1)
        half_turn = jnp.pi * jnp.concatenate([reach[:-2], jnp.ones(len(self.regions)), reach[-2:]])
        nearest = half_turn * (jnp.floor(coordinates / half_turn) + 0.5)
        return nearest.at[self._regional].set(0).astype(coordinates.dtype)

    @jax.jit(static_argnums=2)
    def starts(self, key: PRNGKeyArray, count: int) -> Float[Array, "start coordinate"]:
        """The loadings that give a Gaussian copula about the right correlations, then points
        scattered around them."""
        dtype, n = self.signs.dtype, len(self.signs)
        mean = self.observed(jnp.full(self.periods, 1 / self.periods, dtype))
        mean = jnp.maximum(mean.reshape(1 + len(self.quantiles), -1)[0, :n], 0.01)
        share = jnp.minimum((mean.mean() if self.equal else mean) / jnp.sqrt(mean.mean()), 0.99)
        loadings = self.signs * share * jax.lax.rsqrt(1 - share**2)
        factor = SkewT(jnp.asarray(6, dtype), jnp.zeros((), dtype))
        centre = self.encode(Latent(loadings, jnp.full(n, 0.6, dtype), factor, self.regions))
        spread = jnp.full(self.size, 0.2, dtype).at[-2:].set(0.5)
        return centre + spread * jax.random.normal(key, (count, self.size), dtype).at[0].set(0)

    @property
    def _regional(self) -> slice:
        return slice(-2 - len(self.regions), -2)

    def _ranges(self, dtype: jnp.dtype) -> tuple[Array, Array]:
        """The middle and half-width of each asinh(loading), of 1 / dof and of the skew."""
        count = self.size + self._regional.start
        loadings = [(-_MOST_ASINH_LOADING, _MOST_ASINH_LOADING)] * count
        ends = [*loadings, (1 / MOST_DOF, 1 / LEAST_DOF), (-MOST_SKEW, MOST_SKEW)]
        low, high = jnp.array(ends, dtype).T
        return (high + low) / 2, (high - low) / 2

    def _mirrored(self, coordinates: Vector) -> Latent:
        n, (middle, reach) = len(self.signs), self._ranges(coordinates.dtype)
        angles = jnp.concatenate([coordinates[: self._regional.start], coordinates[-2:]])
        bounded = middle + reach * jnp.sin(angles / jnp.maximum(reach, 1))
        regional = jnp.pad(coordinates[self._regional] ** 2, (0, 1))[region_of(self.regions, n)]
        loadings = jnp.broadcast_to(jnp.sinh(bounded[:-2]), n)
        return Latent(loadings, regional, SkewT(1 / bounded[-2], bounded[-1]), self.regions)

    def _moments(
        self, grades: Columns, weights: Array | float, seen: Array | None = None
    ) -> Moments:
        """`grades` are the values of the distribution functions. The data's tails are blurred just
        as the simulation's are, so the blur makes the moments smooth and leaves no bias."""

        def in_tail(quantile: Array) -> Moments:
            share = jnp.minimum(quantile, 1 - quantile)
            depth = (quantile - grades) * (jnp.where(quantile <= 0.5, 1, -1) / (_BLUR * share))
            ramp = 0.5 + depth * (0.75 - 0.25 * depth**2)
            inside = jnp.where(jnp.abs(depth) < 1, ramp, depth > 0)
            # Far out, simulated grades are rough. Over the tail's actual mass, that cancels.
            return averages(inside * jax.lax.rsqrt((inside * weights).sum(1, keepdims=True)))

        def mean_with_others(pairs: Array) -> Array:
            return (pairs.sum(1) - diagonal(pairs)) / (len(pairs) - 1)

        def products(feature: Columns) -> Array:
            return einsum("it,jt->ij", feature * weights, feature)

        def averages(feature: Columns) -> Moments:
            pairs = products(feature)
            if seen is not None:
                pairs = products(feature * seen) / products(seen.astype(feature.dtype))
            within = [mean_with_others(pairs[np.ix_(r, r)]).mean() for r in self.regions]
            return jnp.hstack([mean_with_others(pairs), *within])

        tails = jax.lax.map(jax.checkpoint(in_tail), jnp.array(self.quantiles, grades.dtype))
        return jnp.concatenate([12 * averages(grades - 0.5), tails.ravel()])


def orientation(ranks: Int[Array, "asset time"]) -> Float[Array, " asset"]:
    """The signs of the first principal component, with most of its weight positive."""
    correlation = jnp.corrcoef(ranks.astype(float))
    power = jax.lax.fori_loop(
        0, 12, lambda _, m: einsum("ij,jk", m, m) / (m * m.T).sum(), correlation
    )
    component = power[jnp.argmax(diagonal(power))]
    return jnp.where((component < 0) == (component.sum() >= 0), -1, 1).astype(correlation.dtype)


def _smooth_grades(y: Float[Array, " draw"]) -> Float[Array, " draw"]:
    """Ranks over the count, from a histogram: a sort would be slower, and have no derivative."""
    at = (1 + y * jax.lax.rsqrt(2 + y**2)) / 2
    cell = jnp.minimum((at * _BINS).astype(jnp.int32), _BINS - 1)
    sums = jnp.zeros((2, _BINS), y.dtype)
    counts, upper = sums[0].at[cell].add(1), sums[1].at[cell].add(at * _BINS - cell)
    # Each draw is shared between the ends of its cell, so these totals reach each cell's middle.
    below = (jnp.cumsum(counts) - upper) / len(y)
    table = jnp.concatenate([-below[:1], below, 2 - below[-1:]])
    return read_evenly(table, (at * _BINS + 0.5) / (_BINS + 1))
