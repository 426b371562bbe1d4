"""Named blocks of a flat vector."""

import itertools
import math

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

Layout = dict[str, tuple[int, ...]]


def length(layout: Layout) -> int:
    return sum(math.prod(shape) for shape in layout.values())


def split(layout: Layout, vector: Float[Array, " coordinate"]) -> dict[str, Array]:
    # Unlike slices, a split has a gradient that is one concatenation.
    ends = list(itertools.accumulate(math.prod(shape) for shape in layout.values()))
    blocks = zip(layout.items(), jnp.split(vector, ends), strict=False)
    return {name: block.reshape(shape) for (name, shape), block in blocks}


def join(layout: Layout, rest: float = 0.0, **blocks: ArrayLike) -> Float[Array, " coordinate"]:
    """Each block is broadcast to its shape. One that is not given is filled with `rest`."""
    filled = (jnp.broadcast_to(blocks.get(name, rest), shape) for name, shape in layout.items())
    return jnp.concatenate([block.ravel() for block in filled])
