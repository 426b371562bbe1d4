"""Recursions on series that have NaN in them.

A function that takes `gappy` compiles its treatment of gaps only if that is true, so complete data
pays nothing for it.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import correlation, diagonal, einsum, invert, outer, restrict
from jaxregime.numerics.panel import any_lane

Found = TypeVar("Found")
Columns = Float[Array, "column time"]
Matrix = Float[Array, "column column"]

_TOLERANCE, _MOST_STEPS = 1e-7, 500


def by_gaps(function: Callable[[Array, bool], Found], x: PyTree) -> Found:
    """`function(x, gappy)`. For traced data, the choice is made when the program runs."""
    if not isinstance(x, Tracer):
        return function(x, bool(np.isnan(x).any()))
    branches = jax.checkpoint(lambda x: function(x, True)), lambda x: function(x, False)
    return jax.lax.cond(any_lane(jnp.isnan(x).any()), *branches, x)


def zeroed(x: Array) -> tuple[Array, Bool[Array, "..."]]:
    """With zeros for NaN, which would spoil any gradient; and where it is not NaN."""
    seen = ~jnp.isnan(x)
    return jnp.where(seen, x, 0), seen


def own_clock(seen: Bool[Array, "column time"]) -> Int[Array, "column time"]:
    """How many values each column has had before each period."""
    return jnp.cumsum(seen, axis=1) - seen


def on_own_clocks(recursion: Callable[[Columns], Found], x: Columns) -> Found:
    """Run a causal `recursion` on each column's own values, as if they followed one another. In a
    gap, its paths hold what they will at the column's next value."""
    seen, column = ~jnp.isnan(x), jnp.arange(len(x))[:, None]
    clock = own_clock(seen)
    packed = jnp.zeros_like(x).at[column, jnp.where(seen, clock, x.shape[1])].set(x, mode="drop")
    return jax.tree.map(lambda path: path[column, clock], recursion(packed))


def expected(
    second: Matrix, x: Float[Array, "*time column"]
) -> tuple[Float[Array, "*time column"], Float[Array, "*time column column"]]:
    """x and x x′, with the gaps filled by regression on the rest of the row, if E[x x′] is
    `second`. The products stay positive semidefinite, and keep that mean."""
    x, seen = zeroed(x)
    precision = jnp.where(outer(seen), invert(restrict(second, seen))[0], 0)
    slopes = einsum("...ij,jk->...ik", precision, second)
    filled = jnp.where(seen, x, (x[..., None] * slopes).sum(-2))
    left = second - einsum("ij,...jk->...ik", second, slopes)
    return filled, outer(filled) + jnp.where(outer(~seen), left, 0)


@quick_jit
def second_moments(x: Float[Array, "time column"]) -> Matrix:
    """E[x x′], with each column's own mean square, and the correlation that EM finds. Means over
    each pair's shared rows need not be positive definite."""
    values, seen = zeroed(x)
    weights = (seen.any(1) / seen.any(1).sum()).astype(x.dtype)
    first = einsum("ti,tj->ij", values, values) / outer(jnp.sqrt(seen.sum(0, dtype=x.dtype)))
    scale = outer(jnp.sqrt(diagonal(first)))

    def step(carry: tuple[Matrix, Array, Array]) -> tuple[Matrix, Array, Array]:
        second = einsum("t,tij->ij", weights, expected(carry[0], x)[1])
        change = jnp.abs(second - carry[0]) / scale
        return (second + second.T) / 2, change.max(), carry[2] + 1

    start = first, jnp.ones((), x.dtype), jnp.zeros((), int)
    found = jax.lax.while_loop(lambda c: (c[1] > _TOLERANCE) & (c[2] < _MOST_STEPS), step, start)
    return scale * correlation(found[0])
