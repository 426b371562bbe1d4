"""Vectorising over a long axis, a block at a time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import PyTree


def map_in_blocks(function: Callable[[PyTree], PyTree], items: PyTree, most: int) -> PyTree:
    """`vmap` over the first axis, of at `most` so many items at once. The last block is filled up
    with the last item, since `lax.map` would compile `function` again for a shorter one."""
    count = len(jax.tree.leaves(items)[0])
    if (blocks := -(-count // most)) <= 1:
        return jax.vmap(function)(items)

    def in_blocks(leaf: jax.Array) -> jax.Array:
        filling = jnp.broadcast_to(leaf[-1], (-count % blocks, *leaf.shape[1:]))
        return jnp.concatenate([leaf, filling]).reshape(blocks, -1, *leaf.shape[1:])

    found = jax.lax.map(jax.vmap(function), jax.tree.map(in_blocks, items))
    return jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2)[:count], found)
