"""GARJI: its parameters, and what follows from them."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxregime.numerics import elliptical
from jaxregime.numerics.arrays import Numbers, Returns, Row, Scalar, as_floats, check_shapes
from jaxregime.numerics.autoregression import continue_path, over_horizon
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.compound_poisson import poisson_log_pmf
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.gaps import on_own_clocks, zeroed
from jaxregime.numerics.iteration import iterate
from jaxregime.numerics.recurrence import lagged_sum, push
from jaxregime.process.contract import Reading, Span, forecast_jit
from jaxregime.process.mixtures import MixtureProcess, single_regime

ByPeriod = Float[Array, " time"]


class Filtered(NamedTuple):
    """`markov.Filtered` for one regime, and the model's own paths."""

    probs: Float[Array, "time 1"]
    predicted: Float[Array, "time 1"]
    log_likelihoods: ByPeriod
    variances: ByPeriod
    """Of the part of each return that is not a jump, given the periods before it."""
    jump_rates: ByPeriod
    """The expected number of jumps in each period, given the periods before it."""
    truncation: ByPeriod
    """The filtered probability of exactly `max_jumps` jumps. Unless tiny, raise `max_jumps`."""


class Jumps(NamedTuple):
    probability: ByPeriod
    """Of at least one jump."""
    expected_count: ByPeriod
    expected_size: Float[Array, "time 1"]
    """Of the sum of the period's jumps."""


class Simulation(NamedTuple):
    returns: Float[Array, "time 1"]
    variances: ByPeriod
    jump_rates: ByPeriod
    jump_counts: Int[Array, " time"]


class State(NamedTuple):
    variance: Scalar
    rate: Scalar
    deviations: Float[Array, " lag"]


