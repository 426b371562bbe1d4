"""A process made of any pytree that can forecast from a table of returns."""

from typing import Protocol, runtime_checkable

import jax.numpy as jnp

from jaxregime.numerics.arrays import Returns, Row, Rows
from jaxregime.process.contract import Process
from jaxregime.process.predictive import Predictive


@runtime_checkable
class Forecaster(Protocol):
    def forecast(self, x: Rows) -> Predictive: ...


class Windowed(Process[Rows]):
    """Its state is the latest rows. A window of one length compiles once."""

    model: Forecaster
    first_rows: Returns

    @property
    def assets(self) -> int:
        return jnp.shape(self.first_rows)[1]

    def initial_state(self) -> Rows:
        return jnp.asarray(self.first_rows)

    def predict(self, state: Rows) -> Predictive:
        return self.model.forecast(state)

    def observe(self, state: Rows, row: Row) -> Rows:
        return jnp.concatenate([state[1:], row[None]])
