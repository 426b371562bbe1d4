"""The M-step under equal means.

"assets": within a regime, the diffusion and each kind of jump have one mean for all assets, as in
section 6.2 of Solnik and Watewai. "regimes": each asset's expected return, jumps included, is the
same in every regime.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxregime.models.jump_hmm.structure import Structure, Terms
from jaxregime.numerics.gaussian import Scores
from jaxregime.numerics.linalg import einsum, invert, outer, restrict


def impose(structure: Structure, terms: Terms) -> Terms:
    """A nearby point that meets the constraint."""
    if structure.equal_means == "assets":
        members = structure.members.astype(terms.mean.dtype)
        level = terms.mean.sum(-1, keepdims=True) / members.sum(-1, keepdims=True)
        return terms._replace(mean=level * members)
    if structure.equal_means == "regimes":
        gap = terms.total_mean.mean(0) - terms.total_mean
        return terms._replace(mean=terms.mean.at[:, 0].add(gap))
    return terms


def constrain(structure: Structure, free: Terms, current: Terms, scores: Scores) -> Terms:
    """From the unconstrained M-step `free`, two conditional ones: the means and rates given the
    `current` covariances, then the covariances given those means."""
    cov = current.cov
    if structure.equal_means is None:
        return free
    least = jnp.finfo(cov.dtype).eps
    occurrences, precision = (jnp.maximum(x, least) for x in (scores.weight, scores.precision))
    if structure.equal_means == "assets":
        members = structure.members.astype(cov.dtype)
        pull = einsum("ktij,tj->kti", invert(restrict(cov, structure.members))[0], members)
        level = (pull * free.mean).sum(-1, keepdims=True) / pull.sum(-1, keepdims=True)
        terms = free._replace(mean=level * members)
    else:
        terms = _common_total_mean(free, current, occurrences, cov / precision[..., None, None])
    moved = (precision / occurrences)[..., None, None] * outer(free.mean - terms.mean)
    return terms._replace(cov=free.cov + moved)


def _common_total_mean(
    free: Terms, current: Terms, occurrences: Array, sampling_cov: Array
) -> Terms:
    """Given the rates, the best means have a closed form. The rates take the best of several steps
    up the gradient that remains, one of which is no step, so the objective cannot fall."""
    periods = occurrences[:, :1]
    local = jnp.arange(occurrences.shape[1]) > 1

    def in_any_group(x: Array) -> Array:
        return jnp.where(local, x, 0).sum(1, keepdims=True)

    def best_means(rate: Array) -> tuple[Array, Array, Array]:
        """The means, their Lagrange multipliers, and the expected log-likelihood."""
        total = free._replace(rate=rate).total_mean
        precision = invert(einsum("kt,ktij->kij", rate**2, sampling_cov))[0]
        common = einsum("li,kij,kj->l", invert(precision.sum(0))[0], precision, total)
        multiplier = einsum("kij,kj->ki", precision, common - total)
        mean = free.mean + einsum("kt,ktij,kj->kti", rate, sampling_cov, multiplier)
        value = (occurrences * jnp.log(rate) - jnp.where(local, 0, periods * rate)).sum()
        value += ((periods - in_any_group(occurrences)) * jnp.log1p(-in_any_group(rate))).sum()
        return mean, multiplier, value - (multiplier * (common - total)).sum() / 2

    rate = jnp.maximum(current.rate, jnp.finfo(periods.dtype).tiny)
    mean, multiplier, _ = best_means(rate)
    pull = rate * einsum("kti,ki->kt", mean, multiplier) / periods
    # The natural gradient. Without the constraint, a full step along it is the usual M-step.
    ascent = (free.rate - rate + pull - local * rate * in_any_group(pull)).at[:, 0].set(0)
    rates = rate + jnp.array([1, 0.5, 0.2, 0.05, 0.005, 0], rate.dtype)[:, None, None] * ascent
    means, _, values = jax.vmap(best_means)(rates)
    best = jnp.nanargmax(values)
    return Terms(rates[best], means[best], free.cov)
