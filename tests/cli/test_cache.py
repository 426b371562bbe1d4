"""Compiled programs between runs, each in a process of its own."""

import json
import os
import subprocess
import sys

import pytest

from jaxregime.cli.cache import trim

RUN = """
import json, jax, numpy as np
from jaxregime.cli.cache import cache_compilations
from jaxregime.numerics.backend import kept_jit
from jaxregime.process.transitions import ConstantTransitions

cache_compilations()
traced = []
def root(transitions):
    traced.append(1)
    return ConstantTransitions(jax.numpy.linalg.cholesky(transitions.matrix))
found = kept_jit(root)(ConstantTransitions(4 * np.eye(2))).matrix
print(json.dumps([float(jax.jit(jax.numpy.trace)(found)), len(traced)]))
"""


def run(cache):
    kept = {name: x for name, x in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment = kept | {"XDG_CACHE_HOME": str(cache)}
    ended = subprocess.run([sys.executable, "-c", RUN], env=environment, capture_output=True)
    assert (ended.returncode, ended.stderr) == (0, b"")
    return json.loads(ended.stdout)


@pytest.mark.slow
def test_a_later_run_traces_nothing_and_damaged_entries_are_replaced(tmp_path):
    assert run(tmp_path) == [4, 1]
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent.name for path in files} == {"jaxregime", "programs"}
    for path in files:
        path.write_bytes(path.read_bytes()[:100])
    assert run(tmp_path) == [4, 1]
    assert all(path.stat().st_size > 100 for path in files)
    assert run(tmp_path) == [4, 0]

    # Another user could have put anything there.
    (tmp_path / "jaxregime" / "programs").chmod(0o777)
    assert run(tmp_path) == [4, 1]


def test_the_files_that_went_unused_longest_are_dropped(tmp_path):
    for name, used in {"b": 1, "a": 3, "c": 2}.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (used, 0))
    trim(tmp_path, 250)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "c"]
