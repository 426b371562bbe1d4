"""Reducing simulated paths, a block at a time.

A block's size follows from the length and width of a path, and its key from its number. So path i
is the same however many paths, chunks or devices there are.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxregime.inference.batches import Batch
from jaxregime.numerics.linalg import einsum
from jaxregime.process.paths import Block, Sampler

# A block of about this many returns stays in a core's cache.
_BLOCK_RETURNS = 2**16
_BLOCKS_A_CALL = 16


class Reducer(Protocol):
    """A pytree."""

    def reduce(self, returns: Block) -> dict[str, Float[Array, " path"]]: ...


class Reduced(NamedTuple):
    mean: Float[np.ndarray, "group time asset"]
    """Of the cumulative return, over paths; likewise `std`."""
    std: Float[np.ndarray, "group time asset"]
    by_path: dict[str, PyTree]
    """Each leaf is by (group, path). "total" is the cumulative return at the end."""


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    samplers: Sampler
    """Of each parameter set, stacked along a first axis."""
    pooled: bool
    """The paths take the sets in rotation, as one group. Otherwise each set is a group with all
    the paths, and all groups share their random numbers."""
    steps: int
    assets: int
    seed: int
    memory: float

    @property
    def sets(self) -> int:
        return len(jax.tree.leaves(self.samplers)[0])

    @property
    def block_size(self) -> int:
        return int(np.clip(2 ** round(np.log2(_BLOCK_RETURNS / self.steps / self.assets)), 8, 128))

    def run(
        self,
        paths: int,
        reducer: Reducer | None = None,
        statistic: Callable[[Array], PyTree] | None = None,
        report: Callable[[int], None] = lambda percent: None,
    ) -> Reduced:
        """`statistic` is of one path's returns, by (time, asset)."""
        size, stride = self.block_size, self.sets if self.pooled else 1
        rounds, sets = np.divmod(np.arange(-(-paths // (size * stride)) * self.sets), self.sets)
        offsets, groups = (sets, 0 * sets) if self.pooled else (0 * sets, sets)
        firsts = rounds * size * stride + offsets
        counts = np.minimum(-((firsts - paths) // stride), size)
        blocks = np.column_stack([sets, rounds * stride + offsets, counts])[counts > 0]
        places = iter(np.column_stack([groups, firsts, counts])[counts > 0].tolist())

        batch = Batch(
            _ReduceBlock(self.steps, size, statistic),
            (jax.random.key(self.seed, impl="threefry2x32"), self.samplers, reducer),
            blocks.astype(np.int32),
            in_turn=_BLOCKS_A_CALL,
            memory=self.memory,
            long_running=False,
        )
        shape, done = (self.sets // stride, paths), 0
        sums, kept = np.zeros((shape[0], 2, self.steps, self.assets)), None
        for block_sums, by_path in batch:
            leaves, structure = jax.tree.flatten(by_path)
            kept = kept or [np.empty(shape + leaf.shape[2:], leaf.dtype) for leaf in leaves]
            # Block by block, so that not even rounding depends on the chunks.
            for i, (group, first, count) in zip(range(len(block_sums)), places, strict=False):
                sums[group] += block_sums[i]
                for whole, leaf in zip(kept, leaves, strict=True):
                    whole[group, first : first + count * stride : stride] = leaf[i, :count]
            done += len(block_sums)
            report(100 * done // len(blocks))
        mean = sums[:, 0] / paths
        variance = np.maximum(sums[:, 1] - paths * mean**2, 0) / max(paths - 1, 1)
        return Reduced(mean, np.sqrt(variance), structure.unflatten(kept))  # pyright: ignore


@dataclasses.dataclass(frozen=True)
class _ReduceBlock:
    steps: int
    size: int
    statistic: Callable[[Array], PyTree] | None

    def __call__(
        self, shared: tuple[PRNGKeyArray, Sampler, Reducer | None], block: Array
    ) -> tuple[Float[Array, "2 time asset"], dict[str, PyTree]]:
        (key, stacked, reducer), (chosen, number, count) = shared, block
        sampler = jax.tree.map(lambda leaf: leaf[chosen], stacked)
        returns = sampler.draw(jax.random.fold_in(key, number), self.steps, self.size)
        wanted = (jnp.arange(self.size) < count).astype(returns.dtype)

        def add(total: Array, step: Array) -> tuple[Array, Array]:
            total += step
            return total, einsum("map,p->ma", jnp.stack([total, total**2]), wanted)

        total, sums = jax.lax.scan(add, jnp.zeros_like(returns[0]), returns)
        by_path = {"total": total.T} | ({} if reducer is None else reducer.reduce(returns))
        if self.statistic is not None:
            by_path["statistic"] = jax.vmap(self.statistic, in_axes=2)(returns)
        return sums.swapaxes(0, 1), by_path
