"""The joint density of MSVSIJ's returns and variances."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Float

from jaxregime.models.msvsij.parameters import Parameters
from jaxregime.numerics.blocks import map_in_blocks
from jaxregime.numerics.linalg import einsum, invert, outer, restrict
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.truncated import log_orthant_integral

ByPeriod = Float[Array, "time asset"]


@jax.jit
def log_density(
    model: Parameters, x: ByPeriod, variances: ByPeriod, known: ByPeriod | None
) -> Array:
    """`known` holds the variance jumps. Without it, they are integrated out."""
    variance, jumps = model._variance, model._jumps
    levels, log_slopes = variance.level_of(variances.T)
    moves = (levels[:, 1:] - variance.pulled(variances.T[:, :-1])).T
    moves -= 0 if known is None else known[:-1]
    periods = map_in_blocks(
        jax.checkpoint(lambda period: _one_period(model, *period, integrate=known is None)),  # pyright: ignore
        (x[:-1], variances[:-1], moves),
        32,
    )
    last = jumps.mixture(model._noise(x[-1:].T, jnp.sqrt(variances[-1:].T)))
    total = variance.first_log_density(levels[:, :1]).sum() + periods.sum() + last[0][0]
    return jnp.where((variances > model.variance_floor).all(), total + log_slopes.sum(), -jnp.inf)


def _one_period(
    model: Parameters, row: Array, variance: Array, move: Array, integrate: bool
) -> Array:
    """log p(row, next level | variance), where `move` is the surprise in that level."""
    n, table = model.assets, model._jumps.pattern_table()
    jump_mean, jump_cov = model._jumps.moments(jnp.asarray(table))
    std = jnp.tile(jnp.sqrt(variance), 2) * jnp.append(jnp.ones_like(row), model.vol_of_variance)
    cov = model.correlation * outer(std) + jnp.pad(jump_cov.T, [(0, 0), (0, n), (0, n)])
    seen = ~jnp.isnan(jnp.append(row, move))
    shifts = jnp.pad(jump_mean.T, [(0, 0), (0, n)])
    gaps = jnp.append(jnp.nan_to_num(row) - model.drift, move) - shifts
    gaps = jnp.where(seen, gaps, 0)
    precision, log_det = invert(restrict(cov, seen))
    pulls = einsum("pij,pj->pi", precision, gaps)
    normal = -(seen.sum() * math.log(2 * math.pi) + log_det + (pulls * gaps).sum(1)) / 2
    each = model._jumps.log_prior() + normal
    if not integrate:
        return logsumexp(each)

    rate = model.variance_jump_rate
    size = jnp.where(rate > 0, model.variance_jump_mean, 1)
    terms = [jnp.zeros_like(each)]
    for count in range(1, n + 1):

        def of_subset(chosen: Array) -> Array:
            odds = (safe_log(rate) - jnp.log1p(-rate) - jnp.log(size))[chosen].sum()
            block = precision[:, n + chosen[:, None], n + chosen]
            slopes = pulls[:, n + chosen] - 1 / size[chosen]
            return odds + jax.vmap(log_orthant_integral)(slopes, block)

        terms += list(jax.lax.map(of_subset, np.array([*itertools.combinations(range(n), count)])))
    return logsumexp(each + jnp.stack(terms)) + jnp.log1p(-rate).sum()
