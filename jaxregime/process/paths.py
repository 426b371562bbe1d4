"""Simulated paths of returns, in blocks."""

from collections.abc import Callable
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

Block = Float[Array, "time asset path"]

PATHS = 2**15
"""The number of paths in a simulated forecast, unless the caller gives another."""


class Sampler(Protocol):
    """A pytree that draws paths."""

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        """`count` independent paths of returns."""
        ...


def each_path(path: Callable[[PRNGKeyArray], Array], key: PRNGKeyArray, count: int) -> Block:
    return jax.vmap(path, out_axes=2)(jax.random.split(key, count))


def copies(state: PyTree, count: int) -> PyTree:
    """Along a new first axis."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *jnp.shape(leaf))), state)


def or_fixed(key: PRNGKeyArray | None) -> PRNGKeyArray:
    """A fixed key makes a result a function of the data alone."""
    return jax.random.key(0) if key is None else key
