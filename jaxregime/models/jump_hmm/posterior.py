"""The jump HMM's posterior density, for NUTS."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.numerics.linalg import diagonal, invert, outer, restrict

_JUMP_MEAN_SPREAD = 2.0


class JumpHMMPosterior(eqx.Module):
    """The likelihood, with weak priors in units of each asset's sample standard deviation.

    Probabilities are uniform, the jump rate is Exponential(1), the mean is N(0, 1) and a jump's
    mean N(0, 2²). With S₀ the sample covariance and ν the shrinkage, Σ is inverse Wishart with mean
    S₀ and Ω with mean max(ν, 1)·S₀, both on n + 2 degrees of freedom. Any `dof`, less 2, is
    Gamma(2, rate 0.1). The priors treat regimes alike, so sorting each draw's regimes gives the
    posterior under an ordering constraint.
    """

    likelihood: JumpHMMLikelihood

    def log_density(self, coordinates: Float[Array, " coordinate"]) -> Float[Array, ""]:
        """The log-density up to a constant, with the Jacobian of the change to these
        coordinates."""
        full, problem = self._with_first_logits(coordinates), self.likelihood.problem
        model = self.likelihood.model(full)
        terms = problem.structure.split(model)
        members = problem.structure.members
        std = problem.sample.std
        is_jump = np.arange(len(members)) > 0

        probabilities = model.initial, model.transition, model._emissions().branch_probs
        log_prior = sum(jnp.log(p).sum() for p in probabilities)
        if problem.structure.jumps:
            log_prior += (jnp.log(model.jump_rate) - model.jump_rate).sum()
        if model.dof is not None:
            log_prior += 2 * jnp.log(model.dof - 2) - 0.1 * model.dof
        scores = terms.mean / std / np.where(is_jump, _JUMP_MEAN_SPREAD, 1)[:, None]
        log_prior -= (scores**2).sum() / 2

        # In the log of the i-th Cholesky diagonal (from 0), the Jacobian and the Wishart's
        # determinant together have the slope (n − i + 1) − (2n + 3).
        slopes = -(members.sum(1, keepdims=True) + members.cumsum(1) + 1) * members
        log_prior += (slopes * diagonal(self.likelihood._unpack(full).root)).sum()
        precision = jnp.where(outer(members), invert(restrict(terms.cov, members))[0], 0)
        weight = jnp.where(is_jump, jnp.maximum(problem.shrinkage, 1), 1)
        log_prior -= (weight * (precision * problem.sample.cov).sum((2, 3))).sum() / 2
        return self.likelihood.log_prob(model) + log_prior

    def model(self, coordinates: Float[Array, " coordinate"]) -> JumpHMM:
        return self.likelihood.model(self._with_first_logits(coordinates)).sort_regimes()

    def coordinates(self, model: JumpHMM) -> Float[Array, " coordinate"]:
        """The coordinates of `model`, with its probabilities moved off any boundary, where the
        density is zero."""
        k, blur = model.regimes, 1 / self.likelihood.problem.sample.panel.periods
        inside = jnp.ones(k), model.transition + blur, jnp.maximum(model.jump_rate, blur)
        model = eqx.tree_at(lambda m: (m.initial, m.transition, m.jump_rate), model, inside)
        if model.dof is not None:
            model = eqx.tree_at(lambda m: m.dof, model, jnp.minimum(model.dof, 50))
        full = self.likelihood.coordinates(model)
        logits = full[: k * (k + 1)].reshape(k + 1, k)
        return jnp.concatenate([(logits[:, 1:] - logits[:, :1]).ravel(), full[k * (k + 1) :]])

    def _with_first_logits(self, coordinates: Array) -> Array:
        """The likelihood's coordinates. They open with K + 1 rows of logits, each pinned at 0."""
        k = self.likelihood.regimes
        logits, rest = jnp.split(coordinates, [k * k - 1])
        with_zeros = jnp.pad(logits.reshape(k + 1, k - 1), ((0, 0), (1, 0)))
        return jnp.concatenate([with_zeros.ravel(), rest])
