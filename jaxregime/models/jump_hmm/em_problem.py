"""One EM step of the jump HMM, in closed form (Solnik and Watewai, appendix A).

The hidden data are the regimes, the diffusion, and the number and sizes of the jumps. Given c
jumps, let u = (Σ + cΩ)⁻¹(r − μ − cη). The diffusion then has mean μ + Σu and covariance
Σ − Σ(Σ + cΩ)⁻¹Σ, and each jump likewise with η and Ω. So the M-step needs only the weighted sums
in `gaussian.Scores`, and gaps in the data need no special case.

With t shocks, all of a period's terms have their covariance divided by one more hidden number, its
precision. The step first improves the degrees of freedom, and then weights each row by that
number's expectation.
"""

from collections.abc import Callable, Sequence
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Float, Int

from jaxregime.errors import InputError
from jaxregime.models.jump_hmm import equal_means
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.models.jump_hmm.structure import EqualMeans, Structure, Terms
from jaxregime.numerics import baum_welch
from jaxregime.numerics.arrays import Returns, as_rows
from jaxregime.numerics.baum_welch import positive_probabilities
from jaxregime.numerics.compound_poisson import poisson_log_pmf
from jaxregime.numerics.elliptical import to_dof, to_tails
from jaxregime.numerics.gaussian import Gaussians, Scores, update_gaussian
from jaxregime.numerics.linalg import cholesky, diagonal, einsum, invert, outer, restrict
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.module import Module
from jaxregime.numerics.padding import Mask, describe_padded, masked
from jaxregime.numerics.panel import Panel, as_panel, group_rows
from jaxregime.numerics.sample import Sample, describe
from jaxregime.numerics.status import Status

DEFAULT_MAX_JUMPS = 11
LEAST_DOF, MOST_DOF = 2.1, 1000.0


