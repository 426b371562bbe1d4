import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.hardware import job

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def on_one_device():
    return job.work()


def run(folder, devices, *arguments):
    """One process for each of `arguments`, all at once."""
    outputs = [folder / f"{i}.npz" for i in range(len(arguments))]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    with contextlib.ExitStack() as stack:
        processes = []
        for output, more in zip(outputs, arguments, strict=True):
            command = [sys.executable, "-m", job.__name__, output, *map(str, more)]
            processes.append(
                subprocess.Popen(command, cwd=Path(__file__).parents[2], env=environment)
            )
            stack.callback(processes[-1].kill)
        assert [process.wait(600) for process in processes] == [0] * len(processes)
    return [dict(np.load(output)) for output in outputs]


def assert_same(found, expected, devices):
    assert set(found.pop("devices")) == set(range(devices))
    assert set(found) == set(expected) - {"devices"}
    for name, values in found.items():
        assert_allclose(values, expected[name], rtol=1e-9, atol=1e-14, err_msg=name)


def test_four_devices_give_the_fits_and_paths_of_one(on_one_device, tmp_path):
    assert_same(*run(tmp_path, 4, ()), on_one_device, 4)


def test_two_processes_each_get_the_fits_and_paths_of_one_device(on_one_device, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    for found in run(tmp_path, 2, (port, 0), (port, 1)):
        assert_same(found, on_one_device, 4)
