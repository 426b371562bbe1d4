"""The jump HMM: its parameters, and what follows from them."""

import functools
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.jump_hmm.emissions import Emissions
from jaxregime.models.jump_hmm.forecast import predict
from jaxregime.models.jump_hmm.local_jumps import LocalJumps, membership
from jaxregime.models.jump_hmm.sampler import Sampler, prepare
from jaxregime.models.jump_hmm.simulation import Simulation, simulate
from jaxregime.numerics import markov
from jaxregime.numerics.arrays import Count, Numbers, Returns, Row, as_floats, check_shapes
from jaxregime.numerics.backend import kept_jit, quick_jit
from jaxregime.numerics.compound_poisson import CompoundPoisson
from jaxregime.numerics.laws import Law
from jaxregime.numerics.linalg import diagonal, einsum, outer, symmetrize
from jaxregime.numerics.markov import Found, Recursion
from jaxregime.numerics.moments import Moments, mix
from jaxregime.numerics.panel import Panel, Rows, group_rows, map_rows
from jaxregime.process.contract import NEXT, Process, Reading, Span, from_states
from jaxregime.process.predictive import Predictive
from jaxregime.process.transitions import ConstantTransitions, Transitions


class Jumps(NamedTuple):
    """What the returns say of each period's jumps."""

    probability: Float[Array, " time"]
    """Of at least one systemic jump."""
    expected_count: Float[Array, " time"]
    expected_size: Float[Array, "time asset"]
    """Of the sum of the period's systemic jumps, counting zero if there is none."""
    local_probability: Float[Array, "time group"]


class CorrelationParts(NamedTuple):
    """Two parts that add up to each regime's correlation matrix."""

    diffusion: Float[Array, "regime asset asset"]
    jumps: Float[Array, "regime asset asset"]