class GARJI(MixtureProcess[State]):
    """One series with GARCH noise, and Poisson jumps whose rate rises after a jump.

        r[t] = μ + Σ φₗ (r[t−l] − μ) + e[t],   e[t] = N(0, h[t]) + c[t] jumps, each N(θ, δ²),
        c[t] ~ Poisson(λ[t]),   λ[t+1] = λ̄ + ρ (λ[t] − λ̄) + γ (ĉ[t] − λ[t]),
        h[t+1] = ω + α exp(f₀ ĉ[t] + (f₁ + f₂ ĉ[t]) 1{e[t] < 0}) e[t]² + β h[t],

    where ĉ[t] is the expected count once r[t] is seen. The fields are μ, φ, ω, α, β, f, λ̄, γ, ρ, θ
    and δ, in order. The rate stays positive if γ ≤ ρ < 1. In the first period, h is
    `initial_variance` and λ is λ̄. The recursions wait through any NaN. Every method works
    under `jit`, `vmap` and `grad`.
    """

    mean: Scalar
    """μ, the mean return per period without jumps."""
    autoregression: Float[Array, " lag"]
    """φ, the weights of past returns in the mean."""
    intercept: Scalar
    """ω, the constant term of the variance."""
    reaction: Scalar
    """α, the weight of the last squared shock."""
    memory: Scalar
    """β, the weight of the last variance."""
    feedback: Float[Array, " 3"]
    """(f₀, f₁, f₂), by which a shock's jumps and its sign scale its weight."""
    jump_rate: Scalar
    """λ̄, the long-run expected number of jumps per period."""
    rate_reaction: Scalar
    """γ, how much a jump that was not expected raises the next period's jump rate."""
    rate_memory: Scalar
    """ρ, the persistence of the jump rate."""
    jump_mean: Scalar
    """θ, the mean of one jump."""
    jump_std: Scalar
    """δ, the standard deviation of one jump."""
    initial_variance: Scalar
    """The variance of the noise in the first period."""
    max_jumps: int = eqx.field(static=True)
    """The sum over a period's number of jumps stops here."""

    def __init__(
        self,
        *,
        mean: Numbers,
        intercept: Numbers,
        reaction: Numbers,
        memory: Numbers,
        jump_rate: Numbers,
        jump_mean: Numbers,
        jump_std: Numbers,
        initial_variance: Numbers,
        rate_reaction: Numbers = 0.0,
        rate_memory: Numbers = 0.0,
        feedback: Numbers | None = None,
        autoregression: Numbers | None = None,
        max_jumps: int = 20,
    ) -> None:
        self.mean, self.intercept, self.reaction, self.memory, self.initial_variance, *jumps = (
            as_floats(
                *(mean, intercept, reaction, memory, initial_variance),
                *(jump_rate, rate_reaction, rate_memory, jump_mean, jump_std),
            )
        )
        self.jump_rate, self.rate_reaction, self.rate_memory, self.jump_mean, self.jump_std = jumps

        def vector(value: Numbers | None, length: int) -> Array:
            value = jnp.zeros((*self.mean.shape, length)) if value is None else value
            return jnp.atleast_1d(jnp.asarray(value, self.mean.dtype))

        self.feedback, self.autoregression = vector(feedback, 3), vector(autoregression, 0)
        self.max_jumps = max_jumps
        check_shapes(self, feedback=(3,))

    @property
    def assets(self) -> int:
        return 1

    def filter(self, x: Returns) -> Filtered:
        """Each period's variance and jump rate from the past alone, and its log-likelihood."""
        return _filter(self, self._series(x))

    def filtered_jumps(self, x: Returns) -> Jumps:
        """Each period's jumps, judged from that period and those before it."""
        return _jumps(self, self._series(x))

    def smoothed_jumps(self, x: Returns) -> Jumps:
        """The same as `filtered_jumps`. The future depends on past returns alone, and not on which
        of them were jumps, so it has nothing to add."""
        return self.filtered_jumps(x)

    @forecast_jit
    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        drawn, states = self._path(key, steps)
        return Simulation(drawn.value, states.variance, states.rate, drawn.component)

    def _series(self, x: Returns) -> ByPeriod:
        return self._rows(x)[:, 0]

    @property
    def _counts(self) -> Float[Array, " count"]:
        return jnp.arange(self.max_jumps + 1, dtype=self.mean.dtype)

    def _log_joint(self, variance: Scalar, rate: Scalar, shock: Scalar) -> Float[Array, " count"]:
        """log p(shock, number of jumps). A shock of NaN says nothing."""
        shock, seen = zeroed(shock)
        total = variance + self._counts * self.jump_std**2
        distance = (shock - self._counts * self.jump_mean) ** 2 / total
        log_density = elliptical.log_density(jnp.log(total), distance, 1)
        return poisson_log_pmf(self._counts, rate) + jnp.where(seen, log_density, 0)

    def _update(self, now: Float[Array, " 2"], shock: Scalar) -> Float[Array, " 2"]:
        """The next variance and rate."""
        variance, rate = now
        count = (self._counts * jax.nn.softmax(self._log_joint(variance, rate, shock))).sum()
        jumped, fell, both = self.feedback
        boost = jnp.exp(jumped * count + jnp.where(shock < 0, fell + both * count, 0))
        kept = (self.rate_memory - self.rate_reaction) * rate + self.rate_reaction * count
        variance = self.intercept + self.reaction * boost * shock**2 + self.memory * variance
        return jnp.stack([variance, (1 - self.rate_memory) * self.jump_rate + kept])

    def _paths(self, x: ByPeriod) -> tuple[ByPeriod, ByPeriod, ByPeriod]:
        """The variances, rates and shocks."""

        def recursion(x: Float[Array, "1 time"]) -> tuple[Array, Array, Array]:
            deviations = x[0] - self.mean
            shocks = deviations - lagged_sum(self.autoregression, deviations)
            first = jnp.stack(self.initial_state()[:2])
            variances, rates = iterate(GARJI._update, self, first, shocks).T
            return variances[None, :-1], rates[None, :-1], shocks[None]

        (variances,), (rates,), (shocks,) = on_own_clocks(recursion, x[None])
        return variances, rates, jnp.where(jnp.isnan(x), jnp.nan, shocks)

    def initial_state(self) -> State:
        return State(self.initial_variance, self.jump_rate, jnp.zeros_like(self.autoregression))

    def observe(self, state: State, row: Row) -> State:
        row, seen = zeroed(row)
        following = self._advance(state, row, jnp.array(0))
        return jax.tree.map(lambda new, old: jnp.where(seen[0], new, old), following, state)

    def read(self, state: State, row: Row) -> Reading:
        jumps = self._judge(state.variance, state.rate, row[0] - self._next_level(state))
        reading = super().read(state, row)
        more = {"jump_probability": jumps.probability[None], "jump_size": jumps.expected_size[None]}
        return reading._replace(by_regime=reading.by_regime | more)

    def _judge(self, variance: Scalar, rate: Scalar, shock: Scalar) -> Jumps:
        probs, counts = jax.nn.softmax(self._log_joint(variance, rate, shock)), self._counts
        mean, spread = counts * self.jump_mean, counts * self.jump_std**2
        sizes = mean + spread / (variance + spread) * zeroed(shock - mean)[0]
        probability = jnp.minimum(probs[1:].sum(), 1)
        return Jumps(probability, (probs * counts).sum(), (probs * sizes).sum()[None])

    def _moments_ahead(
        self, state: State, span: Span, simulated_cov: Array
    ) -> tuple[Array, Array, Array]:
        decay = self.rate_memory ** jnp.arange(span.horizon)
        rates = self.jump_rate + decay * (state.rate - self.jump_rate)
        drift = continue_path(self.autoregression, state.deviations, rates * self.jump_mean)
        mean = over_horizon(self.mean + drift, span.cumulative)[None]
        return jnp.ones_like(mean), mean, simulated_cov

    def _next_level(self, state: State) -> Scalar:
        return self.mean + (self.autoregression * state.deviations).sum()

    def _law(self, state: State) -> EllipticalMixture:
        weights = jax.nn.softmax(poisson_log_pmf(self._counts, state.rate))
        means = self._next_level(state) + self._counts * self.jump_mean
        variances = state.variance + self._counts * self.jump_std**2
        return EllipticalMixture(weights, means[:, None], variances[:, None, None])

    def _advance(self, state: State, value: Array, component: Array) -> State:
        variance, rate = self._update(jnp.stack(state[:2]), value[0] - self._next_level(state))
        return State(variance, rate, push(state.deviations, value[0] - self.mean))


@quick_jit
def _filter(model: GARJI, x: ByPeriod) -> Filtered:
    variances, rates, shocks = model._paths(x)
    log_joint = jax.vmap(model._log_joint, out_axes=1)(variances, rates, shocks)
    log_likelihoods = logsumexp(log_joint, axis=0)
    truncation = jnp.exp(log_joint[-1] - log_likelihoods)
    return Filtered(*single_regime(log_likelihoods), variances, rates, truncation)


@jax.jit
def _jumps(model: GARJI, x: ByPeriod) -> Jumps:
    return jax.vmap(model._judge)(*model._paths(x))
