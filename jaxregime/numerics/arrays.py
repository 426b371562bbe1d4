"""Turning what callers pass into arrays of the right type and shape."""

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing
from jax.core import Tracer
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxregime.errors import InputError

Numbers = numpy.typing.ArrayLike
"""A number, or an array, table or nested list of them."""
Returns = Float[ArrayLike, "time asset"]
Rows = Float[Array, "time asset"]
Row = Float[Array, " asset"]
Scalar = Float[Array, ""]
Vector = Float[Array, " coordinate"]
Count = Int[ArrayLike, ""]


def as_floats(*values: Numbers) -> list[Float[Array, "..."]]:
    """Arrays of one floating type: the widest among `values`, or else JAX's default."""
    arrays = [jnp.asarray(np.asarray(v) if hasattr(v, "to_numpy") else v) for v in values]
    dtype = jnp.result_type(float, *arrays)
    return [array.astype(dtype) for array in arrays]


def check_horizon(horizon: int) -> None:
    if horizon < 1:
        raise InputError(f"`horizon` must be at least 1, not {horizon}.")


def as_rows(x: Numbers, assets: int | None = None, dtype: DTypeLike | None = None) -> PyTree:
    """Returns as a (time, asset) array. Concrete data stays in NumPy, where its gaps can be seen
    even during a trace."""
    traced = any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(x))
    x = jnp.asarray(x) if traced else np.asarray(x)
    if x.ndim == 1 and assets in (1, None):
        x = x[:, None]
    if x.ndim != 2 or len(x) == 0 or assets not in (x.shape[1], None):
        raise InputError(
            f"Returns must have shape (time, {assets or 'asset'}), with at least one period, "
            f"but have shape {x.shape}. Use `jax.vmap` for a batch of samples."
        )
    dtype = jax.dtypes.canonicalize_dtype(dtype or x.dtype)
    return x.astype(jnp.result_type(float, dtype))


def check_shapes(owner: object, **shapes: tuple[int, ...]) -> None:
    """Refuse a field whose trailing axes are not as named. Leading axes may hold a batch."""
    for name, shape in shapes.items():
        actual = getattr(owner, name).shape
        if actual[max(len(actual) - len(shape), 0) :] != shape:
            raise InputError(f"`{name}` must have shape {shape}, but has shape {actual}.")