class JumpHMM(Process[Array]):
    """Log returns with hidden regimes, and jumps that strike all assets at once.

    While the Markov chain is in regime k,

        r = z + δ₁ + … + δ_c,   z ~ N(μₖ, Σₖ),   c ~ Poisson(λₖ),   δ ~ N(ηₖ, Ωₖ).

    In the symbols of Solnik and Watewai (2016), the fields are ϱ, p, μ, Σ, λ, η and Ω, in order.
    Leave out the three jump fields for a Gaussian HMM. NaN entries of the returns are integrated
    out. Every method works under `jit`, `vmap` and `grad`. The state is the probability of each
    regime in the coming period.
    """

    initial: Float[Array, " regime"]
    """The probability of each regime in the first period."""
    transition: Float[Array, "regime regime"]
    """`transition[i, j]` is P(next = j | now = i)."""
    mean: Float[Array, "regime asset"]
    """μ, the mean return per period without jumps, in each regime."""
    cov: Float[Array, "regime asset asset"]
    """Σ, the covariance per period without jumps, in each regime."""
    jump_rate: Float[Array, " regime"]
    """The expected number of jumps in a period."""
    jump_mean: Float[Array, "regime asset"]
    """η, the mean of one jump in each regime."""
    jump_cov: Float[Array, "regime asset asset"]
    """Ω, the covariance of one jump in each regime."""
    local_jumps: LocalJumps | None = None
    """Any jumps of single assets or regions, beside the systemic ones."""
    dof: Float[Array, ""] | None = None
    """The degrees of freedom of Student's t shocks. Given the regime and the number of jumps, r is
    then Student's t, with the same mean and covariance. None makes it Gaussian."""

    def __init__(
        self,
        initial: Numbers,
        transition: Numbers,
        mean: Numbers,
        cov: Numbers,
        jump_rate: Numbers | None = None,
        jump_mean: Numbers | None = None,
        jump_cov: Numbers | None = None,
        *,
        local_jumps: LocalJumps | None = None,
        dof: Numbers | None = None,
    ) -> None:
        jumps = [field for field in (jump_rate, jump_mean, jump_cov) if field is not None]
        if len(jumps) not in (0, 3):
            raise InputError("Give all of `jump_rate`, `jump_mean` and `jump_cov`, or none.")
        self.initial, self.transition, self.mean, self.cov, *jumps = as_floats(
            initial, transition, mean, cov, *jumps
        )
        no_jumps = map(jnp.zeros_like, (self.initial, self.mean, self.cov))
        self.jump_rate, self.jump_mean, self.jump_cov = jumps or no_jumps

        if self.mean.ndim < 2:
            raise InputError(f"`mean` must have shape (regime, asset), not {self.mean.shape}.")
        k, n = self.regimes, self.assets
        check_shapes(self, initial=(k,), transition=(k, k), cov=(k, n, n))
        check_shapes(self, jump_rate=(k,), jump_mean=(k, n), jump_cov=(k, n, n))
        if local_jumps is not None:
            local_jumps._check(k, n)
        self.local_jumps = local_jumps
        self.dof = None if dof is None else jnp.asarray(dof, self.mean.dtype)

    @property
    def regimes(self) -> int:
        return self.mean.shape[-2]

    @property
    def assets(self) -> int:
        return self.mean.shape[-1]

    def log_emissions(
        self, x: Returns, *, max_jumps: int | None = None
    ) -> Float[Array, "time regime"]:
        """log p(return | regime).

        The sum over the number of jumps runs until the rest is provably below rounding error,
        and gives NaN if that takes over 800 terms. `max_jumps` cuts it at a fixed count instead.
        """
        return _log_emissions(self, self._grouped(x), max_jumps)

    def log_prob(self, x: Returns, *, max_jumps: int | None = None) -> Float[Array, ""]:
        """The log-likelihood of the returns."""
        return self._chain(markov.log_likelihood, x, max_jumps)

    def filter(self, x: Returns, *, max_jumps: int | None = None) -> markov.Filtered:
        """Regime probabilities from the past alone, and each period's log-likelihood."""
        return self._chain(markov.filter_chain, x, max_jumps)

    def smooth(self, x: Returns) -> markov.Smoothed:
        """Regime probabilities from the whole sample."""
        return self._chain(markov.smooth_chain, x)

    def viterbi(self, x: Returns) -> Int[Array, " time"]:
        """The most probable path of regimes, from the whole sample."""
        return self._chain(markov.viterbi, x)

    def filtered_jumps(self, x: Returns) -> Jumps:
        """Each period's jumps, judged from that period and those before it."""
        return _jumps(self, self._grouped(x), markov.filter_chain)

    def smoothed_jumps(self, x: Returns) -> Jumps:
        """Each period's jumps, judged from the whole sample."""
        return _jumps(self, self._grouped(x), markov.smooth_chain)

    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        """Draw `steps` periods, the first from `initial`."""
        return simulate(key, self.initial, self.transition, _emissions(self), steps)

    @property
    def duration(self) -> Float[Array, " regime"]:
        """The expected number of periods that a visit to each regime lasts."""
        return 1 / (1 - diagonal(self.transition))

    @property
    def stationary(self) -> Float[Array, " regime"]:
        """The long-run share of time in each regime."""
        return markov.stationary(self.initial, self.transition)

    @kept_jit
    def regime_moments(self) -> Moments:
        """The moments of one period's return in each regime, jumps included."""
        return self._emissions().moments()

    def moments(self) -> Moments:
        """The moments of one period's return in the long run."""
        return mix(self.stationary, self.regime_moments())

    def regime_log_mgf(self, s: Float[ArrayLike, " asset"]) -> Float[Array, " regime"]:
        """log E[exp(s · r)] in each regime."""
        return _emissions(self).log_mgf(jnp.asarray(s), jnp.asarray(1))

    def log_mgf(self, s: Float[ArrayLike, " asset"]) -> Float[Array, ""]:
        """log E[exp(s · r)] in the long run."""
        return jax.nn.logsumexp(self.regime_log_mgf(s), b=self.stationary)

    def correlation_parts(self) -> CorrelationParts:
        """Each regime's correlation matrix, as a `diffusion` part and a `jumps` part that add up to
        it."""
        total = self.regime_moments()
        diffusion = self.cov / outer(total.std)
        return CorrelationParts(diffusion, total.correlation - diffusion)

    def sort_regimes(self) -> Self:
        """The same model, with regimes in order of rising total variance."""
        return self._take_regimes(jnp.argsort(diagonal(self.regime_moments().cov).sum(-1)))

    @property
    def transitions(self) -> Transitions:
        return ConstantTransitions(self.transition)

    def initial_state(self) -> Array:
        return self.initial

    def predict(self, state: Array) -> Predictive:
        return self.forecast_from(state)

    def observe(self, state: Array, row: Row) -> Array:
        return self.step(state, row)[0]

    def read(self, state: Array, row: Row) -> Reading:
        return self.step(state, row)[1]

    def step(self, state: Array, row: Row) -> tuple[Array, Reading]:
        following, readings, _ = self.filter_rows(state, row[None], 1)
        return following, jax.tree.map(lambda leaf: leaf[0], readings)

    def filter_rows(
        self, state: Array, rows: Array, count: Count, weights: Array | None = None
    ) -> tuple[Array, Reading, Law | None]:
        grouped = self._grouped(rows)
        # Each pattern of gaps would compile a program of its own.
        gappy = isinstance(grouped, Panel) and grouped.observed is not None
        return _filter_rows(self, state, rows if gappy else grouped, count, weights)

    def state_after(self, x: Returns) -> Array:
        return self._after(self.filter(x).probs[-1])

    def forecast_from(
        self, state: Array, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> Predictive:
        """The forecast after `state`. It is exact at any horizon, except for a sum of t shocks,
        which is simulated."""
        if self.dof is not None and span.horizon > 1 and span.cumulative:
            return super().forecast_from(state, span, key)
        return predict(state, self.transition, _emissions(self), span.horizon, span.cumulative)

    def sampler(self, state: Array) -> Sampler:
        return prepare(state, self.transition, _emissions(self))

    def _after(self, belief: Float[ArrayLike, "*time regime"]) -> Array:
        """The state that follows filtered probabilities."""
        return einsum("...j,jk->...k", belief, self.transition)

    def _take_regimes(self, order: Int[ArrayLike, " regime"]) -> Self:
        model = jax.tree.map(
            lambda field: jnp.asarray(field)[order] if jnp.ndim(field) else field, self
        )
        return eqx.tree_at(lambda m: m.transition, model, model.transition[:, order])

    def _local_terms(self) -> tuple[Array, ...]:
        """Each group's probability, mean and covariance, with zeros outside the group."""
        if (local := self.local_jumps) is None:
            return tuple(field[:, None][:, :0] for field in (self.jump_rate, self.mean, self.cov))
        members = membership(local.groups, self.assets)
        return local.probability, local.mean * members, local.cov * outer(members)

    def _emissions(self) -> Emissions:
        probability, mean, cov = self._local_terms()

        def with_local(diffusion: Array, local: Array) -> Array:
            branches = jnp.concatenate([diffusion[:, None], diffusion[:, None] + local], axis=1)
            return jax.lax.collapse(branches, 0, 2)

        jumps = self.jump_rate, self.jump_mean, symmetrize(self.jump_cov)
        laws = CompoundPoisson(
            with_local(self.mean, mean),
            symmetrize(with_local(self.cov, cov)),
            *(jnp.repeat(field, 1 + probability.shape[1], axis=0) for field in jumps),
            dof=self.dof,
        )
        none = 1 - probability.sum(1, keepdims=True)
        return Emissions(laws, jnp.concatenate([none, probability], axis=1))

    def _grouped(self, x: Returns) -> Rows:
        return group_rows(self._rows(x))

    def _chain(
        self, recursion: Recursion[Found], x: Returns, max_jumps: int | None = None
    ) -> Found:
        log_emissions = self.log_emissions(x, max_jumps=max_jumps)
        return _run_chain(recursion, self.initial, self.transition, log_emissions)


_emissions = kept_jit(JumpHMM._emissions)


@functools.partial(quick_jit, static_argnums=0)
def _run_chain(recursion: Recursion[Found], *chain: Array) -> Found:
    return recursion(*chain)


@functools.partial(quick_jit, static_argnums=2)
def _log_emissions(model: JumpHMM, rows: Rows, max_jumps: int | None) -> Array:
    density = functools.partial(model._emissions().log_density, max_jumps=max_jumps)
    return map_rows(density, rows).T


@functools.partial(quick_jit, static_argnums=2)
def _jumps(model: JumpHMM, rows: Rows, recursion: Recursion) -> Jumps:
    by_regime = map_rows(model._emissions().posterior, rows)
    probs = recursion(model.initial, model.transition, by_regime[:, 0].T).probs
    means = einsum("tk,kst->ts", probs, by_regime[:, 1:])
    probability, count, size, local = jnp.split(means, [1, 2, 2 + model.assets], axis=1)
    return Jumps(jnp.minimum(probability[:, 0], 1), count[:, 0], size, local)


@quick_jit
def _filter_rows(
    model: JumpHMM, state: Array, rows: Rows, count: Count, weights: Array | None
) -> tuple[Array, Reading, Law | None]:
    found = jnp.moveaxis(map_rows(model._emissions().posterior, rows), -1, 0)
    probs, predicted, log_likelihoods = markov.filter_chain(state, model.transition, found[..., 0])
    size, local = jnp.split(found[..., 3:], [model.assets], axis=2)
    by_regime = {
        "volatility": jnp.broadcast_to(model.regime_moments().std, size.shape),
        "jump_probability": found[..., 1],
        "jump_size": size,
    } | ({"local_jump_probability": local} if model.local_jumps else {})
    readings = Reading(log_likelihoods, predicted, probs, found[..., 0], by_regime)
    states = jnp.concatenate([predicted[:1], model._after(probs)])
    return from_states(model, states, readings, count, weights)
