"""Blocks of simulated paths, from a model's own start or from the end of a sample."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.numerics import draws, particles, paths
from jaxregime.numerics.linalg import cholesky_product

Block = Float[Array, "time asset path"]


class Sampler(Protocol):
    """A pytree."""

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        """`count` independent paths of returns."""
        ...


class FromStart(NamedTuple):
    model: Any

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        def path(key: PRNGKeyArray) -> Array:
            return self.model.simulate(key, steps).returns

        return jax.vmap(path, out_axes=2)(jax.random.split(key, count))


class FromState(NamedTuple):
    """For a process whose state is known."""

    process: paths.Process
    state: Any

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        process, first = self.process, self.process._law(self.state)
        shape, dtype = (steps, first.means.shape[1], count), first.means.dtype
        choice_key, shock_key, scale_key = jax.random.split(key, 3)
        shocks = draws.normal(shock_key, shape, dtype)
        if (dof := first.dof) is not None:
            shocks *= jnp.sqrt(
                (dof - 2) / jax.random.chisquare(scale_key, dof, (steps, 1, count), dtype)
            )

        def choose(state: Any, uniform: Array) -> tuple[Array, Array, Array]:
            law = process._law(state)
            component = (uniform >= jnp.cumsum(law.weights)[:-1]).sum()
            return component, law.means[component], law.covs[component]

        def step(states: Any, noise: tuple[Array, Array]) -> tuple[Any, Array]:
            component, mean, cov = jax.vmap(choose, -1, -1)(states, noise[0])
            values = mean + cholesky_product(cov, noise[1])
            return jax.vmap(process._advance, -1, -1)(states, values, component), values

        states = jax.tree.map(lambda leaf: jnp.repeat(leaf[..., None], count, -1), self.state)
        uniforms = draws.uniform(choice_key, (steps, count), dtype)
        return jax.lax.scan(step, states, (uniforms, shocks))[1]


class FromCloud(NamedTuple):
    """For a process whose state is hidden, and known by a weighted cloud."""

    process: particles.Hidden
    cloud: particles.Cloud

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        first_key, key = jax.random.split(key)
        # Unlike systematic resampling, this leaves the paths independent and in no order.
        probs = jax.nn.softmax(self.cloud.log_weights)
        chosen = jax.random.choice(first_key, len(probs), (count,), p=probs)
        states = jax.tree.map(lambda leaf: leaf[..., chosen], self.cloud.states)

        def step(states: Any, keys: PRNGKeyArray) -> tuple[Any, Array]:
            states, mean, cov = self.process._advance(keys[0], states)
            shocks = draws.normal(keys[1], (len(cov), count), cov.dtype)
            return states, mean + cholesky_product(cov, shocks)

        return jax.lax.scan(step, states, jax.random.split(key, (steps, 2)))[1]


def sampler(model: Any, x: Any = None) -> Sampler:
    """Of the periods after the returns `x`. Without them, of those that `simulate` draws."""
    if x is None:
        if hasattr(model, "_first_state"):
            return _from_first_state(model)
        return model._from_start() if hasattr(model, "_from_start") else FromStart(model)
    return model._onward(x) if hasattr(model, "_onward") else _from_cloud(model, x)


@jax.jit
def _from_first_state(process: Any) -> FromState:
    return FromState(process, process._first_state())


@jax.jit
def _from_cloud(model: Any, x: Array) -> FromCloud:
    return FromCloud(*model._hidden_after(x))
