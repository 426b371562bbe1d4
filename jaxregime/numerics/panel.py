"""Rows of data, grouped into blocks that miss the same entries.

A block needs one factorisation of each covariance, however many rows it has. Complete data is
a single block.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Bool, Float, Int

# Factorising a covariance costs about as much as this many rows.
_BLOCK_COST = 200
_TRACED_ROWS_AT_ONCE = 32


class Panel(eqx.Module):
    values: Float[Array, "block column row"]
    """Zero where missing, and in the rows that pad a block."""
    observed: Bool[Array, "block column"] | None = None
    """None if nothing is missing."""
    slots: Int[Array, " time"] | None = None
    """Each period's index into the flattened (block, row) axes; None if that is its own."""

    @property
    def periods(self) -> int:
        return self.values[:, 0].size if self.slots is None else len(self.slots)

    def with_values(self, x: Float[Array, "time column"]) -> "Panel":
        """The complete data `x`, with this panel's gaps cut into it."""
        values = self.to_blocks(x.T)
        if self.observed is not None:
            values = jnp.where(self.observed[..., None], values, 0)
        return Panel(values, self.observed, self.slots)

    def without_empty_rows(
        self, weights: Float[Array, "block component row"]
    ) -> Float[Array, "block component row"]:
        """Zero the weight of rows with nothing observed, which would only slow EM."""
        if self.observed is None:
            return weights
        return jnp.where(self.observed.any(1)[:, None, None], weights, 0)

    def to_time(self, blocks: Float[Array, "block *shape row"]) -> Float[Array, "*shape time"]:
        flat = jnp.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], -1)
        return flat if self.slots is None else flat[..., self.slots]

    def to_blocks(self, series: Float[Array, "*shape time"]) -> Float[Array, "block *shape row"]:
        """The inverse of `to_time`, with zeros in the padding."""
        blocks, _, rows = self.values.shape
        shape = series.shape[:-1]
        if self.slots is not None:
            padded = jnp.zeros((*shape, blocks * rows), series.dtype)
            series = padded.at[..., self.slots].set(series)
        return jnp.moveaxis(series.reshape(*shape, blocks, rows), -2, 0)


Rows = Panel | Float[Array, "time column"]


def group_rows(x: Float[ArrayLike, "time column"], spare_blocks: bool = False) -> Rows:
    """A `Panel` if the gaps in `x` can be seen now. Traced data is left for `map_rows`. With
    `spare_blocks`, a few more rows or patterns of gaps seldom change its shape."""
    if isinstance(x, Tracer):
        return jnp.asarray(x)
    x = np.asarray(x)
    present = ~np.isnan(x)
    if present.all():
        return Panel(jnp.asarray(x.T[None]))

    patterns, pattern_of, sizes = np.unique(
        present, axis=0, return_inverse=True, return_counts=True
    )
    rows = min(
        (2**power for power in range(len(x).bit_length() + 1)),
        key=lambda rows: (-(-sizes // rows)).sum() * (rows + _BLOCK_COST),
    )
    blocks = -(-sizes // rows)
    padding_before = np.cumsum(blocks * rows - sizes) - (blocks * rows - sizes)
    rank = np.argsort(np.argsort(pattern_of, kind="stable"))
    slots = rank + padding_before[pattern_of]
    spare = -blocks.sum() % (1 << max(int(blocks.sum()).bit_length() - 3, 1)) * spare_blocks
    values = np.zeros(((blocks.sum() + spare) * rows, x.shape[1]), x.dtype)
    values[slots] = np.where(present, x, 0)
    return Panel(
        jnp.asarray(values.reshape(-1, rows, x.shape[1]).swapaxes(1, 2)),
        jnp.asarray(np.pad(np.repeat(patterns, blocks, axis=0), ((0, spare), (0, 0)))),
        jnp.asarray(slots),
    )


def row_by_row(x: Float[Array, "time column"]) -> Panel:
    """One block a row, which suits any pattern of gaps."""
    present = ~jnp.isnan(x)
    return Panel(jnp.where(present, x, 0)[:, :, None], present)


def as_panel(x: Float[ArrayLike, "time column"]) -> Panel:
    """A `Panel` in any case. Traced data is taken to be complete, so a gap in it gives NaN."""
    rows = group_rows(x)
    return rows if isinstance(rows, Panel) else Panel(rows.T[None])


def map_rows(
    function: Callable[[Panel], Float[Array, "block *shape row"]], rows: Rows
) -> Float[Array, "*shape time"]:
    """Apply a function that treats each row by itself, by the fastest route that is valid."""
    if isinstance(rows, Panel):
        return rows.to_time(function(rows))

    def complete(x: Array) -> Array:
        return function(Panel(x.T[None]))[0]

    @jax.checkpoint
    def with_gaps(x: Array) -> Array:
        padded = jnp.pad(x, ((0, -len(x) % _TRACED_ROWS_AT_ONCE), (0, 0)))
        batches = padded.reshape(-1, _TRACED_ROWS_AT_ONCE, x.shape[1])
        out = jax.lax.map(jax.checkpoint(lambda batch: function(row_by_row(batch))), batches)
        return jnp.moveaxis(out.reshape(len(padded), *out.shape[2:-1])[: len(x)], 0, -1)

    return jax.lax.cond(any_lane(jnp.isnan(rows).any()), with_gaps, complete, rows)


@jax.custom_batching.custom_vmap
def any_lane(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """Whether `flag` holds in any lane of a `vmap`. A `cond` on it runs one branch, not both."""
    return flag


@any_lane.def_vmap
def _any_lane_vmap(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return any_lane(flags.any()), False
