"""The M-step under equal means.

"assets": within a regime, the diffusion and each kind of jump have one mean for all assets, as in
section 6.2 of Solnik and Watewai. "regimes": each asset's expected return, jumps included, is the
same in every regime.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.models.jump_hmm.structure import Structure, Terms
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


def constrain(
    structure: Structure,
    free: Terms,
    cov: Float[Array, "regime term asset asset"],
    occurrences: Float[Array, "regime term"],
) -> Terms:
    """From the unconstrained M-step `free`, two conditional ones: the means and rates given the
    current `cov`, then the covariances given those means."""
    if structure.equal_means is None:
        return free
    if structure.equal_means == "assets":
        members = structure.members.astype(cov.dtype)
        pull = einsum("ktij,tj->kti", invert(restrict(cov, structure.members))[0], members)
        level = (pull * free.mean).sum(-1, keepdims=True) / pull.sum(-1, keepdims=True)
        terms = free._replace(mean=level * members)
    else:
        terms = _common_total_mean(free, cov, jnp.maximum(occurrences, jnp.finfo(cov.dtype).eps))
    return terms._replace(cov=free.cov + outer(free.mean - terms.mean))


def _common_total_mean(free: Terms, cov: Array, occurrences: Array) -> Terms:
    """Solve the Lagrange conditions by turns: given the rates, they are linear in the means."""
    sampling_cov = cov / occurrences[..., None, None]

    def means_given(rate: Array) -> tuple[Terms, Array]:
        total = free._replace(rate=rate).total_mean
        precision = invert(einsum("kt,ktij->kij", rate**2, sampling_cov))[0]
        common = invert(precision.sum(0))[0] @ einsum("kij,kj->i", precision, total)
        multiplier = einsum("kij,kj->ki", precision, common - total)
        mean = free.mean + einsum("kt,ktij,kj->kti", rate, sampling_cov, multiplier)
        return Terms(rate, mean, free.cov), einsum("kti,ki->kt", mean, multiplier)

    terms, gain = means_given(free.rate)
    for _ in range(3 if free.rate.shape[1] > 1 else 0):
        # Local jumps exclude each other, so their probabilities share one more multiplier.
        local = jnp.arange(gain.shape[1]) > 1
        periods = occurrences[:, :1] + local * (local * terms.rate * gain).sum(1, keepdims=True)
        rate = occurrences / jnp.maximum(periods - gain, periods / 2)
        terms, gain = means_given(rate.at[:, 0].set(1))
    return terms
