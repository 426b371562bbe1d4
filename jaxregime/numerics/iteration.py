"""A nonlinear recurrence with a small state, and derivatives that keep work out of its loop."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxregime.numerics.blocks import map_in_blocks

# Their work then stays in the cache.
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

    def linearised(period: tuple[State, Array]) -> PyTree:
        return jax.jacrev(update, argnums=(0, 1, 2))(parameters, *period)

    slopes = map_in_blocks(linearised, (path[:-1], inputs), _PERIODS_AT_ONCE)
    changes = jax.tree.leaves(tangents[0])
    pushes = slopes[2] * tangents[2][:, None]
    for slope, change in zip(jax.tree.leaves(slopes[0]), changes, strict=True):
        pushes += (slope * change).sum(range(2, slope.ndim))
    steps = slopes[1], pushes
    return path, _states(lambda now, step: (step[0] * now).sum(1) + step[1], tangents[1], steps)


def _states(update: Callable[[State, PyTree], State], first: State, inputs: PyTree) -> Array:
    last, earlier = jax.lax.scan(lambda now, value: (update(now, value), now), first, inputs)
    return jnp.concatenate([earlier, last[None]])
