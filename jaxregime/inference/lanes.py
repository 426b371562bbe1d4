"""Stepping many states of one shape: vmapped on an accelerator, one to a core on a CPU."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")
R = TypeVar("R")

ONE_CORE = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,dot-library-rewriter",
    "xla_cpu_prefer_vector_width": 512,
}
"""Compiler options for work that has a core to itself, and so should not hand parts to others."""


def stack(trees: Sequence[T], arrays: Any = jnp) -> T:
    return jax.tree.map(lambda *leaves: arrays.stack(leaves), *trees)


def pick(tree: T, index: Any) -> T:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def on_every_core(
    function: Callable[[T], R], items: Iterable[T], stop: threading.Event | None = None
) -> list[R]:
    """`map` in threads, at the caller's precision. `stop` is set once no more is wanted of them."""
    precise = jax.dtypes.canonicalize_dtype(float) == np.float64
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()

    def call(item: T) -> R:
        with jax.enable_x64(precise):
            return jax.block_until_ready(function(item))

    pool = ThreadPoolExecutor(cores)
    try:
        return list(pool.map(call, items))
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)


class Lanes:
    """Under `vmap`, every lane waits for the longest loop, and each pass copies all that the loop
    carries. A CPU has too few lanes of its own to make that up."""

    def __init__(
        self, each: list[Any], report: Callable[[int], None], vectorize: bool | None
    ) -> None:
        self.each, self._report, self._done = each, report, 0
        together = jax.default_backend() != "cpu" if vectorize is None else vectorize
        self._width = len(each) if together else 1
        self._lock = threading.Lock()

    @staticmethod
    def map(function: Callable[[Any], Any], group: Any) -> Any:
        """`vmap`, which a group of one is spared."""
        if len(jax.tree.leaves(group)[0]) > 1:
            return jax.vmap(function)(group)
        return stack([function(pick(group, 0))])

    def run(
        self,
        step: Callable[[Any], tuple[Any, Any]],
        steps: int,
        visit: Callable[[Any, int], Any] | None = None,
    ) -> list[Any]:
        """Apply `step`, which takes a group of states, and return each lane's records by step.
        `visit` is shown each new state, with the number of its lane."""
        stop = threading.Event()

        def advance(first: int) -> list[tuple[Any, Any]]:
            group, records = _stack(self.each[first : first + self._width]), []
            while len(records) < steps and not stop.is_set():
                group, record = step(group)
                records.append(jax.device_get(record))
                for lane in range(self._width) if visit else ():
                    visit(_pick(group, lane), first + lane)
                with self._lock:
                    self._done += self._width
                    self._report(self._done // len(self.each))
            history = stack(records, np)
            return [(_pick(group, i), pick(history, np.s_[:, i])) for i in range(self._width)]

        groups = on_every_core(advance, range(0, len(self.each), self._width), stop)
        self.each = [state for group in groups for state, _ in group]
        return [history for group in groups for _, history in group]


_stack, _pick = jax.jit(stack), jax.jit(pick)
