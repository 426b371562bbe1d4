"""SVCJ's forecasts: exact on the grid for one period, and by simulation beyond it."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.svcj.grid import discretize
from jaxregime.models.svcj.period import calm_mean
from jaxregime.numerics import driven_markov, particles
from jaxregime.numerics.elliptical import EllipticalMixture, ScalarMixture
from jaxregime.numerics.paths import MixtureForecast

if TYPE_CHECKING:
    from jaxregime.models.svcj.model import SVCJ

_JUMP_NODES = 24


class _Hidden(NamedTuple):
    model: "SVCJ"

    def _advance(self, key: PRNGKeyArray, states: Array) -> tuple[Array, Array, Array]:
        model, (shock_key, jump_key) = self.model, jax.random.split(key)
        shocks = jax.random.normal(shock_key, states.shape, states.dtype)
        jumped, sizes = model._variance_jumps(jump_key, states.shape)
        mean = calm_mean(model, states) + model.leverage * jnp.sqrt(states) * shocks
        mean += jumped * model.jump_mean + model.jump_slope * sizes
        variance = (1 - model.leverage**2) * states + jumped * model.jump_std**2
        return model._variance.following(states, shocks, sizes), mean[None], variance[None, None]


def hidden_after(model: "SVCJ", x: Float[Array, " time"]) -> tuple[Any, particles.Cloud]:
    grid, _, chain, _ = discretize(model, x)
    return _Hidden(model), particles.Cloud(grid.variances, jnp.log(driven_markov.predict(chain)[1]))


@jax.jit(static_argnums=(2, 3, 4))
def forecast(
    model: "SVCJ",
    x: Float[Array, " time"],
    horizon: int,
    cumulative: bool,
    paths: int,
    key: PRNGKeyArray | None,
) -> MixtureForecast:
    hidden, cloud = hidden_after(model, x)
    probs = jnp.exp(cloud.log_weights)
    if horizon == 1:
        return MixtureForecast.of(_next_return(model, cloud.states, probs), exact=True)
    law = particles.simulated_law(hidden, cloud, horizon, cumulative, paths, key)
    variance = model._variance
    decay = (1 - model.reversion) ** jnp.arange(horizon)
    variances = variance.mean + decay * ((probs * cloud.states).sum() - variance.mean)
    means = calm_mean(model, variances) + model.jump_rate * model._mean_jump
    return MixtureForecast.of(
        law, exact=False, mean=(means.sum() if cumulative else means[-1])[None]
    )


@jax.jit
def portfolio_laws(model: "SVCJ", x: Float[Array, " time"], weights: Array) -> ScalarMixture:
    grid, _, chain, _ = discretize(model, x)
    predicted = driven_markov.predict(chain)[0]
    return jax.vmap(lambda probs: _next_return(model, grid.variances, probs).project(weights))(
        predicted
    )


def _next_return(model: "SVCJ", variances: Array, probs: Array) -> EllipticalMixture:
    """With Gauss-Laguerre nodes for the variance jump, which shifts the return's."""
    sizes, chances = (
        jnp.asarray(a, probs.dtype) for a in np.polynomial.laguerre.laggauss(_JUMP_NODES)
    )
    chances = jnp.append(model.jump_rate * chances, 1 - model.jump_rate)
    shifts = jnp.append(model.jump_mean + model.jump_slope * model.variance_jump_mean * sizes, 0)
    spreads = jnp.append(jnp.full_like(sizes, model.jump_std**2), 0)
    means = calm_mean(model, variances[:, None]) + shifts
    covs = variances[:, None] + spreads
    return EllipticalMixture(
        (probs[:, None] * chances).ravel(), means.reshape(-1, 1), covs.reshape(-1, 1, 1)
    )
