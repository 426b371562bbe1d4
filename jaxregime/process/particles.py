"""Processes whose variance is hidden, and known only by weighted particles.

A particle is a pytree. A set of them lies along the last axis of every leaf.
"""

import abc
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxregime.numerics import draws
from jaxregime.numerics.arrays import Returns, Row, Rows, check_horizon
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.linalg import cholesky_product
from jaxregime.process.contract import Independent, Process, Reading, Span, State
from jaxregime.process.paths import PATHS, Block, Sampler, or_fixed
from jaxregime.process.predictive import Predictive

Weights = Float[Array, " particle"]

DRAW_PRECISION = jnp.float32
"""Random bits are most of a step's cost, and 24 a draw are plenty."""


class Particles(NamedTuple):
    values: PyTree
    log_weights: Weights

    def resample(self, key: PRNGKeyArray, count: int) -> PyTree:
        """`count` particles of equal weight, by systematic resampling in linear time."""
        total = jnp.cumsum(jax.nn.softmax(self.log_weights))
        ends = jnp.floor(total[:-1] * count + jax.random.uniform(key, dtype=total.dtype))
        counts = jnp.zeros(count, jnp.int32).at[ends.astype(int)].add(1, mode="drop")
        return jax.tree.map(lambda leaf: leaf[..., jnp.cumsum(counts)], self.values)


class HiddenVariance(Process[State]):
    """A process whose variance is hidden. Its volatility leaves out any jumps."""

    @abc.abstractmethod
    def _particles(self, state: State) -> Particles:
        """The particles of the coming period."""

    @abc.abstractmethod
    def _advance(self, key: PRNGKeyArray, values: PyTree) -> tuple[PyTree, Array, Array]:
        """The next particles with no row given, and the mean (n, particle) and covariance
        (n, n, particle) of the row, which is normal given the draws that were made."""

    def predict(self, state: State) -> Predictive:
        return self.forecast_from(state)

    def sampler(self, state: State) -> Sampler:
        return _Sampler(self, self._particles(state))

    def sampler_from_start(self) -> Sampler:
        return Independent(self)

    def forecast(
        self,
        x: Returns,
        horizon: int = 1,
        *,
        cumulative: bool = True,
        paths: int = PATHS,
        key: PRNGKeyArray | None = None,
    ) -> Predictive:
        """The distribution of the sum of the `horizon` returns after `x`, or else of the last of
        them alone. Past one period it is simulated along `paths`. Without a `key`, a fixed one is
        used."""
        check_horizon(horizon)
        rows = self._rows(x)
        state = self.filter_rows(self.start(key), rows, len(rows))[0]
        return self.forecast_from(state, Span(horizon, cumulative, paths), key)

    def _simulated_law(self, state: State, span: Span, key: PRNGKeyArray) -> EllipticalMixture:
        """One normal for each path."""
        (horizon, cumulative, paths), (first_key, path_key) = span, jax.random.split(key)

        def step(carry: tuple[PyTree, Array, Array], key: PRNGKeyArray) -> tuple[PyTree, None]:
            values, mean, cov = self._advance(key, carry[0])
            return (values, mean + cumulative * carry[1], cov + cumulative * carry[2]), None

        values = self._particles(state).resample(first_key, paths)
        mean, cov = map(jnp.zeros_like, jax.eval_shape(lambda: self._advance(path_key, values))[1:])
        keys = jax.random.split(path_key, horizon)
        _, mean, cov = jax.lax.scan(step, (values, mean, cov), keys)[0]
        return EllipticalMixture(jnp.full(paths, 1 / paths, mean.dtype), mean.T, cov.T)


class FilterState(NamedTuple):
    particles: Particles
    key: PRNGKeyArray
    period: Int[Array, ""]
    forecast_key: PRNGKeyArray


class ParticleFilter(HiddenVariance[FilterState]):
    """Weigh, resample, then move. A period's draws do not depend on how many rows follow it."""

    simulated = True

    @abc.abstractmethod
    def _first_particles(self, key: PRNGKeyArray) -> tuple[PyTree, PRNGKeyArray]:
        """Particles of equal weight, with a key for what follows."""

    @abc.abstractmethod
    def _weigh(self, values: PyTree, row: Row) -> tuple[Weights, dict[str, Array]]:
        """log p(row | particle), and what the period's reading is to average, by particle."""

    @abc.abstractmethod
    def _move(self, key: PRNGKeyArray, values: PyTree, row: Row) -> tuple[PyTree, Weights]:
        """The next particles given the row, and the log of their true over their proposed
        density."""

    def initial_state(self) -> FilterState:
        return self.start()

    @quick_jit
    def start(self, key: PRNGKeyArray | None = None) -> FilterState:
        values, later = self._first_particles(key := or_fixed(key))
        even = jnp.zeros(jax.tree.leaves(values)[0].shape[-1], self._dtype)
        # No filter splits its key this far.
        forecast_key = jax.random.fold_in(key, 2**20)
        return FilterState(Particles(values, even), later, jnp.zeros((), int), forecast_key)

    def observe(self, state: FilterState, row: Row) -> FilterState:
        resample_key, move_key = jax.random.split(jax.random.fold_in(state.key, state.period))
        seen = self._weighed(state, row)[0]
        chosen = seen.resample(resample_key, len(seen.log_weights))
        moved = Particles(*self._move(move_key, chosen, row))
        return state._replace(particles=moved, period=state.period + 1)

    def read(self, state: FilterState, row: Row) -> Reading:
        seen, features = self._weighed(state, row)
        weights = jax.nn.softmax(seen.log_weights)
        return Reading.single(
            logsumexp(seen.log_weights) - math.log(len(weights)),
            effective_particles=1 / (weights**2).sum(),
            **{name: (feature * weights).sum(-1) for name, feature in features.items()},
        )

    def log_prob(self, x: Returns, *, key: PRNGKeyArray | None = None) -> Float[Array, ""]:
        """The log of the particle filter's unbiased estimate of the likelihood."""
        return self._run(self._rows(x), key)[0].sum()

    def _particles(self, state: FilterState) -> Particles:
        return state.particles

    def _weighed(self, state: FilterState, row: Row) -> tuple[Particles, dict[str, Array]]:
        values, log_weights = state.particles
        log_densities, features = self._weigh(values, row)
        return Particles(values, log_weights + log_densities), features

    @jax.jit
    def _run(self, rows: Rows, key: PRNGKeyArray | None) -> tuple[Array, dict[str, Array]]:
        """Each period's log-likelihood, and its averages."""

        def step(state: FilterState, row: Row) -> tuple[FilterState, Reading]:
            return self.observe(state, row), self.read(state, row)

        found = jax.lax.scan(step, self.start(key), rows)[1]
        return found.log_likelihood, {name: x[:, 0] for name, x in found.by_regime.items()}


class _Sampler(NamedTuple):
    model: HiddenVariance
    particles: Particles

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        first_key, key = jax.random.split(key)
        # Unlike systematic resampling, this leaves the paths independent and in no order.
        probs = jax.nn.softmax(self.particles.log_weights)
        chosen = jax.random.choice(first_key, len(probs), (count,), p=probs)
        values = jax.tree.map(lambda leaf: leaf[..., chosen], self.particles.values)

        def step(values: PyTree, keys: PRNGKeyArray) -> tuple[PyTree, Array]:
            values, mean, cov = self.model._advance(keys[0], values)
            shocks = draws.normal(keys[1], (len(cov), count), cov.dtype)
            return values, mean + cholesky_product(cov, shocks)

        return jax.lax.scan(step, values, jax.random.split(key, (steps, 2)))[1]
