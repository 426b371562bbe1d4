"""A nonlinear recurrence with a small state, and derivatives that keep work out of its loop."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

State = Float[Array, " state"]
Update = Callable[[Any, State, Array], State]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def iterate(
    update: Update, parameters: Any, first: State, inputs: Float[Array, " time"]
) -> Float[Array, "time+1 state"]:
    """`first`, then the state after each input: `update(parameters, now, input)`."""
    return _states(lambda now, value: update(parameters, now, value), first, inputs)


@iterate.defjvp
def _iterate_jvp(update: Update, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Once the path is known, all steps are linearised at once, and only a product remains."""
    parameters, _, inputs = primals
    path = iterate(update, *primals)

    def each_step(function: Callable[..., Array], parameters: Any, inputs: Array) -> Array:
        return jax.vmap(function, in_axes=(None, 0, 0))(parameters, path[:-1], inputs)

    slopes = each_step(jax.jacfwd(update, argnums=1), parameters, inputs)
    pushes = jax.jvp(functools.partial(each_step, update), primals[::2], tangents[::2])[1]
    return path, _states(
        lambda now, step: (step[0] * now).sum(1) + step[1], tangents[1], (slopes, pushes)
    )


def _states(update: Callable[[State, Any], State], first: State, inputs: Any) -> Array:
    last, earlier = jax.lax.scan(lambda now, value: (update(now, value), now), first, inputs)
    return jnp.concatenate([earlier, last[None]])
