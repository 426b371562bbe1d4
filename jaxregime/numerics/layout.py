"""Named blocks of a flat vector."""

import math

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

Layout = dict[str, tuple[int, ...]]


def length(layout: Layout) -> int:
    return sum(math.prod(shape) for shape in layout.values())


def split(layout: Layout, vector: Float[Array, " coordinate"]) -> dict[str, Array]:
    blocks, start = {}, 0
    for name, shape in layout.items():
        blocks[name] = vector[start : start + math.prod(shape)].reshape(shape)
        start += math.prod(shape)
    return blocks


def join(layout: Layout, rest: float = 0.0, **blocks: ArrayLike) -> Float[Array, " coordinate"]:
    """Each block is broadcast to its shape. One that is not given is filled with `rest`."""
    filled = (jnp.broadcast_to(blocks.get(name, rest), shape) for name, shape in layout.items())
    return jnp.concatenate([block.ravel() for block in filled])
