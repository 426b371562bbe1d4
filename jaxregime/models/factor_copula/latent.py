"""The factor model whose copula joins the margins. Its densities come from quadrature."""

import dataclasses
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.numerics.arrays import Scalar
from jaxregime.numerics.blocks import map_in_blocks
from jaxregime.numerics.gaps import zeroed
from jaxregime.numerics.quadrature import around_peaks
from jaxregime.numerics.skew_t import SkewT, student_draws, student_log_density

Regions = tuple[tuple[int, ...], ...]
Columns = Float[Array, "asset time"]

_NODES_A_SIDE = 12
_MOST_PEAKS = 9
# Each margin is tabulated at this many points, out to sinh(_TABLE_END) times its scale.
_TABLE_POINTS, _TABLE_END = 401, 8.0
_POINTS_AT_ONCE = 16
# By the bytes in a float: so many can be multiplied without overflow.
_TERMS_A_LOG = {4: 2, 8: 16}


class Margins(eqx.Module):
    """Each latent variable's distribution function, as log-odds against asinh(y / scale)."""

    scale: Float[Array, " asset"]
    table: Float[Array, "asset point"]

    def log_odds(self, y: Columns) -> Columns:
        angles = jnp.arcsinh(y / self.scale[:, None])
        return read_evenly(self.table, (angles / _TABLE_END + 1) / 2)

    def quantile(self, log_odds: Columns) -> Columns:
        grid = jnp.linspace(-_TABLE_END, _TABLE_END, _TABLE_POINTS, dtype=self.table.dtype)
        angles = jax.vmap(jnp.interp, (0, 0, None))(log_odds, self.table, grid)
        return self.scale[:, None] * jnp.sinh(angles)


