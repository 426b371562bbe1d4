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
from jaxregime.cli.running import compile_quickly
from tests.examples import clear_model

compile_quickly()
jax.config.update("jax_enable_x64", True)

# Hypothesis also draws the constants in the modules loaded so far, so load them all first.
for module in pkgutil.walk_packages(jr.__path__, "jaxregime."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory):
    """Workers reuse each other's compiled programs, and so do runs that name one folder."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(folder / "compiled"))
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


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
