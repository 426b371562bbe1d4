"""A nonlinear recurrence with a small state, and derivatives that keep work out of its loop."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

_PERIODS_AT_ONCE = 256

State = Float[Array, " state"]
Update = Callable[[PyTree, State, Array], State]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def iterate(
    update: Update, parameters: PyTree, first: State, inputs: Float[Array, " time"]
) -> Float[Array, "time+1 state"]:
    """`first`, then the state after each input: `update(parameters, now, input)`."""
    return _states(lambda now, value: update(parameters, now, value), first, inputs)


@iterate.defjvp
def _iterate_jvp(update: Update, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Once the path is known, all steps are linearised at once, and only a product remains."""
    parameters, _, inputs = primals
    path = iterate(update, *primals)

    slopes = _in_blocks(jax.jacrev(update, argnums=(0, 1, 2)), parameters, path[:-1], inputs)
    changes = jax.tree.leaves(tangents[0])
    pushes = slopes[2] * tangents[2][:, None]
    for slope, change in zip(jax.tree.leaves(slopes[0]), changes, strict=True):
        pushes += (slope * change).sum(range(2, slope.ndim))
    steps = slopes[1], pushes
    return path, _states(lambda now, step: (step[0] * now).sum(1) + step[1], tangents[1], steps)


def _in_blocks(function: Callable[..., PyTree], parameters: PyTree, *series: Array) -> PyTree:
    """`vmap` over periods, with few enough at once that their work stays in the cache."""
    periods = len(series[0])
    blocks = -(-periods // _PERIODS_AT_ONCE)
    index = np.arange(periods + -periods % blocks).reshape(blocks, -1).clip(max=periods - 1)
    each = jax.vmap(functools.partial(function, parameters))
    found = jax.lax.map(lambda block: each(*block), [values[index] for values in series])
    return jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2)[:periods], found)


def _states(update: Callable[[State, PyTree], State], first: State, inputs: PyTree) -> Array:
    last, earlier = jax.lax.scan(lambda now, value: (update(now, value), now), first, inputs)
    return jnp.concatenate([earlier, last[None]])
