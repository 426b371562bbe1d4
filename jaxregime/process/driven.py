"""A model whose regimes switch with outside series."""

import dataclasses
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxregime.errors import InputError
from jaxregime.numerics.arrays import Returns, Row
from jaxregime.numerics.backend import quick_jit
from jaxregime.process.contract import NEXT, Process, Reading, Span, forecast_jit
from jaxregime.process.paths import Sampler
from jaxregime.process.predictive import Predictive
from jaxregime.process.transitions import LogitTransitions


class State(NamedTuple):
    own: PyTree
    periods: Int[Array, ""]
    """The number of periods that have been seen."""


class Driven(Process[State]):
    """`process`, whose transitions are a multinomial logit in the drivers d:

        P(regime j at t + 1 | regime i at t) ∝ p[i, j] exp(slopes[i, j] · (d[t] − centre)).

    p is the `transition` of `process`. Forecasts hold the drivers at their last values, and
    `simulate` holds them at `centre`.
    """

    process: Process
    slopes: Float[Array, "regime regime driver"]
    """Zero on the diagonal, so each is of the log odds of moving against staying."""
    centre: Float[Array, " driver"]
    drivers: Float[Array, "time driver"] | None = None
    """The drivers as they were known at the end of each period that is to be filtered."""

    def along(self, drivers: PyTree) -> Self:
        """The same model, for returns that have these drivers."""
        return dataclasses.replace(self, drivers=drivers)

    @property
    def assets(self) -> int:
        return self.process.assets

    @property
    def regimes(self) -> int:
        return self.process.regimes

    @property
    def transitions(self) -> LogitTransitions:
        """The transitions, as a function of the drivers less `centre`."""
        return LogitTransitions(self.process.transitions.matrices(), self.slopes)

    @quick_jit
    def initial_state(self) -> State:
        return State(self.process.initial_state(), jnp.zeros((), int))

    def predict(self, state: State) -> Predictive:
        return self.process.predict(state.own)

    def observe(self, state: State, row: Row) -> State:
        return self.step(state, row)[0]

    def read(self, state: State, row: Row) -> Reading:
        return self.process.read(state.own, row)

    def step(self, state: State, row: Row) -> tuple[State, Reading]:
        own, reading = self._in_period(state.periods).step(state.own, row)
        return State(own, state.periods + 1), reading

    def covariances(self, x: Returns) -> Array | None:
        return self.process.covariances(x)

    @forecast_jit
    def forecast_from(
        self, state: State, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> Predictive:
        return self._held(state).forecast_from(state.own, span, key)

    def sampler(self, state: State) -> Sampler:
        return self._held(state).sampler(state.own)

    def sampler_from_start(self) -> Sampler:
        return self.process.sampler_from_start()

    @quick_jit
    def _matrices(self, periods: Int[Array, " *time"]) -> Float[Array, "*time regime regime"]:
        """NaN past the end of the drivers."""
        if self.drivers is None:
            raise InputError("This model needs the returns' drivers. Use `model.along(drivers)`.")
        known = jnp.take(self.drivers, periods, axis=0, fill_value=jnp.nan)
        return self.transitions.matrices(known - self.centre)

    def _in_period(self, period: Int[Array, ""]) -> Process:
        return eqx.tree_at(lambda model: model.transition, self.process, self._matrices(period))

    @jax.jit
    def _held(self, state: State) -> Process:
        return self._in_period(jnp.maximum(state.periods - 1, 0))


def undriven(model: Process) -> Process:
    """The model with any drivers at their centre."""
    return model.process if isinstance(model, Driven) else model
