"""The distribution of a period's return in each regime."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, Inexact

from jaxregime.numerics import moments
from jaxregime.numerics.compound_poisson import CompoundPoisson
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.panel import Panel


class Scenarios(NamedTuple):
    """Cubature nodes for each regime, one after another."""

    returns: Float[Array, "asset regime*node"]
    probs: Float[Array, "regime node"]
    """Each node's probability within its own regime."""
    log_densities: Float[Array, "regime regime*node"]


class Emissions(eqx.Module):
    """A regime is a mixture of branches: the first has no local jump, and each other has one
    group's. Within a branch, the return is compound Poisson."""

    laws: CompoundPoisson
    """One distribution for each regime and branch, in that order."""
    branch_probs: Float[Array, "regime branch"]

    def log_density(
        self, panel: Panel, max_jumps: int | None = None
    ) -> Float[Array, "block regime row"]:
        by_branch = self._by_branch(self.laws.log_density(panel, max_jumps), axis=1)
        return logsumexp(by_branch + safe_log(self.branch_probs)[..., None], axis=2)

    def posterior(self, panel: Panel) -> Float[Array, "block regime statistic row"]:
        """`CompoundPoisson.posterior` by regime, then the probability of each group's jump."""
        by_branch = self._by_branch(self.laws.posterior(panel), axis=1)
        log_joint = by_branch[:, :, :, :1] + safe_log(self.branch_probs)[..., None, None]
        probs = jax.nn.softmax(log_joint, axis=2)
        means = (probs * by_branch[:, :, :, 1:]).sum(2)
        return jnp.concatenate([logsumexp(log_joint, axis=2), means, probs[:, :, 1:, 0]], axis=2)

    def moments(self) -> moments.Moments:
        by_branch = jax.tree.map(self._by_branch, self.laws.moments())
        return jax.vmap(moments.mix)(self.branch_probs, by_branch)

    def log_mgf(
        self, weights: Float[Array, " asset"], at: Inexact[Array, ""]
    ) -> Inexact[Array, " regime"]:
        """log E[exp(at · weights · return)], where `at` may be complex."""
        by_branch = self._by_branch(self.laws.log_mgf(weights, at))
        return logsumexp(by_branch + safe_log(self.branch_probs), axis=1)

    def scenarios(self) -> Scenarios:
        nodes, probs = self.laws.nodes()
        returns = jax.lax.collapse(nodes, 0, 2).T
        probs = jax.lax.collapse(self._by_branch(probs) * self.branch_probs[..., None], 1)
        return Scenarios(returns, probs, self.log_density(Panel(returns[None]))[0])

    def _by_branch(self, by_law: Array, axis: int = 0) -> Array:
        before, after = by_law.shape[:axis], by_law.shape[axis + 1 :]
        return by_law.reshape(*before, *self.branch_probs.shape, *after)
