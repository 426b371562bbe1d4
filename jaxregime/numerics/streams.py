"""Filtering row by row, for a process whose state is known from its past values and regimes."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from jaxregime.numerics.elliptical import EllipticalMixture, ScalarMixture, log_density
from jaxregime.numerics.linalg import einsum, invert
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.paths import Process


class Stream(Process, Protocol):
    """With several regimes, they are the components of its law, and the regime that was drawn
    enters the next state only through that state's regime probabilities."""

    @property
    def regimes(self) -> int: ...

    def _first_state(self) -> Any: ...


def observe(process: Stream, state: Any, value: Float[Array, " n"]) -> Any:
    """The state after `value`, whose regime is not seen."""
    components = jnp.arange(process.regimes)
    if process.regimes == 1:
        return process._advance(state, value, components[0])
    law = process._law(state)
    (precision, log_det), gaps = invert(law.covs), value - law.means
    distance = einsum("ci,cij,cj->c", gaps, precision, gaps)
    evidence = log_density(log_det, distance, len(value), law.dof)
    probs = jax.nn.softmax(safe_log(law.weights) + evidence)
    states = jax.vmap(lambda component: process._advance(state, value, component))(components)
    return jax.tree.map(lambda leaf: leaf[0] + einsum("c,c...->...", probs, leaf - leaf[0]), states)


def packed_first_state(process: Stream) -> Float[Array, " state"]:
    return ravel_pytree(process._first_state())[0]


@jax.jit
def observe_rows(
    process: Stream,
    packed: Float[Array, " state"],
    rows: Float[Array, "time n"],
    count: Int[Array, ""],
    first: Bool[Array, ""],
) -> tuple[Float[Array, " state"], EllipticalMixture]:
    """The state after the leading `count` rows, as one vector, and the law of the next row. If
    they are the `first` of the series, only the shape of `packed` matters."""
    start, unpack = ravel_pytree(process._first_state())
    state = unpack(jnp.where(first, start, packed))
    state = jax.lax.fori_loop(0, count, lambda t, state: observe(process, state, rows[t]), state)
    return ravel_pytree(state)[0], process._law(state)


@jax.jit
def portfolio_laws(
    process: Stream, rows: Float[Array, "time n"], weights: Float[Array, " n"]
) -> ScalarMixture:
    """Of `weights · row` given the rows before it, stacked along time."""

    def step(state: Any, value: Array) -> tuple[Any, ScalarMixture]:
        return observe(process, state, value), process._law(state).project(weights)

    return jax.lax.scan(step, process._first_state(), rows)[1]
