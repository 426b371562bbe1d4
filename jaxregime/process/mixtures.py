"""Processes whose coming returns, given the state, are a finite mixture: the GARCH family."""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxregime.numerics import draws
from jaxregime.numerics.arrays import Row
from jaxregime.numerics.elliptical import EllipticalMixture, standard_draws, tail_scales
from jaxregime.numerics.linalg import cholesky, cholesky_product, diagonal
from jaxregime.process.contract import NEXT, Process, Reading, Span, State, forecast_jit
from jaxregime.process.paths import PATHS, Block, Sampler, copies
from jaxregime.process.predictive import MixturePredictive, Predictive

_LEAST_PATHS = 2**12
_COVARIANCE_ENTRIES = 2**23


class Step(NamedTuple):
    value: Float[Array, "*time n"]
    component: Int[Array, "*time"]
    mean: Float[Array, "*time n"]
    """The mean of the component that was drawn. `cov` is its covariance."""
    cov: Float[Array, "*time n n"]


class MixtureProcess(Process[State]):
    """With several regimes, they are the mixture's components, and the regime that was drawn enters
    the next state only through that state's regime probabilities. Paths move by `_advance`, which
    unlike `observe` never meets a gap."""

    @abc.abstractmethod
    def _law(self, state: State) -> EllipticalMixture:
        """The distribution of the next row."""

    @abc.abstractmethod
    def _advance(self, state: State, value: Row, component: Int[Array, ""]) -> State:
        """The state after `value` was drawn from `component` of the law."""

    @abc.abstractmethod
    def _moments_ahead(
        self, state: State, span: Span, simulated_cov: Array
    ) -> tuple[Array, Array, Array]:
        """A forecast's regime probabilities, mean and covariance, as exact as they are known."""

    def predict(self, state: State) -> Predictive:
        law = self._law(state)
        probs = law.weights if self.regimes > 1 else jnp.ones(1, law.means.dtype)
        return MixturePredictive(probs, law.mean, law.cov, law, exact=True)

    def read(self, state: State, row: Row) -> Reading:
        law = self._law(state)
        each = law.component_log_densities(row)
        if self.regimes > 1:
            return Reading.of(law.weights, each, volatility=jnp.sqrt(diagonal(law.covs)))
        volatility = jnp.sqrt(diagonal(law.cov))
        return Reading.single(logsumexp(each, b=law.weights), volatility=volatility)

    @forecast_jit
    def forecast_from(
        self, state: State, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> Predictive:
        """Exact for one period. Further out, it is a mixture over simulated paths of each one's
        last step, moved to the exact mean."""
        if span.horizon == 1:
            return self.predict(state)
        law = self._simulated_law(state, span)
        probs, mean, cov = self._moments_ahead(state, span, law.cov)
        return MixturePredictive(probs, mean, cov, law.moved_to(mean), exact=False)

    def sampler(self, state: State) -> Sampler:
        return _Sampler(self, state)

    def _path(self, key: PRNGKeyArray, steps: int) -> tuple[Step, State]:
        """Each step from the start, and the state before it."""

        def step(state: State, noise: tuple[Array, Array]) -> tuple[State, tuple[Step, State]]:
            following, drawn = self._step(state, noise)
            return following, (drawn, state)

        first = self.initial_state()
        return jax.lax.scan(step, first, _noise(self._law(first), key, steps))[1]

    def _simulated_law(self, state: State, span: Span) -> EllipticalMixture:
        first, n = self._law(state), self.assets
        paths, dtype = min(PATHS, max(_LEAST_PATHS, _COVARIANCE_ENTRIES // n**2)), first.means.dtype
        advance = jax.vmap(self._step)

        def step(carry: tuple[State, Array], key: PRNGKeyArray) -> tuple[tuple[State, Array], None]:
            states, drawn = advance(carry[0], _noise(first, key, paths))
            return (states, carry[1] + drawn.value), None

        # A fixed key makes the forecast a function of the data alone.
        keys = jax.random.split(jax.random.key(0), span.horizon)
        start = copies(state, paths), jnp.zeros((paths, n), dtype)
        states, total = jax.lax.scan(step, start, keys[1:])[0]
        last = advance(states, _noise(first, keys[0], paths))[1]
        means = last.mean + jnp.where(span.cumulative, total, 0)
        return EllipticalMixture(jnp.full(paths, 1 / paths, dtype), means, last.cov, first.dof)

    def _choose(self, state: State, uniform: Array) -> tuple[Array, Array, Array]:
        """A component, with its mean and covariance."""
        law = self._law(state)
        component = (uniform >= jnp.cumsum(law.weights)[:-1]).sum()
        return component, law.means[component], law.covs[component]

    def _step(self, state: State, noise: tuple[Array, Array]) -> tuple[State, Step]:
        component, mean, cov = self._choose(state, noise[0])
        value = mean + (cholesky(cov) * noise[1]).sum(1)
        return self._advance(state, value, component), Step(value, component, mean, cov)


class _Sampler(NamedTuple):
    """The paths lie along the last axis, where SIMD runs."""

    model: MixtureProcess
    state: PyTree

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        model, first = self.model, self.model._law(self.state)
        shape, dtype = (steps, model.assets, count), first.means.dtype
        choice_key, shock_key, scale_key = jax.random.split(key, 3)
        shocks = draws.normal(shock_key, shape, dtype)
        shocks *= tail_scales(scale_key, (steps, 1, count), dtype, first.dof)

        def step(states: PyTree, noise: tuple[Array, Array]) -> tuple[PyTree, Array]:
            component, mean, cov = jax.vmap(model._choose, -1, -1)(states, noise[0])
            values = mean + cholesky_product(cov, noise[1])
            return jax.vmap(model._advance, -1, -1)(states, values, component), values

        states = jax.tree.map(lambda leaf: jnp.repeat(leaf[..., None], count, -1), self.state)
        uniforms = draws.uniform(choice_key, (steps, count), dtype)
        return jax.lax.scan(step, states, (uniforms, shocks))[1]


def _noise(law: EllipticalMixture, key: PRNGKeyArray, count: int) -> tuple[Array, Array]:
    component_key, shock_key = jax.random.split(key)
    n, dtype = law.means.shape[1], law.means.dtype
    uniforms = jax.random.uniform(component_key, (count,), dtype)
    return uniforms, standard_draws(shock_key, (count, n), dtype, law.dof)


def single_regime(log_likelihoods: Float[Array, " time"]) -> tuple[Array, Array, Array]:
    """The fields of `markov.Filtered`, for a process that has no regimes."""
    certain = jnp.ones_like(log_likelihoods)[:, None]
    return certain, certain, log_likelihoods
