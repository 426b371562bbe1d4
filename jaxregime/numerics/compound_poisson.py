"""A Gaussian plus a Poisson number of Gaussian jumps: an infinite mixture, summed to precision."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, Inexact

from jaxregime.errors import InputError
from jaxregime.numerics import cubature
from jaxregime.numerics.gaussian import Gaussians
from jaxregime.numerics.linalg import diagonal, einsum, outer
from jaxregime.numerics.logspace import LOG_ZERO, safe_log
from jaxregime.numerics.moments import Moments
from jaxregime.numerics.panel import Panel, any_lane
from jaxregime.numerics.quadratics import Products

COUNT_NODES = 4
_COUNTS_AT_ONCE = 8
MAX_JUMPS = 100 * _COUNTS_AT_ONCE


def poisson_log_pmf(count: Float[Array, "..."], rate: Float[Array, "..."]) -> Float[Array, "..."]:
    return count * safe_log(rate) - rate - jax.lax.lgamma(count + 1)


class _Terms(NamedTuple):
    counts: Float[Array, " count"]
    gaussians: Gaussians
    log_joint: Float[Array, "block law count row"]
    ceiling: Float[Array, "block law count #row"]
    """At least `log_joint`, and of the form that `_log_tail_bound` needs."""


class CompoundPoisson(eqx.Module):
    """A stack of laws N(mean, cov) + Σ N(jump_mean, jump_cov), with Poisson(rate) terms."""

    mean: Float[Array, "law column"]
    cov: Float[Array, "law column column"]
    rate: Float[Array, " law"]
    jump_mean: Float[Array, "law column"]
    jump_cov: Float[Array, "law column column"]
    dof: Float[Array, ""] | None = None
    """Given the number of jumps, the sum is then Student's t with the same mean and covariance."""

    def given(
        self, counts: Float[Array, "#law count"]
    ) -> tuple[Float[Array, "law count column"], Float[Array, "law count column column"]]:
        """The mean and covariance, given the number of jumps."""
        return (
            self.mean[:, None] + counts[..., None] * self.jump_mean[:, None],
            self.cov[:, None] + counts[..., None, None] * self.jump_cov[:, None],
        )

    def log_density(
        self, panel: Panel, max_jumps: int | None = None
    ) -> Float[Array, "block law row"]:
        """Exact to rounding, or NaN if a row needs over `MAX_JUMPS` jumps. With `max_jumps`, the
        sum stops there instead, which makes derivatives several times cheaper."""
        if max_jumps is None:
            return _sum(_no_statistic, self, panel)[0]
        counts = jnp.arange(max_jumps + 1, dtype=self.rate.dtype)
        return logsumexp(self._terms(panel, Products(panel.values), counts).log_joint, axis=2)

    def posterior(self, panel: Panel) -> Float[Array, "block law 3+column row"]:
        """For each row: the log-density, P(a jump), E[number of jumps], and E[sum of jumps]."""
        log_density, means, _ = _sum(_jump_statistics, self, panel)
        return jnp.concatenate([log_density[:, :, None], means], axis=2)

    def moments(self) -> Moments:
        rate, size, spread = self.rate[:, None], self.jump_mean, diagonal(self.jump_cov)
        cov = self.cov + rate[..., None] * (self.jump_cov + outer(size))
        third = rate * size * (size**2 + 3 * spread)
        fourth = rate * (size**4 + 6 * size**2 * spread + 3 * spread**2)
        if self.dof is not None:
            noise = (diagonal(self.cov) + rate * spread) ** 2 + rate * spread**2
            fourth += jnp.where(self.dof > 4, 6 * noise / (self.dof - 4), jnp.inf)
        variance = diagonal(cov)
        return Moments(self.mean + rate * size, cov, third / variance**1.5, fourth / variance**2)

    def log_mgf(
        self, weights: Float[Array, " column"], at: Inexact[Array, ""]
    ) -> Inexact[Array, " law"]:
        """log E[exp(at · weights · X)], where `at` may be complex."""
        self._need_thin_tails()

        def gaussian(mean: Array, cov: Array) -> Array:
            return at * (mean * weights).sum(-1) + at**2 / 2 * (cov * outer(weights)).sum((-2, -1))

        jumps = self.rate * jnp.expm1(gaussian(self.jump_mean, self.jump_cov))
        return gaussian(self.mean, self.cov) + jumps

    def nodes(self) -> tuple[Float[Array, "law node column"], Float[Array, "law node"]]:
        """Points and positive weights that stand in for each law in an expectation."""
        self._need_thin_tails()
        columns, dtype = self.mean.shape[1], self.mean.dtype
        normal, normal_weights = (jnp.asarray(x, dtype) for x in cubature.normal_rule(columns))
        counts, count_weights = jax.vmap(lambda r: cubature.poisson_rule(r, COUNT_NODES))(self.rate)
        mean, cov = self.given(counts)
        points = mean[:, :, None] + einsum("lcij,hj->lchi", cubature.aligned_root(cov), normal)
        weights = (count_weights[..., None] * normal_weights).reshape(len(mean), -1)
        # Outcomes too rare to count should not limit leverage either.
        weights = jnp.where(weights < 1e-9, 0, weights)
        return jax.lax.collapse(points, 1, 3), weights / weights.sum(1, keepdims=True)

    def _need_thin_tails(self) -> None:
        if self.dof is not None:
            raise InputError(
                "Under Student's t shocks exp(return) has no mean, so there is no moment "
                'generating function and no expected utility. Fit the model with shocks="normal".'
            )

    @jax.jit
    def _terms(self, panel: Panel, products: Products, counts: Float[Array, " count"]) -> _Terms:
        mean, cov = self.given(counts[None])
        mean, cov = jax.lax.collapse(mean, 0, 2), jax.lax.collapse(cov, 0, 2)
        gaussians = Gaussians(mean, cov, panel.observed)
        log_weights = poisson_log_pmf(counts[None], self.rate[:, None])
        at_zero = (self.rate[:, None] == 0) & (counts == 1)
        log_priors = jnp.where(at_zero, 0, log_weights).ravel()
        if self.dof is None:
            log_joint = products.evaluate(gaussians.forms(log_priors))
        else:
            distances = gaussians.distances(products.evaluate(gaussians.forms()))
            log_joint = log_priors[:, None] + gaussians.as_student(distances, self.dof)
        shape = len(log_joint), *log_weights.shape, -1
        log_joint = log_joint.reshape(shape)
        if len(counts) > 1:
            # At a rate of zero the term for one jump has no logarithm, but it has a slope. The
            # term for none carries that slope for it.
            odds = jnp.exp(jnp.minimum(log_joint[:, :, 1] - log_joint[:, :, 0], 40))
            carried = jnp.where(at_zero[:, 1], self.rate, 0)[:, None] * odds
            log_joint = jnp.where(at_zero[..., None], LOG_ZERO, log_joint).at[:, :, 0].add(carried)
        if self.dof is None:
            return _Terms(counts, gaussians, log_joint, log_joint)
        peaks = gaussians.as_student(jnp.zeros((1, 1, 1), counts.dtype), self.dof).reshape(shape)
        return _Terms(counts, gaussians, log_joint, log_weights[..., None] + peaks)