class JumpHMMProblem(Module):
    """The jump HMM's penalised likelihood on one sample, for `jaxregime.run_em`.

    The penalty is ν/2 (log|S₀⁻¹Ω| + tr Ω⁻¹S₀ − n) for each jump covariance Ω, where ν is
    `shrinkage` and S₀ the sample covariance. It acts as ν more jumps of covariance S₀, and keeps Ω
    from becoming singular. `max_jumps` is the most jumps per period that are summed; 0 fits a
    Gaussian HMM. `groups` are those of `LocalJumps`, and `equal_means` and `shocks` are as in
    `fit_jump_hmm`. Traced `returns` must have no gaps. A `mask` is False for the finite rows that
    pad the end of a sample, so that samples of any length share one compilation.
    """

    sample: Sample
    """The returns, in the form that each EM step reads."""
    shrinkage: Float[Array, ""]
    """ν, the weight of the penalty, as a number of jumps."""
    structure: Structure = eqx.field(static=True)
    """Which parts the model has, such as jumps and local groups."""
    max_jumps: int = eqx.field(static=True)
    """The most jumps per period that are summed."""
    mask: Mask
    """False for the rows that only pad the sample, or None if there are none."""

    def __init__(
        self,
        returns: Returns | Panel,
        *,
        shrinkage: Float[ArrayLike, ""] = 3.0,
        max_jumps: int = DEFAULT_MAX_JUMPS,
        groups: Sequence[Sequence[int]] = (),
        equal_means: EqualMeans = None,
        mask: Mask = None,
        shocks: str = "normal",
    ) -> None:
        if shocks not in ("normal", "t"):
            raise InputError(f'`shocks` must be "normal" or "t", not {shocks!r}.')
        if equal_means not in (None, "assets", "regimes"):
            raise InputError(
                f'`equal_means` must be "assets", "regimes" or None, not {equal_means!r}.'
            )
        if groups and not max_jumps:
            raise InputError("Local jumps come on top of systemic ones, so they need jumps=True.")
        student = shocks == "t"
        many_components = max_jumps > 0 or student
        if mask is None:
            panel = returns if isinstance(returns, Panel) else as_panel(as_rows(returns))
            self.sample, self.mask = describe(panel, many_components), None
        else:
            self.mask, rows = jnp.asarray(mask), as_rows(cast(Returns, returns))
            if isinstance(rows, Tracer) or not np.isnan(rows).any():
                self.sample = describe_padded(jnp.asarray(rows), self.mask, many_components)
            else:
                rows = np.where(np.asarray(mask)[:, None], rows, np.nan)
                self.sample = describe(group_rows(rows, spare_blocks=True), many_components)
        self.shrinkage = jnp.asarray(shrinkage, self.sample.mean.dtype)
        positions = tuple(tuple(group) for group in groups)
        self.structure = Structure(
            len(self.sample.mean), max_jumps > 0, positions, equal_means, student
        )
        self.max_jumps = max_jumps

    def step(self, model: JumpHMM) -> tuple[Float[Array, ""], JumpHMM, Int[Array, ""]]:
        """The objective at `model`, the next model, and what is wrong with `model`, if anything."""
        terms, sample = self.structure.split(model), self.sample
        counts = self.structure.counts(self.max_jumps).astype(sample.mean.dtype)
        mean, cov = (jax.lax.collapse(_combine(counts, x), 0, 2) for x in (terms.mean, terms.cov))
        gaussians = Gaussians(mean, cov, sample.panel.observed)
        chain, scores, dof = self._expectations(model, gaussians)

        scores = jax.tree.map(lambda s: s.reshape(model.regimes, -1, *s.shape[1:]), scores)
        by_term = jax.tree.map(lambda s: _combine(counts.T, s), scores)
        occurrences = by_term.weight
        rates = occurrences / occurrences[:, :1]
        free = Terms(rates, *update_gaussian(terms.mean, terms.cov, by_term))
        constrained = equal_means.constrain(self.structure, free, terms, by_term)
        probs = positive_probabilities(chain.smoothed[:, 0]), positive_probabilities(chain.moves)
        updated = self.structure.join(*probs, self._shrink(constrained, occurrences), dof)

        variance_left = diagonal(sample.precision) / diagonal(gaussians.precision).max((0, 1))
        empty = occurrences[:, 0].min() < model.assets + 2
        collapsed = ~(variance_left > 10 * jnp.finfo(mean.dtype).eps ** 0.75).all()  # or NaN
        at_limit = scores.weight[:, -1 - len(self.structure.groups) :].sum() > 1e-4
        faults = [Status.EMPTY_REGIME, Status.COLLAPSED_REGIME, Status.JUMP_LIMIT]
        holds = [empty, collapsed, self.structure.jumps & at_limit]
        status = jnp.select(holds, faults, Status.CONVERGED)
        return chain.log_likelihood - self.penalty(model), updated, status

    def penalty(self, model: JumpHMM) -> Float[Array, ""]:
        """What the shrinkage takes off the log-likelihood of `model`."""
        if not self.structure.jumps:
            return jnp.zeros_like(self.shrinkage)
        members = self.structure.members[1:]
        precision, log_det = invert(restrict(self.structure.split(model).cov[:, 1:], members))
        target = restrict(self.sample.cov[None], members)
        target_log_det = invert(target)[1] if self.structure.groups else self.sample.log_det
        distance = log_det - target_log_det + (precision * target).sum((2, 3)) - model.assets
        return self.shrinkage / 2 * distance.sum()

    def encode(self, model: JumpHMM) -> list[Array]:
        """The model as square roots, in units of the sample. Any value of them is a valid model."""
        terms, std = self.structure.split(model), self.sample.std
        roots = map(jnp.sqrt, (model.initial, model.transition, terms.rate))
        dof = 10.0 if model.dof is None else model.dof
        tails = [to_tails(jnp.asarray(dof, std.dtype))] if self.structure.student else []
        return [*roots, terms.mean / std, cholesky(terms.cov) / std[:, None], *tails]

    def decode(self, coordinates: list[Array]) -> JumpHMM:
        """The model at these coordinates. It is the inverse of `encode`."""
        (initial, transition, rate, mean, root, *tails), std = coordinates, self.sample.std
        terms = Terms(rate**2, mean * std, einsum("ktij,ktlj->ktil", root, root) * outer(std))
        chain = positive_probabilities(initial**2), positive_probabilities(transition**2)
        dof = jnp.clip(to_dof(*tails), LEAST_DOF, MOST_DOF) if tails else None
        return self.structure.join(*chain, equal_means.impose(self.structure, terms), dof)

    def _expectations(
        self, model: JumpHMM, gaussians: Gaussians
    ) -> tuple[baum_welch.Expectations, Scores, Array | None]:
        """Those of the chain and of each component, and the next degrees of freedom."""
        rows, log_priors = self.sample.quadratics, self._log_priors(model).ravel()
        if model.dof is None or not self.structure.student:
            log_joint = rows.evaluate(gaussians.forms(log_priors))
            chain, weights = self._responsibilities(model, log_joint)
            return chain, gaussians.scores(rows.moments(weights)), None
        distances = gaussians.distances(rows.evaluate(gaussians.forms()))
        log_joint = log_priors[:, None] + gaussians.as_student(distances, model.dof)
        chain, weights = self._responsibilities(model, log_joint)
        dof = _better_dof(lambda x: (weights * gaussians.as_student(distances, x)).sum(), model.dof)
        precisions = (dof + gaussians.size[..., None]) / (dof - 2 + distances)
        return chain, gaussians.scores(rows.moments(weights * precisions), weights.sum(2)), dof

    def _log_priors(self, model: JumpHMM) -> Float[Array, "regime count branch"]:
        counts = jnp.arange(self.max_jumps + 1, dtype=model.mean.dtype)
        systemic = poisson_log_pmf(counts, model.jump_rate[:, None])
        return systemic[..., None] + safe_log(model._emissions().branch_probs)[:, None]

    def _responsibilities(
        self, model: JumpHMM, log_joint: Float[Array, "block component row"]
    ) -> tuple[baum_welch.Expectations, Float[Array, "block component row"]]:
        """The chain's expectations, and P(regime, jumps | all data) for each row."""
        panel, (blocks, _, rows) = self.sample.panel, log_joint.shape
        log_joint = log_joint.reshape(blocks, model.regimes, -1, rows)
        log_emissions, within = log_joint[:, :, 0], 1
        if self.structure.jumps:
            peak = log_joint.max(2)
            terms = jnp.exp(log_joint - peak[:, :, None])
            total = terms.sum(2)
            log_emissions, within = peak + jnp.log(total), terms / total[:, :, None]
        by_period = masked(panel.to_time(log_emissions), self.mask)
        chain = baum_welch.expectations(model.initial, model.transition, by_period)
        if self.mask is not None:
            # The chain moves on through the padding, just as `transition` expects it to.
            idle = masked(chain.smoothed[:, :-1], ~self.mask[1:]).sum(1, keepdims=True)
            moves = chain.moves - idle * model.transition
            chain = chain._replace(smoothed=masked(chain.smoothed, self.mask), moves=moves)
        weights = panel.to_blocks(chain.smoothed)[:, :, None] * within
        return chain, panel.without_empty_rows(weights.reshape(blocks, -1, rows))

    def _shrink(self, terms: Terms, occurrences: Float[Array, "regime term"]) -> Terms:
        share = self.shrinkage / jnp.maximum(occurrences + self.shrinkage, 1e-30)
        # The floor keeps an unpenalised Ω on the definite side of rounding error.
        share = jnp.maximum(share, jnp.finfo(share.dtype).eps ** 0.75).at[:, 0].set(0)
        target = jnp.where(outer(self.structure.members), self.sample.cov, 0)
        return terms._replace(cov=terms.cov + share[..., None, None] * (target - terms.cov))


def _better_dof(objective: Callable[[Array], Array], dof: Array) -> Array:
    """The best of Newton's step in 1 / dof, a shorter one, and none."""
    slope, bend = jax.jvp(jax.grad(lambda x: objective(1 / x)), (1 / dof,), (jnp.ones_like(dof),))
    steps = jnp.array([0, 0.2, 1], dof.dtype) * jnp.clip(slope / jnp.abs(bend), -0.1, 0.1)
    tried = 1 / jnp.clip(1 / dof + steps, 1 / MOST_DOF, 1 / LEAST_DOF)
    return tried[jnp.nanargmax(jax.lax.map(objective, tried))]


def _combine(
    weights: Float[ArrayLike, "out part"], parts: Float[Array, "regime part ..."]
) -> Array:
    return einsum("op,kp...->ko...", weights, parts)
