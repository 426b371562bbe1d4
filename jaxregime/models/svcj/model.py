"""SVCJ: its parameters, and what follows from them."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.interface import Returns
from jaxregime.models.svcj import filtering, forecast
from jaxregime.models.svcj.period import calm_mean
from jaxregime.models.variance import FLOOR_SHARE, Variance
from jaxregime.numerics.arrays import as_floats, as_rows, check_horizon
from jaxregime.numerics.elliptical import ScalarMixture
from jaxregime.numerics.module import Module
from jaxregime.numerics.particles import PATHS, Cloud, Hidden
from jaxregime.numerics.paths import MixtureForecast

Scalar = Float[Array, ""]
ByPeriod = Float[Array, " time"]


class Simulation(NamedTuple):
    returns: Float[Array, "time 1"]
    variances: ByPeriod
    jumped: Bool[Array, " time"]
    jumps: ByPeriod
    variance_jumps: ByPeriod
    """Each raises the next period's variance."""


class SVCJ(Module):
    """One market with stochastic volatility, and jumps that hit its price and variance at once.

        r[t] = φ + π V[t] + √V[t] ε[t] + J[t] Y[t],
        V[t+1] = V[t] + κ (θ − V[t]) + σ √V[t] ξ[t] + J[t] H[t],

    where ε and ξ have the correlation ρ, J is 1 with probability λ, H is exponential with mean φᵥ,
    and Y ~ N(φᵧ + ρⱼ H, σᵧ²). The fields are φ, κ, θ, σ, ρ, λ, φᵧ, σᵧ, φᵥ, ρⱼ and π, in order; the
    paper has π = −½. V bends toward `variance_floor` once under twice it. Every method works under
    `jit`, `vmap` and `grad`, and integrates out returns that are NaN.
    """

    drift: Scalar
    reversion: Scalar
    long_run_variance: Scalar
    vol_of_variance: Scalar
    leverage: Scalar
    jump_rate: Scalar
    jump_mean: Scalar
    jump_std: Scalar
    variance_jump_mean: Scalar
    jump_slope: Scalar
    variance_premium: Scalar
    variance_floor: Scalar
    points: int = eqx.field(static=True)
    """Of the grid on which the variance is integrated out."""

    def __init__(
        self,
        *,
        drift: Any,
        reversion: Any,
        long_run_variance: Any,
        vol_of_variance: Any,
        leverage: Any = 0.0,
        jump_rate: Any = 0.0,
        jump_mean: Any = 0.0,
        jump_std: Any = 0.0,
        variance_jump_mean: Any = 0.0,
        jump_slope: Any = 0.0,
        variance_premium: Any = 0.0,
        variance_floor: Any = None,
        points: int = 96,
    ) -> None:
        if variance_floor is None:
            variance_floor = FLOOR_SHARE * as_floats(long_run_variance)[0]
        if points < 2:
            raise InputError(f"`points` must be at least 2, not {points}.")
        diffusion = drift, reversion, long_run_variance, vol_of_variance, leverage
        jumps = jump_rate, jump_mean, jump_std, variance_jump_mean, jump_slope
        values = jnp.broadcast_arrays(
            *as_floats(*diffusion, *jumps, variance_premium, variance_floor)
        )
        self.drift, self.reversion, self.long_run_variance, self.vol_of_variance = values[:4]
        self.leverage, self.jump_rate, self.jump_mean, self.jump_std = values[4:8]
        self.variance_jump_mean, self.jump_slope, self.variance_premium = values[8:11]
        self.variance_floor, self.points = values[11], points

    @property
    def assets(self) -> int:
        return 1

    def log_prob(self, x: Returns) -> Scalar:
        """The log-likelihood of the returns, with the variance and the jumps integrated out."""
        return filtering.log_prob(self, self._series(x))

    def path_log_prob(self, x: Returns, variances: Float[ArrayLike, " time"]) -> Scalar:
        """log p(returns, variances), with the jumps summed out. It needs no grid."""
        return filtering.path_log_prob(self, self._series(x), self._series(variances))

    def filter(self, x: Returns) -> filtering.Filtered:
        """Each period's variance and jump, judged from that period and those before it."""
        return filtering.run_filter(self, self._series(x))

    def smooth(self, x: Returns) -> filtering.Smoothed:
        """The same, judged from the whole sample."""
        return filtering.run_smoother(self, self._series(x))

    def filtered_jumps(self, x: Returns) -> filtering.Jumps:
        return self.filter(x).jumps

    def smoothed_jumps(self, x: Returns) -> filtering.Jumps:
        return self.smooth(x).jumps

    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        return _simulate(self, key, steps)

    def forecast(
        self,
        x: Returns,
        horizon: int = 1,
        *,
        cumulative: bool = True,
        paths: int = PATHS,
        key: PRNGKeyArray | None = None,
    ) -> MixtureForecast:
        """Of the sum of the `horizon` returns after `x`, or else of the last of them alone. Past
        one period it is simulated, with a fixed key unless given one."""
        check_horizon(horizon)
        return forecast.forecast(self, self._series(x), horizon, cumulative, paths, key)

    def _portfolio_laws(self, x: Returns, weights: Float[Array, " 1"]) -> ScalarMixture:
        return forecast.portfolio_laws(self, self._series(x), weights)

    def _hidden_after(self, x: Returns) -> tuple[Hidden, Cloud]:
        return forecast.hidden_after(self, self._series(x))

    def _series(self, x: Returns) -> ByPeriod:
        return as_rows(x, 1, self.drift.dtype)[:, 0]

    @property
    def _variance(self) -> Variance:
        diffusion = self.reversion, self.long_run_variance, self.vol_of_variance
        return Variance(*diffusion, self.jump_rate, self.variance_jump_mean, self.variance_floor)

    @property
    def _mean_jump(self) -> Scalar:
        return self.jump_mean + self.jump_slope * self.variance_jump_mean

    def _variance_jumps(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Draws of J, and of J H."""
        uniforms = 1 - jax.random.uniform(key, shape, self.drift.dtype)
        return uniforms <= self.jump_rate, self._variance.jump_at(jnp.log(uniforms))


@jax.jit(static_argnums=2)
def _simulate(model: SVCJ, key: PRNGKeyArray, steps: int) -> Simulation:
    first_key, normal_key, jump_key = jax.random.split(key, 3)
    shocks, own, sizes = jax.random.normal(normal_key, (3, steps), model.drift.dtype)
    jumped, variance_jumps = model._variance_jumps(jump_key, (steps,))
    score = jax.random.normal(first_key, (1, 1), shocks.dtype)
    variance = Variance(*(field.reshape(1, 1) for field in model._variance))
    variances = variance.paths(score, shocks[None], variance_jumps[None])[0]
    jumps = jumped * (model.jump_mean + model.jump_std * sizes) + model.jump_slope * variance_jumps
    noise = model.leverage * shocks + jnp.sqrt(1 - model.leverage**2) * own
    returns = calm_mean(model, variances) + jnp.sqrt(variances) * noise + jumps
    return Simulation(returns[:, None], variances, jumped, jumps, variance_jumps)
