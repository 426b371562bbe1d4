"""The regime DCC as a process."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jaxregime.models.regime_dcc import correlation, volatility
from jaxregime.models.regime_dcc.parameters import ByRegime, Parameters
from jaxregime.models.regime_dcc.sampler import State, draw_path, move
from jaxregime.models.regime_dcc.shocks import JUMP, Components, RegimePredictive
from jaxregime.numerics import markov
from jaxregime.numerics.arrays import Row, Rows
from jaxregime.numerics.autoregression import over_horizon
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import einsum
from jaxregime.process.contract import NEXT, Process, Reading, Span, forecast_jit
from jaxregime.process.paths import Block, Sampler, each_path, or_fixed
from jaxregime.process.predictive import Predictive, Scenarios
from jaxregime.process.transitions import ConstantTransitions, Transitions

# A simulated forecast has at most this many returns in a period, and at least this many paths.
_RETURNS_A_STEP, _LEAST_PATHS = 2**20, 2**12
_RETURNS_AT_ONCE = 2**16


class Simulation(NamedTuple):
    returns: Rows
    regimes: Int[Array, " time"]
    jumped: Bool[Array, " time"]


class RegimeDCC(Parameters, Process[State]):
    """Hidden regimes and systemic jumps, on returns standardised by a moving covariance.

    Each asset's log variance is linear in averages of its own and the market's squared returns and
    trends. The correlation R of the standardised returns z is a mix of their average products. With
    b their correlation with the market, z is a mixture of Student's t laws, whose components have

        the mean μb and the covariance s bb′ + k (R − bb′).

    μ, s and k depend on the regime, and on whether the period is ordinary, falling, or has a jump.
    NaN entries of the returns are integrated out, and the return after one may span the closure.
    Every method works under `jit`, `vmap` and `grad`.
    """

    @property
    def assets(self) -> int:
        return self.mean.shape[-1]

    @property
    def regimes(self) -> int:
        return self.transition.shape[-1]

    @property
    def transitions(self) -> Transitions:
        return ConstantTransitions(self.transition)

    @property
    def stationary(self) -> ByRegime:
        """The long-run share of time in each regime, which is also the first period's law."""
        return markov.stationary(jnp.ones_like(self.jump_rate) / self.regimes, self.transition)

    @quick_jit
    def initial_state(self) -> State:
        moving = volatility.first_averages(self), volatility.first_lag(self)
        return State(self.stationary, *moving, correlation.first_comoments(self))

    def predict(self, state: State) -> RegimePredictive:
        view = volatility.outlook(self, state.averages, state.lag)
        matrix = correlation.parts(self, state.comoments).mix(self.correlation_weights)
        components = Components.of(self, view.level)
        probs = state.regime_probs[:, None] * components.probs
        return RegimePredictive(view, matrix, self._market, components, probs)

    def observe(self, state: State, row: Row) -> State:
        return self.step(state, row)[0]

    def read(self, state: State, row: Row) -> Reading:
        return self.step(state, row)[1]

    def step(self, state: State, row: Row) -> tuple[State, Reading]:
        law = self.predict(state)
        each, summary = law.components, law.summary(row)
        log_joint = each.log_joint(summary)
        log_densities = logsumexp(log_joint, axis=1)
        jumped = jnp.exp(log_joint[:, JUMP] - log_densities)
        # A holiday's zeros have a density, but say nothing of the regime.
        holiday, whole = volatility.is_holiday(row), logsumexp(log_densities, b=state.regime_probs)
        jumped = jnp.where(holiday, self.jump_rate, jumped)

        _, market, residual = jax.vmap(each.moments)(jnp.eye(self.regimes)[..., None] * each.probs)
        shares = residual[:, None] + (market - residual)[:, None] * law.b**2
        # Given a jump, its size is the market's move, less the part that is ordinary noise.
        noise, variance = each.market_variance[:, 0], each.market_variance[:, JUMP]
        surprise = summary.bz / jnp.maximum(summary.bb, 1e-6) - each.market_mean[:, JUMP]
        size = each.market_mean[:, JUMP] + (summary.bb > 0) * (1 - noise / variance) * surprise
        reading = Reading.of(
            state.regime_probs,
            jnp.where(holiday, whole, log_densities),
            volatility=law.view.std * jnp.sqrt(shares),
            jump_probability=jumped,
            jump_size=(jumped * size)[:, None] * law.view.std * law.b,
            summary=jnp.tile(jnp.stack(summary), (self.regimes, 1)),
        )
        following = einsum("j,jk->k", reading.probs, self.transition)
        return move(self, state, law.view, row, following), reading

    @forecast_jit
    def forecast_from(
        self, state: State, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> Predictive:
        """Exact for one period, and simulated beyond it."""
        if span.horizon == 1:
            return self.predict(state)
        paths = min(span.paths, max(_RETURNS_A_STEP // self.assets, _LEAST_PATHS))
        size = min(max(_RETURNS_AT_ONCE // (span.horizon * self.assets), 128), 512)

        def block(key: PRNGKeyArray) -> Array:
            return over_horizon(
                self.sampler(state).draw(key, span.horizon, size), span.cumulative
            ).T

        outcomes = jax.lax.map(block, jax.random.split(or_fixed(key), -(-paths // size)))
        later = jnp.linalg.matrix_power(self.transition, span.horizon - 1)
        return Scenarios(jax.lax.collapse(outcomes, 0, 2), state.regime_probs @ later)

    def sampler(self, state: State) -> Sampler:
        return _Sampler(self, state)

    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        return _simulate(self, self.initial_state(), key, steps)


class _Sampler(NamedTuple):
    model: RegimeDCC
    state: State

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        """Each way is exact. The first costs steps² × assets, and the second steps × assets³."""
        if steps < 64 + self.model.assets**2 // 4:
            return each_path(draw_path(self.model, self.state, steps), key, count)
        return each_path(lambda key: _simulate(*self, key, steps).returns, key, count)


@jax.jit(static_argnums=3)
def _simulate(model: RegimeDCC, state: State, key: PRNGKeyArray, steps: int) -> Simulation:
    def step(state: State, key: PRNGKeyArray) -> tuple[State, Simulation]:
        law = model.predict(state)
        z, regime, kind = (each[0] for each in law._standard_draws(key, 1))
        row = law.view.mean + law.view.std * z
        following = move(model, state, law.view, row, model.transition[regime])
        return following, Simulation(row, regime, kind == JUMP)

    return jax.lax.scan(step, state, jax.random.split(key, steps))[1]
