"""Compiled programs kept on disk, so that a later process need not even trace them.

JAX's own cache saves the compiling, but finds a program only by tracing it again, which is most of
a short run. The command line turns this store on. The library never does: the store cannot see a
change in code outside the package.
"""

import contextlib
import functools
import hashlib
import io
import math
import os
import pickle
import platform
import sys
import threading
import uuid
from collections.abc import Callable
from pathlib import Path

import equinox
import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax.stages import Compiled
from jaxtyping import PyTree

_DIGEST_BYTES = 32
_LEAST_SECONDS = "jax_persistent_cache_min_compile_time_secs"


class Store:
    """A missing, damaged or unwritable entry costs only the time to compile it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._programs = folder, dict[tuple, Compiled | None]()
        self._locks: dict[tuple, threading.Lock] = {}

    def program(
        self, function: Callable, static: tuple[int, ...], options: dict | None, args: tuple
    ) -> Callable[[], PyTree] | None:
        """The call, ready to run. None if another process could not tell it from others."""
        moving = tuple(arg for place, arg in enumerate(args) if place not in static)
        fixed = tuple(arg for place, arg in enumerate(args) if place in static)
        leaves, tree = jax.tree.flatten((moving, {}))
        settings = jax.enable_x64.value, jax.default_matmul_precision.value, repr(options)
        key = function, (tree, fixed, settings), tuple(map(jax.typeof, leaves))
        if key not in self._programs:
            with self._locks.setdefault(key, threading.Lock()):  # One thread compiles for all.
                if key not in self._programs:
                    found = None
                    if name := _name(*key):
                        path = self._folder / name
                        found = _read(path, tree) or _written(
                            path, _compile(function, static, options, args)
                        )
                    self._programs[key] = found
        return (found := self._programs[key]) and functools.partial(found, *moving)


current: Store | None = None


def keep_in(folder: Path) -> None:
    """Only a folder that no other user can write to is used, since its files are run."""
    global current
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        private = os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o22)
        current = Store(folder) if private else None


def _name(function: Callable, structure: tuple, types: tuple) -> str | None:
    """None for a closure or a lambda, here or among the arguments, since two can share a name."""
    text = repr((function.__module__, function.__qualname__, types, _environment()))
    pickler = pickle.Pickler(written := io.BytesIO())
    pickler.fast = True  # Equal values then give equal bytes, shared or not.
    try:
        pickler.dump(structure)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    digest = hashlib.sha256(text.encode() + written.getvalue()).hexdigest()
    return None if "<" in function.__qualname__ else digest


@functools.cache
def _environment() -> str:
    """All that a program depends on besides its arguments."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = [(str(path), (status := path.stat()).st_mtime_ns, status.st_size) for path in sources]
    versions = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__
    flags = sorted(pair for pair in os.environ.items() if pair[0].startswith(("JAX_", "XLA_")))
    machine = platform.node(), platform.machine(), os.cpu_count(), jax.devices()[0].device_kind
    return repr((code, versions, equinox.__version__, flags, machine))


def _compile(
    function: Callable, static: tuple[int, ...], options: dict | None, args: tuple
) -> Compiled:
    """Past JAX's cache: a program that came from there is serialised without its machine code."""

    def unique(*args: object) -> PyTree:
        return function(*args)

    unique.__name__ = f"{function.__name__}_{uuid.uuid4().hex}"
    lowered = jax.jit(unique, static_argnums=static, compiler_options=options).lower(*args)
    jax.config.update(_LEAST_SECONDS, math.inf)
    try:
        return lowered.compile()
    finally:
        jax.config.update(_LEAST_SECONDS, 0)


def _read(path: Path, takes: PyTree) -> Compiled | None:
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        data = path.read_bytes()
        digest, body = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
        if hashlib.sha256(body).digest() != digest:
            return None
        if b"lapack_" in body:
            _load_lapack()
        code, gives = pickle.loads(body)
        program = deserialize_and_load(code, takes, jax.tree.structure(gives))
    except Exception:  # The file system, pickle and XLA each have their own kinds.
        return None
    with contextlib.suppress(OSError):
        path.touch()  # The cache drops what has gone unused longest.
    return program


def _written(path: Path, program: Compiled) -> Compiled:
    from jax.experimental.serialize_executable import serialize

    partial = path.with_name(f".{uuid.uuid4().hex}")
    with contextlib.suppress(Exception):  # As in `_read`
        code, _, gives = serialize(program)
        # The structure of a module does not survive pickling, but an instance does.
        body = pickle.dumps((code, gives.unflatten(range(gives.num_leaves))))
        partial.write_bytes(hashlib.sha256(body).digest() + body)
        partial.replace(path)
    return program


@functools.cache
def _load_lapack() -> None:
    """JAX finds LAPACK's routines only when it first lowers a call to one."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
