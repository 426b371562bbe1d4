"""One function of many items, in chunks, over every core, device and host.

Several devices each get a chunk through `shard_map`. A lone CPU device gets one from each of its
cores' threads. A CPU takes a chunk's items in turn, and an accelerator vmaps them. An item's
result never depends on its neighbours.
"""

import functools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PyTree

from jaxregime.errors import InputError
from jaxregime.inference import devices
from jaxregime.inference.devices import SPLIT, WHOLE
from jaxregime.inference.lanes import pick
from jaxregime.numerics.backend import LONG_RUNNING, UNSPLIT, on_accelerator, stored

Function = Callable[[PyTree, PyTree], PyTree]

_ACCELERATOR_BYTES = 2e9
# An accelerator takes this many items at once without measuring what one needs.
_FEW = 64
# So many results wait for each worker, so that one slow chunk leaves no core idle.
_AHEAD = 4


class Batch:
    """`function(shared, item)` for each item along the first axis of the pytree `items`.

    Programs are kept by `function`, which should therefore be hashable by its value. A CPU takes
    `in_turn` items a call, and an accelerator `together`, or else all that fit. `memory` is the
    most bytes that this process's chunks may take. Without `hosts`, other processes take no part.
    `long_running` asks for the compiler options of that name.
    """

    def __init__(
        self,
        function: Function,
        shared: PyTree,
        items: PyTree,
        *,
        in_turn: int = 1,
        together: int | None = None,
        memory: float | None = None,
        hosts: bool = True,
        long_running: bool = True,
    ) -> None:
        self._items = jax.tree.map(np.asarray, items)
        self.count = len(jax.tree.leaves(self._items)[0])
        self._mesh = mesh = devices.mesh_for(together or self.count, hosts)
        self._function, self._options = function, UNSPLIT | (LONG_RUNNING if long_running else {})
        self._program = _program(function, mesh, tuple(self._options.items()))
        self._devices = 1 if mesh is None else mesh.size
        if mesh is None:
            self._shared = jax.device_put(shared)
            self.workers = 1 if on_accelerator() else devices.cores()
        else:
            if devices.spans_hosts(mesh.devices.flat):
                devices.check_hosts_agree((shared, items), (function, in_turn, together, memory))
            self._shared = devices.place(shared, mesh, WHOLE)
            self.workers = -(-mesh.size // len({d.process_index for d in mesh.devices.flat}))
        self.width = in_turn
        if on_accelerator():
            self.width = -(-(together or self.count) // self._devices)
            if self.width > _FEW:
                room = memory / self.workers if memory else _ACCELERATOR_BYTES
                self.width = int(np.clip(room // self.bytes_a_worker(1), 1, self.width))
        if memory is not None:
            self._fit_in(memory)

    def __iter__(self) -> Iterator[PyTree]:
        """Each chunk's results, in order and in NumPy."""
        size = self.width * self._devices
        firsts = range(0, self.count, size)

        def start(first: int) -> PyTree:
            args = self._shared, *self._chunk(first, size)
            kept = stored(_run_chunk, (0,), self._options, (self._function, *args))
            return kept() if kept else self._program(*args)

        if self._mesh is None and self.workers > 1 and len(firsts) > 1:
            ahead = _AHEAD * self.workers
            results = devices.in_threads(start, firsts, workers=self.workers, ahead=ahead)
        else:
            results = _one_ahead(map(start, firsts))
        for first, result in zip(firsts, results, strict=True):
            yield pick(devices.fetch(result), np.s_[: self.count - first])

    def run(self, report: Callable[[int], None] = lambda done: None) -> PyTree:
        """All the results, stacked. `report` is given the number done."""
        chunks = []
        for chunk in self:
            chunks.append(chunk)
            report(min(len(chunks) * self.width * self._devices, self.count))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)

    def bytes_a_worker(self, width: int) -> int:
        """By the compiler's own account, with the results that wait."""
        lowered = self._program.lower(self._shared, *self._chunk(0, width * self._devices))
        needs: PyTree = lowered.compile().memory_analysis()
        return needs.temp_size_in_bytes + (_AHEAD + 1) * needs.output_size_in_bytes

    def _fit_in(self, memory: float) -> None:
        while (each := self.bytes_a_worker(self.width)) * self.workers > memory:
            if self.width > 1:
                self.width = max(int(self.width * memory / (each * self.workers)), 1)
            elif self._mesh is None and self.workers > 1:
                self.workers = max(int(memory // each), 1)
            else:
                raise InputError(
                    f"The smallest piece of this work takes {each * self.workers / 1e6:,.3g} MB, "
                    f"which is over the budget of {memory / 1e6:,.3g} MB. Raise `memory`."
                )

    def _chunk(self, first: int, size: int) -> tuple[PyTree, PyTree]:
        """The items, padded with the last one, and whether each is real."""
        index = first + np.arange(size)
        items = jax.tree.map(lambda leaf: leaf.take(index, axis=0, mode="clip"), self._items)
        chunk = items, index < self.count
        return chunk if self._mesh is None else devices.place(chunk, self._mesh, SPLIT)


@functools.lru_cache(maxsize=64)
def _program(function: Function, mesh: Mesh | None, options: tuple) -> jax.stages.Wrapped:
    chunk = functools.partial(_run_chunk, function)
    layouts = {"in_specs": (WHOLE, SPLIT, SPLIT), "out_specs": SPLIT}
    whole = chunk if mesh is None else jax.shard_map(chunk, mesh=mesh, check_vma=False, **layouts)
    return jax.jit(whole, compiler_options=dict(options))


def _run_chunk(function: Function, shared: PyTree, items: PyTree, real: Array) -> PyTree:
    first = jax.tree.map(lambda leaf: leaf[0], items)
    if len(real) == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(shared, first))
    if on_accelerator():
        return jax.vmap(function, (None, 0))(shared, items)
    traced_once = jax.jit(lambda shared, item: function(shared, item))
    blank = jax.tree.map(jnp.zeros_like, traced_once.eval_shape(shared, first))

    def unless_padding(lane: tuple[PyTree, Array]) -> PyTree:
        return jax.lax.cond(lane[1], traced_once, lambda *_: blank, shared, lane[0])

    return jax.lax.map(unless_padding, (items, real))


def _one_ahead(results: Iterator[PyTree]) -> Iterator[PyTree]:
    """Start each chunk before handing over the last, so that the devices need not wait."""
    last = next(results)
    for following in results:
        yield last
        last = following
    yield last
