"""Drawing paths of the jump HMM."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxregime.models.jump_hmm.emissions import Emissions
from jaxregime.numerics import markov
from jaxregime.numerics.elliptical import tail_scales
from jaxregime.numerics.linalg import cholesky, einsum
from jaxregime.numerics.logspace import safe_log


class Simulation(NamedTuple):
    returns: Float[Array, "time asset"]
    regimes: Int[Array, " time"]
    jump_counts: Int[Array, " time"]
    """The number of systemic jumps in each period."""
    jumps: Float[Array, "time asset"]
    """The part of `returns` that came from systemic jumps."""
    local_group: Int[Array, " time"]
    """The group that had a jump of its own, or −1."""


@jax.jit(static_argnums=4)
def simulate(
    key: PRNGKeyArray,
    initial: markov.Initial,
    transition: markov.Transition,
    emissions: Emissions,
    steps: int,
) -> Simulation:
    chain_key, branch_key, count_key, diffusion_key, jump_key = jax.random.split(key, 5)
    laws, branches = emissions.laws, emissions.branch_probs.shape[1]
    regimes = markov.sample_chain(chain_key, initial, transition, steps)
    branch = jnp.zeros_like(regimes)
    if branches > 1:
        branch = jax.random.categorical(branch_key, safe_log(emissions.branch_probs)[regimes])
    law = regimes * branches + branch
    counts = jax.random.poisson(count_key, laws.rate[law])
    scales = tail_scales(jax.random.fold_in(key, 5), (steps, 1), laws.mean.dtype, laws.dof)

    def noise(key: PRNGKeyArray, cov: Array) -> Array:
        normal = scales * jax.random.normal(key, (steps, cov.shape[-1]), cov.dtype)

        # One root at a time, so that memory does not grow with the number of regimes.
        def apply(total: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
            index, root = item
            shocks = einsum("tj,ij->ti", normal, root)
            return jnp.where((law == index)[:, None], shocks, total), None

        return jax.lax.scan(apply, normal, (jnp.arange(len(cov)), cholesky(cov)))[0]

    size = counts[:, None].astype(laws.mean.dtype)
    jumps = size * laws.jump_mean[law] + jnp.sqrt(size) * noise(jump_key, laws.jump_cov)
    returns = laws.mean[law] + noise(diffusion_key, laws.cov) + jumps
    return Simulation(returns, regimes, counts, jumps, branch - 1)
