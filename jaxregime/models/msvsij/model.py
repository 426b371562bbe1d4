"""MSVSIJ, with its particle filter. A particle is one variance for each asset."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxregime.models.msvsij import path_density
from jaxregime.models.msvsij.jumps import Jumps
from jaxregime.models.msvsij.parameters import Parameters
from jaxregime.numerics.arrays import Returns
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.linalg import cholesky, einsum, regress
from jaxregime.numerics.logspace import safe_log
from jaxregime.process.contract import NEXT, Span, forecast_jit
from jaxregime.process.particles import DRAW_PRECISION, FilterState, ParticleFilter, Particles
from jaxregime.process.predictive import MixturePredictive

ByPeriod = Float[Array, "time asset"]
Variances = Float[Array, "asset particle"]

# Variance jumps are proposed more often and larger than they occur, so that some particle is
# ready for a crash. The weights undo both.
_EXTRA_JUMP_RATE, _JUMP_STRETCH = 0.03, 3.0
_JUMP_NAMES = "jump_probability", "jump_size", *Jumps._fields[2:]


class Filtered(NamedTuple):
    log_likelihoods: Float[Array, " time"]
    volatility: Float[Array, "time asset"]
    """The mean of √V."""
    jumps: Jumps
    effective_particles: Float[Array, " time"]
    """Where this falls to a handful, that period's figures are rough. Raise `particles`."""


class Simulation(NamedTuple):
    returns: ByPeriod
    variances: ByPeriod
    systemic_jumped: Bool[Array, " time"]
    systemic_jumps: ByPeriod
    idiosyncratic_jumps: ByPeriod
    variance_jumps: ByPeriod
    """Each raises the next period's variance."""