class Latent(eqx.Module):
    """y = loadings · common factor + region_loadings · the factor of y's region + noise."""

    loadings: Float[Array, " asset"]
    region_loadings: Float[Array, " asset"]
    factor: SkewT
    regions: Regions = eqx.field(static=True)

    @property
    def scale(self) -> Float[Array, " asset"]:
        """The width of each y's centre, which unlike its variance says little of the tails."""
        variance = 1 + self.loadings**2 + self.region_loadings**2
        return jnp.sqrt(variance * (1 - 2 / self.factor.dof))

    def combine(self, common: Float[Array, " time"], others: Float[Array, "row time"]) -> Columns:
        """`others` holds each region's factor, and then each asset's noise."""
        y = self.loadings[:, None] * common + others[len(self.regions) :]
        if not self.regions:
            return y
        return y + self.region_loadings[:, None] * others[region_of(self.regions, len(y))]

    def sample(self, key: PRNGKeyArray, count: int) -> Columns:
        common_key, key = jax.random.split(key)
        shape = len(self.regions) + len(self.loadings), count
        common = self.factor.sample(common_key, (count,))
        return self.combine(common, student_draws(key, shape, self.factor.dof))

    def margins(self) -> Margins:
        """The margins by Simpson's rule, inward from both ends so that both tails keep their
        digits."""
        points = 2 * _TABLE_POINTS - 1
        angles = jnp.linspace(-_TABLE_END, _TABLE_END, points, dtype=self.scale.dtype)
        y, slope = (self.scale[:, None] * f(angles) for f in (jnp.sinh, jnp.cosh))
        density = self._log_marginals(y) + jnp.log(slope)
        thirds = density[:, :-1:2], density[:, 1::2] + jnp.log(4), density[:, 2::2]
        cells = logsumexp(jnp.stack(thirds), 0) + jnp.log((angles[1] - angles[0]) / 3)
        beyond = density[:, :: points - 1] - jnp.log(self.factor.dof)
        inward = jnp.stack([cells.T, cells.T[::-1]], 1)
        # The gradient of `cumlogsumexp` is unrolled, and takes seconds to compile.
        last, sums = jax.lax.scan(lambda x, cell: (jnp.logaddexp(x, cell), x), beyond.T, inward)
        sums = jnp.concatenate([sums, last[None]])
        return Margins(self.scale, (sums[:, 0] - sums[::-1, 1]).T)

    def log_copula(
        self, log_odds: Columns, margins: Margins | None = None
    ) -> Float[Array, " time"]:
        """The copula's log-density, at probabilities given as log-odds. NaN is integrated out."""
        log_odds, seen = zeroed(log_odds)
        y = (self.margins() if margins is None else margins).quantile(log_odds)

        def log_joint(row: tuple[Array, Array]) -> Scalar:
            """With no loadings, a missing y adds only the density of its noise, here at 0."""
            y, seen = row
            own = {"loadings": seen * self.loadings, "region_loadings": seen * self.region_loadings}
            return dataclasses.replace(self, **own)._log_joint(seen * y)

        joint = map_in_blocks(log_joint, (y.T, seen.T), _POINTS_AT_ONCE)
        peak = student_log_density(jnp.zeros_like(self.factor.dof), self.factor.dof)
        each = jnp.where(seen, self._log_marginals(y), peak)
        return jnp.where(seen.any(0), joint - each.sum(0), 0)

    def _log_marginals(self, y: Columns) -> Columns:
        def of_asset(asset: tuple[Array, Array, Array]) -> Array:
            own = {"loadings": asset[0][None], "region_loadings": asset[1][None]}
            alone = dataclasses.replace(self, **own, regions=((0,),) if self.regions else ())
            return map_in_blocks(alone._log_joint, asset[2][:, None], _POINTS_AT_ONCE)

        return jax.lax.map(of_asset, (self.loadings, self.region_loadings, y))

    def _log_joint(self, y: Float[Array, " asset"]) -> Scalar:
        """Given the common factor the regions are independent, so the integrals nest two deep."""
        dof = self.factor.dof
        symmetric = SkewT(dof, jnp.zeros_like(dof))
        loners = np.flatnonzero(region_of(self.regions, len(y)) < 0)

        def noise(rest: Array) -> Scalar:
            # Logarithms are most of the cost, so one serves several terms.
            terms = 1 + rest**2 / (dof - 2)
            groups = range(0, len(rest), _TERMS_A_LOG[rest.dtype.itemsize])
            logs = sum(jnp.log(math.prod(terms[i : i + groups.step])) for i in groups)
            return len(rest) * student_log_density(jnp.zeros_like(dof), dof) - (dof + 1) / 2 * logs

        def given_common(rest: Array) -> Scalar:
            regions = (
                _integrate(noise, rest[members], self.region_loadings[members], symmetric)
                for members in map(np.array, self.regions)
            )
            return sum(regions, noise(rest[loners]))

        return _integrate(given_common, y, self.loadings, self.factor)


def region_of(regions: Regions, assets: int) -> np.ndarray:
    """Each asset's region, or −1."""
    found = np.full(assets, -1)
    for number, members in enumerate(regions):
        found[list(members)] = number
    return found


def read_evenly(table: Float[Array, "*batch point"], at: Float[Array, "*batch n"]) -> Array:
    """Interpolate a table whose points are evenly spread from 0 to 1."""
    last = table.shape[-1] - 1
    position = jnp.clip(at, 0, 1) * last
    cell = jnp.minimum(position.astype(jnp.int32), last - 1)
    low, rise = (jnp.take_along_axis(t, cell, -1, mode="clip") for t in (table, jnp.diff(table)))
    return low + (position - cell) * rise


def _integrate(
    log_density: Callable[[Array], Scalar], y: Array, loadings: Array, factor: SkewT
) -> Scalar:
    """log E[density(y − loadings · factor)]. With fat tails, the integrand can peak at the
    factor's mode, and wherever the factor alone explains one y."""
    peaks = jnp.sort(y * loadings / (loadings**2 + 0.01))
    chosen = np.linspace(0, len(y) - 1, min(len(y), _MOST_PEAKS)).round().astype(int)
    width = jnp.sqrt((1 - 2 / factor.dof) / (1 + (loadings**2).mean()))
    nodes, log_weights = around_peaks(jnp.append(peaks[chosen], factor.mode), width, _NODES_A_SIDE)
    given = jax.vmap(log_density, in_axes=1)(y[:, None] - loadings[:, None] * nodes)
    return logsumexp(log_weights + factor.log_density(nodes) + given)
