"""SVCJ: exact on its grid for one period, and simulated beyond it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxregime.models.svcj import filtering
from jaxregime.models.svcj.grid import first_probs, variance_grid
from jaxregime.models.svcj.parameters import Parameters
from jaxregime.models.svcj.period import calm_mean
from jaxregime.models.variance import Variance
from jaxregime.numerics.arrays import Count, Returns, Row, Rows, Scalar
from jaxregime.numerics.autoregression import over_horizon
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.laws import Law
from jaxregime.process.contract import NEXT, Hindsight, Reading, Span, forecast_jit, from_states
from jaxregime.process.particles import HiddenVariance, Particles
from jaxregime.process.paths import or_fixed
from jaxregime.process.predictive import MixturePredictive

ByPeriod = Float[Array, " time"]

_JUMP_NODES = 24


class Simulation(NamedTuple):
    returns: Float[Array, "time 1"]
    variances: ByPeriod
    jumped: Bool[Array, " time"]
    jumps: ByPeriod
    variance_jumps: ByPeriod
    """Each raises the next period's variance."""


class SVCJ(Parameters, HiddenVariance[Array]):
    """One market with stochastic volatility, and jumps that hit its price and variance at once.

        r[t] = φ + π V[t] + √V[t] ε[t] + J[t] Y[t],
        V[t+1] = V[t] + κ (θ − V[t]) + σ √V[t] ξ[t] + J[t] H[t],

    where ε and ξ have the correlation ρ, J is 1 with probability λ, H is exponential with mean φᵥ,
    and Y ~ N(φᵧ + ρⱼ H, σᵧ²). The fields are φ, κ, θ, σ, ρ, λ, φᵧ, σᵧ, φᵥ, ρⱼ and π, in order; the
    paper has π = −½. V bends toward `variance_floor` once under twice it. Every method works under
    `jit`, `vmap` and `grad`, and integrates out returns that are NaN. The state is the probability
    of each point of the grid in the coming period.
    """

    rows_at_once = 1024  # Each call tabulates the moves on the grid.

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
        return filtering.run_filter(self, self._series(x), self.initial_state())[0]

    def smooth(self, x: Returns) -> filtering.Smoothed:
        """The same, judged from the whole sample."""
        return filtering.run_smoother(self, self._series(x))

    def filtered_jumps(self, x: Returns) -> filtering.Jumps:
        """Each period's jumps, judged from that period and those before it."""
        return self.filter(x).jumps

    def smoothed_jumps(self, x: Returns) -> filtering.Jumps:
        """Each period's jumps, judged from the whole sample."""
        return self.smooth(x).jumps

    @forecast_jit
    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        first_key, normal_key, jump_key = jax.random.split(key, 3)
        shocks, own, sizes = jax.random.normal(normal_key, (3, steps), self.drift.dtype)
        jumped, variance_jumps = self._variance_jumps(jump_key, (steps,))
        score = jax.random.normal(first_key, (1, 1), shocks.dtype)
        variance = Variance(*(field.reshape(1, 1) for field in self._variance))
        variances = variance.paths(score, shocks[None], variance_jumps[None])[0]
        jumps = jumped * (self.jump_mean + self.jump_std * sizes) + self.jump_slope * variance_jumps
        noise = self.leverage * shocks + jnp.sqrt(1 - self.leverage**2) * own
        returns = calm_mean(self, variances) + jnp.sqrt(variances) * noise + jumps
        return Simulation(returns[:, None], variances, jumped, jumps, variance_jumps)

    @quick_jit
    def initial_state(self) -> Array:
        return first_probs(self, variance_grid(self))

    def observe(self, state: Array, row: Row) -> Array:
        return self.filter_rows(state, row[None], 1)[0]

    def read(self, state: Array, row: Row) -> Reading:
        return jax.tree.map(lambda leaf: leaf[0], self.filter_rows(state, row[None], 1)[1])

    @quick_jit
    def filter_rows(
        self, state: Array, rows: Rows, count: Count, weights: Rows | None = None
    ) -> tuple[Array, Reading, Law | None]:
        found, following = filtering.run_filter(self, rows[:, 0], state)
        expected = _by_name(found.jumps) | {"volatility": found.volatility}
        readings = Reading.single(found.log_likelihoods, **expected)
        return from_states(self, jnp.vstack([found.predicted, following]), readings, count, weights)

    def hindsight(self, x: Returns) -> Hindsight:
        found = self.smooth(x)
        return Hindsight(found.probs, jnp.sqrt(found.grid)[None, :, None], _by_name(found.jumps))

    @forecast_jit
    def forecast_from(
        self, state: Array, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> MixturePredictive:
        grid, usual = variance_grid(self).variances, self._variance.mean
        if span.horizon == 1:
            return MixturePredictive.of(_next_return(self, grid, state), exact=True)
        law = self._simulated_law(state, span, or_fixed(key))
        decay = (1 - self.reversion) ** jnp.arange(span.horizon)
        means = calm_mean(self, usual + decay * ((state * grid).sum() - usual))
        mean = over_horizon(means + self.jump_rate * self._mean_jump, span.cumulative)
        return MixturePredictive.of(law, exact=False, mean=mean[None])

    def _particles(self, state: Array) -> Particles:
        return Particles(variance_grid(self).variances, jnp.log(state))

    def _advance(self, key: PRNGKeyArray, values: Array) -> tuple[Array, Array, Array]:
        shock_key, jump_key = jax.random.split(key)
        shocks = jax.random.normal(shock_key, values.shape, values.dtype)
        jumped, sizes = self._variance_jumps(jump_key, values.shape)
        mean = calm_mean(self, values) + self.leverage * jnp.sqrt(values) * shocks
        mean += jumped * self.jump_mean + self.jump_slope * sizes
        variance = (1 - self.leverage**2) * values + jumped * self.jump_std**2
        return self._variance.following(values, shocks, sizes), mean[None], variance[None, None]

    def _series(self, x: Returns) -> ByPeriod:
        return self._rows(x)[:, 0]


def _by_name(jumps: filtering.Jumps) -> dict[str, Array]:
    return {"jump_probability": jumps.probability, "jump_size": jumps.expected_size}


def _next_return(model: SVCJ, variances: Array, probs: Array) -> EllipticalMixture:
    """With Gauss-Laguerre nodes for the variance jump, which shifts the return's."""
    rule = np.polynomial.laguerre.laggauss(_JUMP_NODES)
    sizes, chances = jnp.asarray(rule, probs.dtype)
    chances = jnp.append(model.jump_rate * chances, 1 - model.jump_rate)
    shifts = jnp.append(model.jump_mean + model.jump_slope * model.variance_jump_mean * sizes, 0)
    spreads = jnp.append(jnp.full_like(sizes, model.jump_std**2), 0)
    means = calm_mean(model, variances[:, None]) + shifts
    covs = variances[:, None] + spreads
    weights = (probs[:, None] * chances).ravel()
    return EllipticalMixture(weights, means.reshape(-1, 1), covs.reshape(-1, 1, 1))
