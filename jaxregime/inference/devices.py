"""The cores, devices and hosts that work can go to, and moving arrays among them."""

import collections
import contextlib
import os
import re
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxregime.errors import InputError
from jaxregime.numerics.backend import as_accelerator

T = TypeVar("T")
R = TypeVar("R")

SPLIT, WHOLE = PartitionSpec("lane"), PartitionSpec()

_thread = threading.local()


def in_worker() -> bool:
    """Whether this thread is one of `in_threads`'s, and so has one core and one device."""
    return getattr(_thread, "working", False)


def cores() -> int:
    if in_worker():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def visible_devices(hosts: bool = True) -> list:
    """Those of all hosts, or of this one. Inside `jax.default_device`, that one alone."""
    chosen = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    if chosen is not None:
        return jax.local_devices(backend=chosen)[:1] if isinstance(chosen, str) else [chosen]
    if in_worker():
        return jax.local_devices()[:1]
    return list(jax.devices() if hosts else jax.local_devices())


def spans_hosts(devices: Iterable) -> bool:
    return len({device.process_index for device in devices}) > 1


def mesh_for(count: int, hosts: bool = True) -> Mesh | None:
    """For `count` items; None if they get a single device. Every host keeps a part in it."""
    devices = visible_devices(hosts)
    devices = devices if spans_hosts(devices) else devices[:count]
    if len(devices) == 1:
        return None
    return Mesh(np.array(devices), ("lane",), axis_types=(AxisType.Auto,))


def place(tree: T, mesh: Mesh, layout: PartitionSpec) -> T:
    """Every host holds all of `tree`, and gives its own devices their parts."""

    def put(leaf: PyTree) -> PyTree:
        if _is_key(leaf):
            data = put(jax.random.key_data(leaf))
            return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf))
        array = np.asarray(leaf)
        sharding = NamedSharding(mesh, layout)
        return jax.make_array_from_callback(array.shape, sharding, lambda part: array[part])

    return jax.tree.map(put, tree)


def fetch(tree: T) -> T:
    """The whole of `tree` on every host: in NumPy, but for random keys."""

    def get(leaf: PyTree) -> PyTree:
        if _is_key(leaf):
            data = get(jax.random.key_data(leaf))
            return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf))
        if isinstance(leaf, jax.Array) and not leaf.is_fully_addressable:
            empty = np.zeros(leaf.shape, leaf.dtype)
            return process_allgather(leaf, tiled=True) if leaf.size else empty
        return np.asarray(leaf)

    return jax.tree.map(get, tree)


def check_hosts_agree(tree: PyTree, settings: object = None) -> None:
    """Hosts that pooled work on different inputs would get nonsense. Floats may differ by rounding,
    as they do between unlike processors."""
    leaves = [jax.random.key_data(x) if _is_key(x) else x for x in jax.tree.leaves(tree)]
    text = re.sub(r" at 0x\w+", "", repr(settings))
    exact, rough = zlib.crc32(text.encode()), np.zeros((len(leaves) + 1, 2))
    for sums, leaf in zip(rough, map(np.asarray, leaves), strict=False):
        exact = zlib.crc32(repr((leaf.shape, leaf.dtype.str)).encode(), exact)
        if leaf.dtype.kind != "f":
            exact = zlib.crc32(leaf.tobytes(), exact)
        elif leaf.size:
            values = np.nan_to_num(leaf.ravel(), posinf=0, neginf=0)
            sums[:] = np.abs(values).sum(), values @ np.sin(np.arange(len(values)))
    same = np.ptp(process_allgather(np.uint32(exact))) == 0
    if same:
        with jax.enable_x64(True):
            every = process_allgather(rough)
        same = (np.ptp(every, axis=0) <= 1e-7 * every[0, :, :1]).all()
    if not same:
        raise InputError(
            "The hosts share this call's work, but were given different data, settings or seeds. "
            "Make the same call on all of them. For a host to work alone, call it inside "
            "`with jax.default_device(jax.local_devices()[0])`."
        )


def from_every_host(message: bytes) -> list[bytes]:
    sizes = np.ravel(process_allgather(np.uint32(len(message))))
    padded = np.frombuffer(message.ljust(int(sizes.max()), b"\0"), np.uint8)
    return [row[:n].tobytes() for row, n in zip(process_allgather(padded), sizes, strict=True)]


def in_threads(
    function: Callable[[T], R],
    items: Iterable[T],
    *,
    workers: int | None = None,
    ahead: int | None = None,
    stop: threading.Event | None = None,
) -> Iterator[R]:
    """`map`, with the caller's JAX settings, in a thread for each core or each local accelerator.

    At most `ahead` results wait to be taken. `stop` is set once no more is wanted of the threads.
    """
    precise = jax.dtypes.canonicalize_dtype(float) == np.float64
    precision, generator = jax.default_matmul_precision.value, jax.default_prng_impl.value
    accelerated, free = as_accelerator.value, SimpleQueue()
    chosen = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    devices = visible_devices(hosts=False)
    if devices[0].platform == "cpu" or len(devices) == 1:
        devices = [chosen] * cores()
    for device in devices[:workers]:
        free.put(device)

    def call(item: T) -> R:
        device, _thread.working = free.get(), True
        try:
            with (
                jax.enable_x64(precise),
                jax.default_matmul_precision(precision),
                jax.default_prng_impl(generator),
                jax.default_device(device),
                as_accelerator(accelerated),
            ):
                return jax.block_until_ready(function(item))
        finally:
            free.put(device)

    if in_worker():
        yield from map(function, items)
        return
    with contextlib.ExitStack() as finally_:
        pool, pending = ThreadPoolExecutor(free.qsize()), collections.deque()
        finally_.callback(pool.shutdown, cancel_futures=True)
        finally_.callback((stop or threading.Event()).set)
        for item in items:
            pending.append(pool.submit(call, item))
            if ahead is not None and len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _is_key(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and jax.numpy.issubdtype(leaf.dtype, jax.dtypes.prng_key)
