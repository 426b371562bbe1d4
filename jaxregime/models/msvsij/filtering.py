"""MSVSIJ's particle filter and forecasts. A particle is one variance for each asset."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.msvsij.jumps import Jumps
from jaxregime.numerics import particles
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.linalg import cholesky, einsum, regress
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.paths import MixtureForecast

if TYPE_CHECKING:
    from jaxregime.models.msvsij.model import MSVSIJ

Variances = Float[Array, "asset particle"]

# Variance jumps are proposed more often and larger than they occur, so that some particle is
# ready for a crash. The weights undo both.
_EXTRA_JUMP_RATE, _JUMP_STRETCH = 0.03, 3.0


class Filtered(NamedTuple):
    log_likelihoods: Float[Array, " time"]
    volatility: Float[Array, "time asset"]
    """The mean of √V."""
    jumps: Jumps
    effective_particles: Float[Array, " time"]
    """Where this falls to a handful, that period's figures are rough. Raise `particles`."""


class _Hidden(NamedTuple):
    """The model as a `particles.Hidden`."""

    model: "MSVSIJ"

    def _weigh(self, states: Variances, row: Array) -> tuple[Array, tuple[Array, Jumps]]:
        std = jnp.sqrt(states)
        log_density, jumps = self.model._jumps.judge(self.model._noise(row[:, None], std))
        return log_density, (std, jumps)

    def _move(self, key: PRNGKeyArray, states: Variances, row: Array) -> tuple[Variances, Array]:
        model, n = self.model, len(states)
        shock_key, jump_key, chance_key = jax.random.split(key, 3)
        std, free = (
            jnp.sqrt(states),
            model._shocks(shock_key, states.shape[1], particles.DRAW_PRECISION),
        )
        noise = model._noise(row[:, None], std)
        pull = model._jumps.explain(jump_key, noise, std * free[:n], particles.DRAW_PRECISION).pull
        shocks = free[n:] + einsum("ij,jp->ip", model.correlation[n:, :n], std * pull)

        uniforms = 1 - jax.random.uniform(chance_key, states.shape, particles.DRAW_PRECISION)
        true = model._variance
        rate = true.jump_rate + (1 - true.jump_rate) * _EXTRA_JUMP_RATE * (true.jump_rate > 0)
        excess = jnp.maximum(safe_log(rate) - jnp.log(uniforms), 0)
        if_jump = (
            safe_log(_JUMP_STRETCH * true.jump_rate) - safe_log(rate) - (_JUMP_STRETCH - 1) * excess
        )
        log_ratio = jnp.where(excess > 0, if_jump, jnp.log1p(-true.jump_rate) - jnp.log1p(-rate))
        sizes = _JUMP_STRETCH * true.jump_mean * excess
        return true.following(states, shocks, sizes), log_ratio.sum(0)

    def _advance(self, key: PRNGKeyArray, states: Variances) -> tuple[Variances, Array, Array]:
        model, (n, count) = self.model, states.shape
        shock_key, chance_key = jax.random.split(key)
        normal = jax.random.normal(shock_key, (n, count), states.dtype)
        shocks = einsum("ij,jp->ip", cholesky(model.correlation[n:, n:]), normal)
        uniforms = 1 - jax.random.uniform(chance_key, (2 * n + 1, count), states.dtype)
        jump_mean, jump_cov = model._jumps.moments(uniforms[n:] <= model._jumps.rates[:, None])
        slopes, cov = regress(model.correlation, slice(n), slice(n, None))
        shift = einsum("ij,jp->ip", slopes, shocks)
        noise = model._noise(jnp.zeros_like(states), jnp.sqrt(states), shift, cov)
        following = model._variance.following(
            states, shocks, model._variance.jump_at(jnp.log(uniforms[:n]))
        )
        return following, jump_mean - noise.residuals, noise.cov + jump_cov


@jax.jit
def run(model: "MSVSIJ", x: Array, key: PRNGKeyArray) -> Filtered:
    found = _run(model, x, key)
    volatility, jumps = found.averages
    return Filtered(found.log_likelihoods, volatility, jumps, found.effective_particles)


def hidden_after(
    model: "MSVSIJ", x: Array, key: PRNGKeyArray | None = None
) -> tuple[particles.Hidden, particles.Cloud]:
    return _Hidden(model), _run(model, x, particles.or_fixed(key)).following


@jax.jit(static_argnums=(2, 3, 4))
def forecast(
    model: "MSVSIJ", x: Array, horizon: int, cumulative: bool, paths: int, key: PRNGKeyArray | None
) -> MixtureForecast:
    filter_key, draw_key = particles.forecast_keys(key)
    cloud, jumps = hidden_after(model, x, filter_key)[1], model._jumps
    mean = (model.drift + jumps.moments(jumps.rates[:, None])[0][:, 0]) * (
        horizon if cumulative else 1
    )
    if horizon > 1:
        law = particles.simulated_law(_Hidden(model), cloud, horizon, cumulative, paths, draw_key)
        return MixtureForecast.of(law, exact=False, mean=mean)
    table, n = jumps.pattern_table(), model.assets
    if (count := max(paths // table.shape[1], 1)) < model.particles:
        cloud = particles.Cloud(
            particles.resample(draw_key, cloud, count), jnp.zeros(count, x.dtype)
        )
    jump_mean, jump_cov = jumps.moments(jnp.asarray(table))
    cov = model._noise(cloud.states, jnp.sqrt(cloud.states)).cov
    weights = jax.nn.softmax((cloud.log_weights[:, None] + jumps.log_prior(list(table))).ravel())
    means = jnp.tile(model.drift + jump_mean.T, (len(cloud.log_weights), 1))
    covs = (cov.T[:, None] + jump_cov.T).reshape(-1, n, n)
    return MixtureForecast.of(EllipticalMixture(weights, means, covs), exact=True)


def _run(model: "MSVSIJ", x: Array, key: PRNGKeyArray) -> particles.Filtered:
    first_key, key = jax.random.split(key)
    scores = jax.random.normal(first_key, (model.assets, model.particles), x.dtype)
    first = model._variance.soften(model._variance.first_level(scores))
    return particles.run_filter(_Hidden(model), key, first, x)
