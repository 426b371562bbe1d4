"""Paths of the jump HMM in bulk, from one normal draw for each return.

With Σ = LL′ and L⁻¹ΩL′⁻¹ = V diag(d) V′, a root of Σ + cΩ is L V diag(√(1 + cd)) V′. So jumps need
no normal draws of their own. The root does not depend on which eigenvectors were picked.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxregime.models.jump_hmm.emissions import Emissions
from jaxregime.numerics import draws, markov
from jaxregime.numerics.backend import over_lanes, quick_jit
from jaxregime.numerics.compound_poisson import poisson_log_pmf
from jaxregime.numerics.elliptical import tail_scales
from jaxregime.numerics.linalg import cholesky, einsum, invert
from jaxregime.process.paths import Block

ByLaw = Float[Array, "law asset"]
Matrices = Float[Array, "law asset asset"]


class Sampler(NamedTuple):
    """A law is a regime and its branch of local jumps."""

    bounds: Float[Array, "law+1 law-1"]
    """The cumulative probabilities of the next law. The last row is for the first period."""
    rate: Float[Array, " law"]
    mean: ByLaw
    jump_mean: ByLaw
    spread: ByLaw
    """d, the eigenvalues in the module's formula."""
    into_axes: Matrices
    """V′ in the module's formula."""
    out_of_axes: Matrices
    """LV in the module's formula."""
    dof: Float[Array, ""] | None

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:  # pyright: ignore
        (uniform_key, normal_key), dtype = jax.random.split(key), self.mean.dtype
        uniforms = draws.uniform(uniform_key, (2, steps, count), dtype)

        def move(law: Array, uniform: Array) -> tuple[Array, Array]:
            law = sum((uniform >= bound[law] for bound in self.bounds.T), jnp.zeros_like(law))
            return law, law

        laws = jax.lax.scan(move, jnp.full(count, len(self.rate), jnp.int32), uniforms[0])[1]
        jumps = _poisson(self.rate, laws, uniforms[1])

        def returns(period: tuple[Array, Array, Array]) -> Array:
            law, jumps, normal = period

            def own(by_law: Array) -> Array:
                each = (jnp.broadcast_to(values, normal.shape) for values in by_law)
                return jax.lax.select_n(jnp.broadcast_to(law, normal.shape), *each)

            turned = own(_products(self.into_axes, normal.astype(dtype)))
            scaled = turned * jnp.sqrt(1 + jumps * own(self.spread[..., None]))
            noise = own(_products(self.out_of_axes, scaled))
            return own(self.mean[..., None]) + jumps * own(self.jump_mean[..., None]) + noise

        # Widened only where they are used, so that a SIMD register holds twice as many.
        normal = draws.normal(normal_key, (steps, self.mean.shape[1], count), jnp.float32)
        normal *= tail_scales(jax.random.fold_in(key, 2), (steps, 1, count), dtype, self.dof)
        return over_lanes(returns, (laws, jumps, normal))


@quick_jit
def prepare(first: markov.Initial, transition: markov.Transition, emissions: Emissions) -> Sampler:
    """`first` holds the regimes' probabilities in the first period."""
    laws, branch_probs = emissions.laws, emissions.branch_probs
    rows = jnp.concatenate([jnp.repeat(transition, branch_probs.shape[1], axis=0), first[None]])
    bounds = jnp.cumsum((rows[..., None] * branch_probs).reshape(len(rows), -1), axis=1)
    root = cholesky(laws.cov)
    whiten = einsum("lji,ljk->lik", root, invert(laws.cov)[0])
    relative = einsum("lij,ljk,lmk->lim", whiten, laws.jump_cov, whiten)
    spread, axes = jax.lax.map(jnp.linalg.eigh, relative)
    matrices = axes.mT, einsum("lij,ljk->lik", root, axes)
    means = laws.mean, laws.jump_mean
    bounds = bounds[:, :-1] / bounds[:, -1:]
    return Sampler(bounds, laws.rate, *means, jnp.maximum(spread, 0), *matrices, dof=laws.dof)


def _products(matrices: Matrices, columns: Float[Array, "asset path"]) -> Array:
    if len(columns) > 16:
        return einsum("lij,jp->lip", matrices, columns)
    # Written out, a short sum fuses into one pass, which beats a small matrix product.
    return functools.reduce(jnp.add, (matrices[..., j, None] * x for j, x in enumerate(columns)))


def _poisson(rates: Float[Array, " law"], laws: Int[Array, "..."], uniforms: Array) -> Array:
    """By inversion: the count is how many of its tail probabilities exceed the uniform."""
    rarest = uniforms.min()

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, tails, counts = state
        mass = jnp.exp(poisson_log_pmf(count, rates))
        # Rounding can leave a remainder that no term would ever take away.
        tails = jnp.where((count > rates) & (mass < 1e-12), 0, tails - mass)
        return count + 1, tails, counts + (tails[laws] > uniforms)

    first = jnp.zeros((), rates.dtype), jnp.ones_like(rates), jnp.zeros_like(uniforms)
    return jax.lax.while_loop(lambda state: state[1].max() > rarest, add, first)[2]