class MSVSIJ(Parameters, ParticleFilter):
    """Markets with stochastic volatility, jumps that hit them all, and jumps of their own.

        r[t] = μ + √V[t] ε[t] + Jˢ[t] Xˢ[t] + Jᴵ[t] Xᴵ[t],
        V[t+1] = V[t] + κ (θ − V[t]) + σ √V[t] ξ[t] + Jⱽ[t] Xⱽ[t],

    asset by asset. The first four fields are μ, κ, θ and σ, and `correlation` is that of (ε, ξ).
    Each J is 1 with its rate's probability; Jˢ is shared by all assets. Xˢ and Xᴵ are normal, and
    Xⱽ is exponential. V bends toward `variance_floor` once under twice it. A rate left out is zero.
    Every method works under `jit` and `vmap`, and the path densities under `grad` too.
    """

    def filter(self, x: Returns, *, key: PRNGKeyArray | None = None) -> Filtered:
        """Each period's volatility and jumps, judged from that period and those before it. NaN
        entries are integrated out. Without a `key`, a fixed one is used."""
        log_likelihoods, found = self._run(self._rows(x), key)
        jumps = Jumps(*(found[name] for name in _JUMP_NAMES))
        return Filtered(log_likelihoods, found["volatility"], jumps, found["effective_particles"])

    def filtered_jumps(self, x: Returns, *, key: PRNGKeyArray | None = None) -> Jumps:
        """Each period's jumps, judged from that period and those before it."""
        return self.filter(x, key=key).jumps

    def path_log_prob(
        self,
        x: Returns,
        variances: Float[ArrayLike, "time asset"],
        variance_jumps: Float[ArrayLike, "time asset"] | None = None,
    ) -> Float[Array, ""]:
        """log p(returns, variances), with every jump summed out; or else given `variance_jumps`."""
        known = None if variance_jumps is None else self._rows(variance_jumps)
        return path_density.log_density(self, self._rows(x), self._rows(variances), known)

    @forecast_jit
    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        n, dtype = self.assets, self.drift.dtype
        first_key, shock_key, size_key, chance_key = jax.random.split(key, 4)
        shocks = self._shocks(shock_key, steps, dtype)
        uniforms = 1 - jax.random.uniform(chance_key, (2 * n + 1, steps), dtype)
        occur = uniforms[n:] <= self._jumps.rates[:, None]
        variance_jumps = self._variance.jump_at(jnp.log(uniforms[:n]))
        scores = jax.random.normal(first_key, (n, 1), dtype)
        variances = self._variance.paths(scores, shocks[n:], variance_jumps)
        systemic, own = self._jumps.draw(size_key, occur, dtype)
        returns = self.drift[:, None] + jnp.sqrt(variances) * shocks[:n] + systemic + own
        return Simulation(returns.T, variances.T, occur[0], systemic.T, own.T, variance_jumps.T)

    @forecast_jit
    def forecast_from(
        self, state: FilterState, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> MixturePredictive:
        """Its random numbers follow from the filter's."""
        weighted, jumps = state.particles, self._jumps
        if span.horizon > 1:
            mean = self.drift + jumps.moments(jumps.rates[:, None])[0][:, 0]
            law = self._simulated_law(state, span, state.forecast_key)
            mean *= span.horizon if span.cumulative else 1
            return MixturePredictive.of(law, exact=False, mean=mean)
        table, n = jumps.pattern_table(), self.assets
        if (count := max(span.paths // table.shape[1], 1)) < self.particles:
            fewer = weighted.resample(state.forecast_key, count)
            weighted = Particles(fewer, jnp.zeros(count, self._dtype))
        jump_mean, jump_cov = jumps.moments(jnp.asarray(table))
        cov = self._noise(weighted.values, jnp.sqrt(weighted.values)).cov
        log_weights = weighted.log_weights[:, None] + jumps.log_prior()
        weights = jax.nn.softmax(log_weights.ravel())
        means = jnp.tile(self.drift + jump_mean.T, (len(weighted.log_weights), 1))
        covs = (cov.T[:, None] + jump_cov.T).reshape(-1, n, n)
        return MixturePredictive.of(EllipticalMixture(weights, means, covs), exact=True)

    def _first_particles(self, key: PRNGKeyArray) -> tuple[Variances, PRNGKeyArray]:
        first_key, key = jax.random.split(key)
        scores = jax.random.normal(first_key, (self.assets, self.particles), self._dtype)
        return self._variance.soften(self._variance.first_level(scores)), key

    def _weigh(self, values: Variances, row: Array) -> tuple[Array, dict[str, Array]]:
        std = jnp.sqrt(values)
        log_density, jumps = self._jumps.judge(self._noise(row[:, None], std))
        return log_density, dict(zip(_JUMP_NAMES, jumps, strict=True), volatility=std)

    def _move(self, key: PRNGKeyArray, values: Variances, row: Array) -> tuple[Variances, Array]:
        n = len(values)
        shock_key, jump_key, chance_key = jax.random.split(key, 3)
        std = jnp.sqrt(values)
        free = self._shocks(shock_key, values.shape[1], DRAW_PRECISION)
        noise = self._noise(row[:, None], std)
        pull = self._jumps.explain(jump_key, noise, std * free[:n], DRAW_PRECISION).pull
        shocks = free[n:] + einsum("ij,jp->ip", self.correlation[n:, :n], std * pull)

        uniforms = 1 - jax.random.uniform(chance_key, values.shape, DRAW_PRECISION)
        true = self._variance
        rate = true.jump_rate + (1 - true.jump_rate) * _EXTRA_JUMP_RATE * (true.jump_rate > 0)
        excess = jnp.maximum(safe_log(rate) - jnp.log(uniforms), 0)
        if_jump = safe_log(_JUMP_STRETCH * true.jump_rate) - safe_log(rate)
        if_jump -= (_JUMP_STRETCH - 1) * excess
        log_ratio = jnp.where(excess > 0, if_jump, jnp.log1p(-true.jump_rate) - jnp.log1p(-rate))
        sizes = _JUMP_STRETCH * true.jump_mean * excess
        return true.following(values, shocks, sizes), log_ratio.sum(0)

    def _advance(self, key: PRNGKeyArray, values: Variances) -> tuple[Variances, Array, Array]:
        n, count = values.shape
        shock_key, chance_key = jax.random.split(key)
        normal = jax.random.normal(shock_key, (n, count), values.dtype)
        shocks = einsum("ij,jp->ip", cholesky(self.correlation[n:, n:]), normal)
        uniforms = 1 - jax.random.uniform(chance_key, (2 * n + 1, count), values.dtype)
        jump_mean, jump_cov = self._jumps.moments(uniforms[n:] <= self._jumps.rates[:, None])
        slopes, cov = regress(self.correlation, slice(n), slice(n, None))
        shift = einsum("ij,jp->ip", slopes, shocks)
        noise = self._noise(jnp.zeros_like(values), jnp.sqrt(values), shift, cov)
        sizes = self._variance.jump_at(jnp.log(uniforms[:n]))
        following = self._variance.following(values, shocks, sizes)
        return following, jump_mean - noise.residuals, noise.cov + jump_cov
