"""Varied starting points for EM."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.jump_hmm.em_problem import JumpHMMProblem
from jaxregime.models.jump_hmm.local_jumps import Groups, LocalJumps
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.models.jump_hmm.structure import Terms
from jaxregime.numerics.gaussian import Gaussians, update_gaussian
from jaxregime.numerics.linalg import diagonal, einsum, outer
from jaxregime.numerics.padding import Mask, masked
from jaxregime.numerics.quadratics import Direct
from jaxregime.numerics.sample import Sample


def draw_start(problem: JumpHMMProblem, key: PRNGKeyArray, regimes: int) -> JumpHMM:
    """Split the periods into regimes by a randomly chosen sign of stress, and add random jumps."""
    sample, structure = problem.sample, problem.structure
    pooled = Gaussians(sample.mean[None], sample.cov[None], sample.panel.observed)
    # One draw for all the choices, since each draw takes long to compile.
    shape = 3, max(regimes, 4), len(structure.members)
    uniforms = jax.random.uniform(key, shape, sample.mean.dtype)
    choices, sizes = uniforms[0, :4, 0], uniforms[1, :regimes, 0]
    members = _split_periods(sample, problem.mask, pooled, choices, sizes)

    # Every regime keeps a little of every period, so that its covariance is definite.
    weights = sample.panel.to_blocks(masked(members + 0.02, problem.mask))
    moments = Direct(sample.panel.values).moments(weights)
    scores = jax.vmap(pooled.scores, in_axes=1)(moments[:, :, None])
    mean, cov = update_gaussian(sample.mean, sample.cov, scores)
    moves = einsum("jt,kt->jk", members[:, :-1], members[:, 1:]) + 1

    moved = structure.members[1:].astype(mean.dtype)
    u = uniforms[:3, :regimes, 1:, None]
    rarity = jnp.where(jnp.arange(len(moved)) == 0, 1, 3 * len(moved))[:, None]
    rate = 0.03 * 15 ** u[0] / rarity
    share = (0.2 + 0.3 * u[1]) / rarity  # of the variance
    jump_mean = (0.25 - u[2]) * jnp.sqrt(diagonal(cov)) * moved
    jumps = Terms(rate[..., 0], jump_mean, (share / rate)[..., None] * cov * outer(moved))
    left = 1 - share.sum(1, keepdims=True)[..., None]
    diffusion = Terms(jnp.ones_like(mean[..., 0]), mean - jumps.total_mean[:, None], left * cov)
    terms = jax.tree.map(lambda *fields: jnp.concatenate(fields, axis=1), diffusion, jumps)
    initial = jnp.full(regimes, 1 / regimes, mean.dtype)
    return structure.join(
        initial, moves / moves.sum(1, keepdims=True), terms, 5 + 20 * uniforms[2, 0, 0]
    )


def restart(model: JumpHMM) -> JumpHMM:
    """The fitted first regime is all but certain, and EM could not revise it."""
    return eqx.tree_at(lambda m: m.initial, model, np.full(model.regimes, 1 / model.regimes))


def widen(model: JumpHMM, regimes: int, groups: Groups) -> JumpHMM:
    """The same distribution of returns, with one more regime, or else with idle local jumps."""
    if regimes == model.regimes:
        shape = (1, len(groups), model.assets, model.assets)
        local = LocalJumps(groups, *(np.zeros(shape[:ndim]) for ndim in (2, 3, 4)))
        return dataclasses.replace(model, local_jumps=local if groups else None)
    twinned = model._take_regimes(np.array([0, *range(model.regimes)]))
    share = np.where(np.arange(twinned.regimes) < 2, 0.5, 1)
    chain = twinned.initial * share, twinned.transition * share
    return eqx.tree_at(lambda m: (m.initial, m.transition), twinned, chain)


def _split_periods(
    sample: Sample,
    mask: Mask,
    pooled: Gaussians,
    choices: Float[Array, "4"],
    sizes: Float[Array, " regime"],
) -> Float[Array, "regime time"]:
    """One-hot memberships, from quantiles of a smoothed signal. The arguments are uniform."""
    panel, dtype = sample.panel, sample.mean.dtype
    log_density = Direct(panel.values).evaluate(pooled.forms())[:, 0]
    distance = jnp.sqrt(jnp.maximum(pooled.log_peak - log_density, 0))
    market = (panel.values / sample.std[:, None]).mean(1)
    signals = panel.to_time(jnp.stack([distance, jnp.abs(market), -market], axis=1))
    centred = masked(signals - signals.mean(1, keepdims=True, where=mask), mask)
    signals = centred / signals.std(1, keepdims=True, where=mask)
    mix = choices[:3, None] ** 2

    lags = jnp.arange(-60, 61, dtype=dtype)
    window = jnp.exp(-0.5 * (lags / 20 ** choices[3]) ** 2)
    stress = jnp.convolve(jnp.pad((mix * signals).sum(0), 60), window, mode="valid")

    shares = jnp.cumsum(0.2 + 0.8 * sizes)
    sampled = stress if mask is None else jnp.where(mask, stress, jnp.nan)
    cuts = jnp.nanquantile(sampled, shares[:-1] / shares[-1])
    ranks = (stress[:, None] > cuts).sum(1)
    return masked(jax.nn.one_hot(ranks, len(sizes), dtype=dtype, axis=0), mask)
