import gc
import importlib
import os
import pkgutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import jaxregime as jr
from jaxregime.cli import running
from tests.examples import clear_model

# Most programs here take far longer to compile than to run, so XLA does not optimise them. Those
# that ask for `backend.LONG_RUNNING` still are.
CHEAP_COMPILATION = (
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_parallel_codegen_split_count=1"
)

# Workers, notebooks and other subprocesses inherit these, and so can share compiled programs.
running.compile_quickly()
if CHEAP_COMPILATION not in (flags := os.environ.get("XLA_FLAGS", "")):
    os.environ["XLA_FLAGS"] = f"{CHEAP_COMPILATION} {flags}"
os.environ |= {
    "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    "JAX_TRACEBACK_IN_LOCATIONS_LIMIT": "0",
    "OPENBLAS_NUM_THREADS": "1",  # Each worker has one core.
    # glibc keeps what a compilation frees, and need not fault it in again for the next.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_TOP_PAD_": str(2**26),
}
jax.config.update("jax_enable_x64", True)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Hypothesis also draws the constants in the modules loaded so far, so load them all first."""
    for module in pkgutil.walk_packages(jr.__path__, "jaxregime."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)


def pytest_sessionfinish():
    """Spare pytest's last collections of garbage a walk through everything that JAX has traced."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory):
    """Workers reuse each other's compiled programs, and so do runs that name one folder."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    cache = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder / "compiled"))
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    running._cache_compilations = lambda: None  # A command would keep its own for the process.


@pytest.fixture(scope="module", autouse=True)
def room_for_a_module():
    make_room_for_programs()


@pytest.fixture(autouse=True)
def room_for_a_slow_test(request):
    if request.node.get_closest_marker("slow"):
        make_room_for_programs()


def make_room_for_programs():
    """Each compiled program holds memory mappings. Past the 65,530 of Linux, XLA fails."""
    mappings = Path("/proc/self/maps")
    if mappings.exists() and mappings.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("JAXREGIME_DATA", default))
    if not folder.is_dir():
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing(f"No real data in {folder}. Set JAXREGIME_DATA to its folder.")
    return folder


@pytest.fixture(scope="session")
def ten_countries(real_data):
    return jr.read_returns(real_data / "clean" / "msci10_usd_weekly_logreturns_2001_2013.csv")


@pytest.fixture(scope="session")
def ten_country_fit(ten_countries):
    return jr.fit_jump_hmm(ten_countries)


@pytest.fixture(scope="session")
def returns():
    """A thousand weeks drawn from `clear_model`. Tests share this shape, and so its compilation."""
    x = clear_model().simulate(jax.random.key(3), 1000).returns
    return pd.DataFrame(
        np.array(x), pd.date_range("2000-01-07", periods=1000, freq="W-FRI"), ["A", "B"]
    )


@pytest.fixture(scope="session")
def fit(returns):
    return jr.fit_jump_hmm(returns)
