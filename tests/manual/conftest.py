import matplotlib
import pytest
from matplotlib import pyplot

from jaxregime.cli import running

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def readers_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(running, "_cache_compilations", lambda: None)
    yield
    pyplot.close("all")
