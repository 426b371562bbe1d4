"""Stepping many states of one shape: split among the devices, then vmapped on an accelerator, or
one to a core on a CPU."""

import threading
from collections.abc import Callable, Iterable, Sequence
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxregime.inference import devices
from jaxregime.inference.devices import SPLIT
from jaxregime.numerics.backend import on_accelerator

T = TypeVar("T")
R = TypeVar("R")


def stack(trees: Sequence[T], arrays: ModuleType = jnp) -> T:
    return jax.tree.map(lambda *leaves: arrays.stack(leaves), *trees)


def pick(tree: T, index: object) -> T:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def on_every_core(
    function: Callable[[T], R], items: Iterable[T], stop: threading.Event | None = None
) -> list[R]:
    """`map` in threads, at the caller's precision. `stop` is set once no more is wanted of them."""
    return list(devices.in_threads(function, items, stop=stop))


class Lanes:
    """Under `vmap`, every lane waits for the longest loop, and each pass copies all that the loop
    carries. A CPU has too few lanes of its own to make that up."""

    def __init__(
        self, each: list[PyTree], report: Callable[[int], None], vectorize: bool | None
    ) -> None:
        self.each, self._report, self._done = each, report, 0
        together = on_accelerator() if vectorize is None else vectorize
        self._mesh = devices.mesh_for(len(each))
        count = 1 if self._mesh is None else self._mesh.size
        self._width = count * (-(-len(each) // count) if together else 1)
        self._lock = threading.Lock()
        if self._mesh is not None and devices.spans_hosts(self._mesh.devices.flat):
            devices.check_hosts_agree(each, together)

    @staticmethod
    def map(function: Callable[[PyTree], PyTree], group: PyTree) -> PyTree:
        """`vmap` on each device that holds a part of the group. A part of one is spared it."""

        def part(group: PyTree) -> PyTree:
            if len(jax.tree.leaves(group)[0]) > 1:
                return jax.vmap(function)(group)
            return stack([function(pick(group, 0))])

        mesh = jax.typeof(jax.tree.leaves(group)[0]).sharding.mesh
        if mesh.size <= 1:
            return part(group)
        sharded = jax.shard_map(part, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT, check_vma=False)
        return sharded(group)

    def compile(self, *programs: Callable[[PyTree], PyTree]) -> None:
        """Side by side, since the compiler leaves all but one core idle most of the time."""
        if self._mesh is None:
            on_every_core(lambda program: program(_stack(self.each[: self._width])), programs)

    def run(
        self,
        step: Callable[[PyTree], tuple[PyTree, PyTree]],
        steps: int,
        visit: Callable[[PyTree, int], PyTree],
    ) -> list[PyTree]:
        """Apply `step`, which takes a group of states, and return each lane's records by step.
        `visit` is shown each record with the number of its lane, and returns the part to keep."""
        stop, mesh = threading.Event(), self._mesh

        def advance(first: int) -> list[tuple[PyTree, PyTree]]:
            states, records = self.each[first : first + self._width], []
            lanes = range(len(states))
            group = _stack(states + states[-1:] * (self._width - len(states)))
            group = group if mesh is None else devices.place(group, mesh, SPLIT)
            while len(records) < steps and not stop.is_set():
                group, record = step(group)
                record = devices.fetch(record)
                records.append([visit(pick(record, lane), first + lane) for lane in lanes])
                with self._lock:
                    self._done += len(lanes)
                    self._report(self._done // len(self.each))
            whole = group if mesh is None else devices.fetch(group)
            return [(_pick(whole, i), stack([each[i] for each in records], np)) for i in lanes]

        firsts = range(0, len(self.each), self._width)
        groups = on_every_core(advance, firsts, stop) if mesh is None else [*map(advance, firsts)]
        self.each = [state for group in groups for state, _ in group]
        return [history for group in groups for _, history in group]


_stack, _pick = jax.jit(stack), jax.jit(pick)
