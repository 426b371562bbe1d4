"""SVCJ's likelihood, filter and smoother on its grid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float

from jaxregime.models.svcj import period
from jaxregime.models.svcj.grid import Discretized, discretize, log_moves
from jaxregime.models.svcj.parameters import Parameters
from jaxregime.numerics import driven_markov
from jaxregime.numerics.linalg import einsum

ByPeriod = Float[Array, " time"]
ByPoint = Float[Array, "time point"]


class Jumps(NamedTuple):
    probability: ByPeriod
    expected_size: Float[Array, "time 1"]
    """Of the jump in the return, counting zero for none."""


class Filtered(NamedTuple):
    probs: ByPoint
    """Of the variance of each period's return, given that return and those before it."""
    predicted: ByPoint
    log_likelihoods: ByPeriod
    grid: Float[Array, " point"]
    """The variances that `probs` are of."""
    volatility: Float[Array, "time 1"]
    """The mean of √V."""
    jumps: Jumps


class Smoothed(NamedTuple):
    probs: ByPoint
    log_likelihoods: ByPeriod
    grid: Float[Array, " point"]
    volatility: Float[Array, "time 1"]
    jumps: Jumps


@jax.jit
def log_prob(model: Parameters, x: ByPeriod) -> Float[Array, ""]:
    found = discretize(model, x)
    return driven_markov.log_likelihood(found.chain) + found.log_scales.sum()


@jax.jit
def run_filter(model: Parameters, x: ByPeriod, first: Array) -> tuple[Filtered, Array]:
    """From the `first` period's probabilities on the grid. It also gives those that follow `x`."""
    grid, _, chain, log_scales = discretize(model, x)
    predicted, following = driven_markov.predict(chain._replace(initial=first))
    log_likelihoods = driven_markov.log_likelihoods(chain, predicted)
    joint = chain.weights * (predicted / jnp.exp(log_likelihoods)[:, None])[:, None]
    probs, if_jump = joint.sum(1), joint[:, 1::2].sum(1)

    # Tweedie's formula: the normal part of a return has the mean −V ∂log p/∂r.
    emission = period.emission(model, grid.variances)
    slopes = jax.jvp(lambda r: emission.at_every(r).jump, (x,), (jnp.ones_like(x),))[1]
    sizes = x[:, None] - period.calm_mean(model, grid.variances) + grid.variances * slopes
    sizes = jnp.where(jnp.isnan(sizes), model._mean_jump, sizes)
    jumps = Jumps(jnp.minimum(if_jump.sum(1), 1), (if_jump * sizes).sum(1, keepdims=True))
    by_point = probs, predicted, log_likelihoods + log_scales, grid.variances
    return Filtered(*by_point, _volatility(probs, grid.variances), jumps), following


@jax.jit
def run_smoother(model: Parameters, x: ByPeriod) -> Smoothed:
    discretized = grid, _, chain, log_scales = discretize(model, x)
    found = driven_markov.smooth(chain)
    joint = found.slopes * chain.weights
    probs, if_jump = joint.sum(1), joint[:, 1::2].sum(1)
    weighted = chain._replace(table=chain.table * _size_offsets(model, discretized))
    offsets = jax.lax.map(
        lambda at: einsum("ki,kij,j->", at[1], weighted.entries(at[0]), at[2]),
        (chain.first_entries, found.scaled, found.future),
    )
    surprises = jnp.nan_to_num(x[:, None] - period.calm_mean(model, grid.variances))
    jumps = Jumps(jnp.minimum(if_jump.sum(1), 1), ((if_jump * surprises).sum(1) + offsets)[:, None])
    by_point = probs, found.log_likelihoods + log_scales, grid.variances
    return Smoothed(*by_point, _volatility(probs, grid.variances), jumps)


def _size_offsets(model: Parameters, found: Discretized) -> Float[Array, "entry point point"]:
    """For each move of the table, the mean of the return's jump less the return's surprise."""
    grid, nodes = found.grid, found.nodes
    variances = grid.variances[:, None]

    def slope(along_return: float, along_level: float) -> Array:
        directions = jnp.full_like(nodes, along_return), jnp.full_like(grid.levels, along_level)
        point = nodes, grid.levels
        return jax.jvp(lambda *at: log_moves(model, grid, *at).jump, point, directions)[1]

    in_level, shock = slope(0, 1), model.vol_of_variance
    offsets = variances * (slope(1, 0) + model.leverage * shock * in_level)
    # With no return to go by, the jump follows from the one in the variance.
    move = grid.levels - model._variance.pulled(variances)
    variance_jump = move + shock**2 * variances * in_level[-1]
    offsets = offsets.at[-1].set(model.jump_mean + model.jump_slope * variance_jump)
    by_case = period.Cases(jnp.zeros_like(offsets), offsets).stacked(1)
    return by_case.reshape(found.chain.table.shape)


def _volatility(probs: ByPoint, variances: Array) -> Float[Array, "time 1"]:
    return (probs * jnp.sqrt(variances)).sum(1, keepdims=True)


@jax.jit
def path_log_prob(model: Parameters, x: ByPeriod, variances: ByPeriod) -> Float[Array, ""]:
    levels, log_slopes = model._variance.level_of(variances)
    moves = period.joint(model, variances[:-1], levels[1:]).at_own(x[:-1]).stacked()
    total = logsumexp(moves + period.log_chances(model).stacked()[:, None], axis=0).sum()
    total += logsumexp(period.emission(model, variances[-1:]).at_own(x[-1:]).stacked())
    total += model._variance.first_log_density(levels[0]) + log_slopes.sum()
    return jnp.where((variances > model.variance_floor).all(), total, -jnp.inf)
