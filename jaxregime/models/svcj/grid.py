"""SVCJ as a hidden Markov chain, with its variance on a grid.

Each period's emission is exact. The move to the next variance depends on the return too, and is
interpolated between those at a few dozen returns. Both grids follow from the parameters alone, so
a filter knows nothing of later rows.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxregime.models.svcj import period
from jaxregime.models.svcj.parameters import Parameters
from jaxregime.numerics.driven_markov import Chain

ByPoint = Float[Array, " point"]

# Under this share of the spacing, the sum over a normal density no longer keeps its mean.
_LEAST_STEP = 0.45
# The returns at which moves are tabulated reach this many standard deviations.
_FURTHEST_RETURN = 50.0


class Grid(NamedTuple):
    levels: ByPoint
    widths: ByPoint
    variances: ByPoint
    edges: Float[Array, " edge"]
    """The levels between the points."""


class Discretized(NamedTuple):
    grid: Grid
    nodes: Float[Array, " node"]
    """The returns of the table's entries, each of which has a calm and a jump case."""
    chain: Chain
    log_scales: Float[Array, " time"]
    """What each period's weights were divided by."""


def variance_grid(model: Parameters) -> Grid:
    """Even in √V, in which shocks all have one size, and then ever wider far above the mean. More
    points reach higher as well as closer, so that a finer grid tests both."""
    variance, points = model._variance, model.points
    mean, bend, shock = variance.mean, 2 * variance.floor, variance.volatility**2
    least = jnp.finfo(mean.dtype).eps ** 0.9 * mean**2
    std = jnp.sqrt(shock * mean / (2 * variance.reversion) + least)
    jump = jnp.where(variance.jump_rate > 0, variance.jump_mean, 0)
    low = jnp.maximum(-2.25 * shock, variance.long_run - 10 * std)
    high = mean + math.sqrt(points) * std + points / 4 * jnp.hypot(std**2 / mean, jump)
    knee = 1.2 * jnp.sqrt(mean)

    def level_at(position: Array) -> Array:
        root = knee * jnp.sinh(position)
        return bend + root * jnp.sqrt(root**2 + 4 * bend)

    excess = jnp.stack([low, high]) - bend
    first, last = jnp.arcsinh(excess / jnp.sqrt(2 * bend + jnp.hypot(2 * bend, excess)) / knee)
    spacing = (last - first) / points
    positions = first + spacing * (jnp.arange(points, dtype=mean.dtype) + 0.5)
    levels, widths = jax.jvp(level_at, (positions,), (jnp.full_like(positions, spacing),))
    return Grid(levels, widths, variance.soften(levels), level_at(positions[1:] - spacing / 2))


def first_probs(model: Parameters, grid: Grid) -> ByPoint:
    positive = grid.edges > 0
    below_edges = ndtr(model._variance.first_score(jnp.where(positive, grid.edges, 1))) * positive
    return jnp.diff(below_edges, prepend=0, append=1) + jnp.finfo(below_edges.dtype).tiny ** 0.5


def log_moves(model: Parameters, grid: Grid, r: Array, level: Array) -> period.Cases:
    """`period.joint` by (node, origin, destination)."""
    least = _LEAST_STEP * grid.widths[:, None]
    return period.joint(model, grid.variances[:, None], level, least).at_every(r)


def discretize(model: Parameters, x: Float[Array, " time"]) -> Discretized:
    grid, count = variance_grid(model), model.points // 2 + 8
    centre, scale = model.drift, jnp.sqrt(model._variance.mean)
    reach = math.asinh(_FURTHEST_RETURN)
    nodes = centre + scale * jnp.sinh(jnp.linspace(-reach, reach, count, dtype=x.dtype))
    missing, known = jnp.isnan(x), jnp.nan_to_num(x)
    place = (jnp.arcsinh((known - centre) / scale) / reach + 1) * (count - 1) / 2
    below = jnp.clip(jnp.floor(place), 0, count - 2).astype(jnp.int32)
    share = jnp.clip((known - nodes[below]) / (nodes[below + 1] - nodes[below]), 0, 1)
    # A missing return takes all its weight from one more node.
    nodes = jnp.append(nodes, jnp.nan)
    below = jnp.where(missing, count - 1, below)
    share = jnp.where(missing, 1, share)

    logits = log_moves(model, grid, nodes, grid.levels).stacked(1) + jnp.log(grid.widths)
    # No state is ever quite ruled out, so no outlier finds the filter empty.
    table = jax.nn.softmax(logits) + jnp.finfo(x.dtype).tiny ** 0.5
    emissions = period.emission(model, grid.variances).at_every(x).stacked(1)
    log_scales = jax.lax.stop_gradient(emissions.max((1, 2)))
    emissions = jnp.exp(emissions - log_scales[:, None, None])
    weights = jnp.concatenate([emissions * w[:, None, None] for w in (1 - share, share)], axis=1)

    chain = Chain(first_probs(model, grid), table.reshape(-1, *table.shape[2:]), 2 * below, weights)
    return Discretized(grid, nodes, chain, log_scales)