Statistic = Callable[[CompoundPoisson, Panel, _Terms, Array], Float[Array, "block law _ row"]]
"""Its sum over one batch of counts, with the weights that it is given last."""


def _no_statistic(laws: CompoundPoisson, panel: Panel, terms: _Terms, weights: Array) -> Array:
    return weights[:, :, :0]


def _jump_statistics(laws: CompoundPoisson, panel: Panel, terms: _Terms, weights: Array) -> Array:
    by_count = weights * terms.counts[None, None, :, None]
    count = by_count.sum(2, keepdims=True)
    residuals = terms.gaussians.residuals(panel.values)
    residuals = residuals.reshape(*weights.shape[:3], -1, weights.shape[3])
    surprise = (by_count[:, :, :, None] * residuals).sum(2)
    size = count * laws.jump_mean[None, :, :, None]
    size += einsum("lij,bljr->blir", laws.jump_cov, surprise)
    jumped = jnp.where(by_count > 0, weights, 0).sum(2, keepdims=True)
    return jnp.concatenate([jumped, count, size], axis=2)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sum(
    statistic: Statistic, laws: CompoundPoisson, panel: Panel
) -> tuple[Float[Array, "block law row"], Float[Array, "block law _ row"], Float[Array, ""]]:
    """The log-density, the posterior mean of a statistic, and how many counts were added before
    the rest could not matter."""
    products, dtype = Products(panel.values), jnp.result_type(panel.values, laws.rate)

    def batch(first: Array) -> tuple[_Terms, Array]:
        terms = laws._terms(panel, products, first + jnp.arange(_COUNTS_AT_ONCE, dtype=dtype))
        return terms, statistic(laws, panel, terms, jax.nn.softmax(terms.log_joint, axis=2))

    def add_counts(state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, log_total, mean, _ = state
        terms, batch_mean = batch(first)
        log_batch = logsumexp(terms.log_joint, axis=2)
        log_total = logsumexp(jnp.stack([log_total, log_batch]), axis=0)
        mean += jnp.exp(log_batch - log_total)[:, :, None] * (batch_mean - mean)
        unfinished = _log_tail_bound(terms) > log_total + jnp.log(jnp.finfo(dtype).eps)
        return first + _COUNTS_AT_ONCE, log_total, mean, unfinished

    zero = jnp.zeros((), dtype)
    mean = jnp.zeros(jax.eval_shape(lambda: batch(zero)[1]).shape, dtype)
    shape = (*mean.shape[:2], mean.shape[3])
    counts, log_total, mean, unfinished = jax.lax.while_loop(
        lambda state: state[3].any() & (state[0] < MAX_JUMPS),
        add_counts,
        (zero, jnp.full(shape, LOG_ZERO, dtype), mean, jnp.ones(shape, bool)),
    )
    return jnp.where(unfinished, jnp.nan, log_total), mean, counts


@_sum.defjvp
def _sum_jvp(statistic: Statistic, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """An open-ended loop cannot be run backward. With the total known, the batches are independent,
    so a loop of fixed length takes them, and skips those that were not needed."""
    found = log_total, mean, counts = _sum(statistic, *primals)

    def shares(laws: CompoundPoisson, panel: Panel) -> tuple[Array, Array]:
        products, zeros = Products(panel.values), (jnp.zeros_like(log_total), jnp.zeros_like(mean))

        def batch(first: Array) -> tuple[Array, Array]:
            own = first + jnp.arange(_COUNTS_AT_ONCE, dtype=counts.dtype)
            terms = laws._terms(panel, products, own)
            weights = jnp.exp(terms.log_joint - log_total[:, :, None])
            return weights.sum(2), statistic(laws, panel, terms, weights)

        @jax.checkpoint
        def add(sums: tuple[Array, Array], first: Array) -> tuple[tuple[Array, Array], None]:
            def more() -> tuple[Array, Array]:
                return jax.tree.map(jnp.add, sums, batch(first))

            return jax.lax.cond(any_lane(first < counts), more, lambda: sums), None

        firsts = jnp.arange(0, MAX_JUMPS, _COUNTS_AT_ONCE, dtype=counts.dtype)
        return jax.lax.scan(add, zeros, firsts)[0]

    total, weighted = jax.jvp(shares, primals, tangents)[1]
    return found, (total, weighted - mean * total[:, :, None], jnp.zeros_like(counts))


def _log_tail_bound(terms: _Terms) -> Float[Array, "block law row"]:
    """A bound on the sum of all terms past the last.

    A ceiling is a peak density, which falls as the count rises, times a factor that is log-concave
    in the count. Once that factor halves at a step, the tail is below the last term.
    """
    log_peak = terms.gaussians.log_peak.reshape(*terms.log_joint.shape[:3], 1)
    concave = terms.ceiling[:, :, -2:] - log_peak[:, :, -2:]
    halved = ~(concave[:, :, 1] > concave[:, :, 0] - jnp.log(2))  # NaN ends the sum too
    return jnp.where(halved, terms.ceiling[:, :, -1], jnp.inf)
