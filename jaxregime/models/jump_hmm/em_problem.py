"""One EM step of the jump HMM, in closed form (Solnik and Watewai, appendix A).

The hidden data are the regimes, the diffusion, and the number and sizes of the jumps. Given c
jumps, let u = (Σ + cΩ)⁻¹(r − μ − cη). The diffusion then has mean μ + Σu and covariance
Σ − Σ(Σ + cΩ)⁻¹Σ, and each jump likewise with η and Ω. So the M-step needs only the weighted sums
in `gaussian.Scores`, and gaps in the data need no special case.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxregime.models.jump_hmm.model import JumpHMM, Returns
from jaxregime.numerics import baum_welch
from jaxregime.numerics.arrays import as_rows
from jaxregime.numerics.compound_poisson import poisson_log_pmf
from jaxregime.numerics.gaussian import (
    Gaussians,
    Products,
    Scores,
    fit_gaussian,
    products,
    update_gaussian,
)
from jaxregime.numerics.linalg import cholesky, diagonal, einsum, invert, outer, symmetrize
from jaxregime.numerics.panel import Panel, as_panel
from jaxregime.numerics.status import Status

DEFAULT_MAX_JUMPS = 11


class JumpHMMProblem(eqx.Module):
    """The jump HMM's penalised likelihood on one sample, for `jaxregime.run_em`.

    The penalty is ν/2 (log|S₀⁻¹Ω| + tr Ω⁻¹S₀ − n) for each regime, where ν is `shrinkage` and S₀
    the sample covariance. It acts as ν more jumps of covariance S₀, and keeps Ω from becoming
    singular. `max_jumps` is the most jumps a period that are summed; 0 fits a Gaussian HMM.
    """

    panel: Panel
    products: Products
    products_by_row: Float[Array, "block row product"]
    sample_mean: Float[Array, " asset"]
    sample_cov: Float[Array, "asset asset"]
    sample_precision: Float[Array, "asset asset"]
    sample_log_det: Float[Array, ""]
    shrinkage: Float[Array, ""]
    max_jumps: int = eqx.field(static=True)

    def __init__(
        self,
        returns: Returns,
        *,
        shrinkage: Float[ArrayLike, ""] = 3.0,
        max_jumps: int = DEFAULT_MAX_JUMPS,
    ) -> None:
        self.panel = as_panel(as_rows(returns))
        self.products, self.sample_mean, self.sample_cov, inverse = _describe(self.panel)
        self.sample_precision, self.sample_log_det = inverse
        self.products_by_row = self.products.mT
        self.shrinkage = jnp.asarray(shrinkage, self.products.dtype)
        self.max_jumps = max_jumps

    def step(self, model: JumpHMM) -> tuple[Float[Array, ""], JumpHMM, Int[Array, ""]]:
        """The objective at `model`, the next model, and what is wrong with `model`, if anything."""
        counts = jnp.arange(self.max_jumps + 1, dtype=self.products.dtype)
        mean, cov = model._laws().given(counts[None])
        gaussians = Gaussians(jax.lax.collapse(mean, 0, 2), jax.lax.collapse(cov, 0, 2), self.panel.observed)
        log_priors = poisson_log_pmf(counts, model.jump_rate[:, None])
        log_joint = gaussians.log_densities(self.products, log_priors.ravel())
        chain, weights = self._responsibilities(model, log_joint)
        scores = gaussians.scores(self.products_by_row, weights)
        scores = jax.tree.map(lambda s: s.reshape(*log_priors.shape, *s.shape[1:]), scores)

        diffusion = _total(scores, jnp.ones_like(counts))
        mean, cov = update_gaussian(model.mean, model.cov, diffusion)
        objective, jump_fields = chain.log_likelihood, ()
        if self.max_jumps:
            jumps = _total(scores, counts)
            jump_fields = (jumps.weight / diffusion.weight, *self._update_jumps(model, jumps))
            objective -= self.penalty(model)
        updated = JumpHMM(
            baum_welch.positive_probabilities(chain.smoothed[:, 0]),
            baum_welch.positive_probabilities(chain.moves),
            mean,
            cov,
            *jump_fields,
        )
        return objective, updated, self._status(model, gaussians, scores)

    def penalty(self, model: JumpHMM) -> Float[Array, ""]:
        """NaN unless each Ω is positive definite, whatever the shrinkage."""
        precision, log_det = invert(model.jump_cov)
        trace = (precision * self.sample_cov).sum((1, 2))
        return self.shrinkage / 2 * (log_det - self.sample_log_det + trace - model.assets).sum()

    def encode(self, model: JumpHMM) -> list[Array]:
        """Square roots, in units of the sample: any value of them is a valid model."""
        std = jnp.sqrt(diagonal(self.sample_cov))
        roots = cholesky(jnp.stack([model.cov, model.jump_cov][: 1 + bool(self.max_jumps)]))
        means = jnp.stack([model.mean, model.jump_mean])
        rates = map(jnp.sqrt, (model.initial, model.transition, model.jump_rate))
        return [*rates, means / std, roots / std[:, None]]

    def decode(self, coordinates: list[Array]) -> JumpHMM:
        initial, transition, jump_rate, means, roots = coordinates
        std = jnp.sqrt(diagonal(self.sample_cov))
        means, covs = means * std, einsum("...ik,...jk->...ij", roots, roots) * outer(std)
        return JumpHMM(
            baum_welch.positive_probabilities(initial**2),
            baum_welch.positive_probabilities(transition**2),
            means[0],
            covs[0],
            *((jump_rate**2, means[1], covs[1]) if self.max_jumps else ()),
        )

    def _responsibilities(
        self, model: JumpHMM, log_joint: Float[Array, "block component row"]
    ) -> tuple[baum_welch.Expectations, Float[Array, "block component row"]]:
        """The chain's expectations, and P(regime, number of jumps | all data) for each row."""
        blocks, _, rows = log_joint.shape
        log_joint = log_joint.reshape(blocks, model.regimes, -1, rows)
        log_emissions, within = log_joint[:, :, 0], 1
        if self.max_jumps:
            peak = log_joint.max(2)
            terms = jnp.exp(log_joint - peak[:, :, None])
            total = terms.sum(2)
            log_emissions, within = peak + jnp.log(total), terms / total[:, :, None]
        chain = baum_welch.expectations(
            model.initial, model.transition, self.panel.to_time(log_emissions)
        )
        weights = self.panel.to_blocks(chain.smoothed)[:, :, None] * within
        return chain, self.panel.without_empty_rows(weights.reshape(blocks, -1, rows))

    def _update_jumps(self, model: JumpHMM, jumps: Scores) -> tuple[Array, Array]:
        mean, cov = update_gaussian(model.jump_mean, model.jump_cov, jumps)
        share = self.shrinkage / jnp.maximum(jumps.weight + self.shrinkage, 1e-30)
        # The floor keeps an unpenalised Ω on the definite side of rounding error.
        share = jnp.maximum(share, jnp.finfo(cov.dtype).eps ** 0.75)[:, None, None]
        return mean, symmetrize((1 - share) * cov + share * self.sample_cov)

    def _status(self, model: JumpHMM, gaussians: Gaussians, scores: Scores) -> Int[Array, ""]:
        eps = jnp.finfo(self.products.dtype).eps
        variance_ratios = diagonal(self.sample_precision) / diagonal(gaussians.precision).max((0, 1))
        at_limit = scores.weight[:, -1].sum() > 1e-6 if self.max_jumps else False
        return jnp.select(
            [scores.weight.sum(1).min() < model.assets + 2, variance_ratios.min() < eps**0.5, at_limit],
            [Status.EMPTY_REGIME, Status.COLLAPSED_REGIME, Status.JUMP_LIMIT],
            Status.CONVERGED,
        )


@jax.jit
def _describe(panel: Panel) -> tuple[Products, Array, Array, tuple[Array, Array]]:
    row_products = products(panel.values)
    mean, cov = fit_gaussian(panel, row_products)
    return row_products, mean, cov, invert(cov)


def _total(scores: Scores, multiplier: Float[Array, " count"]) -> Scores:
    """Sum each regime's scores over the number of jumps."""
    return jax.tree.map(lambda s: (jnp.moveaxis(s, 1, -1) * multiplier).sum(-1), scores)
