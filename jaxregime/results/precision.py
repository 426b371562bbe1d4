"""The boundary between callers in any precision and computation in float64."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

P = ParamSpec("P")
R = TypeVar("R")


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with 64-bit floats, and turn the JAX arrays in its result into NumPy's."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True):
            result = function(*args, **kwargs)
        return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, result)

    return wrapper


def under_transformation(*values: object) -> bool:
    """Whether a caller's `jit`, `vmap` or `grad` is tracing, so that precision must stay put."""
    return any(isinstance(x, Tracer) for x in jax.tree.leaves((values, jnp.zeros(()))))
