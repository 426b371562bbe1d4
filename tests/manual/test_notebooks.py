import numpy as np
import pytest

from tests.manual.notebooks import BAYESIAN, NOTEBOOKS, run_notebook

pytestmark = pytest.mark.slow

QUICK_START = next(path for path in NOTEBOOKS if path.stem == "quick-start")
OTHERS = [path for path in NOTEBOOKS if path not in (*BAYESIAN, QUICK_START)]


@pytest.mark.parametrize("path", OTHERS, ids=lambda path: path.stem)
def test_a_notebook_runs(path):
    run_notebook(path)


def test_the_quick_start_runs_on_the_readers_file_after_one_change(returns):
    np.exp(returns.cumsum()).rename(columns={"A": "Our fund"}).to_csv("prices.csv")
    assert "Our fund" in str(run_notebook(QUICK_START, own_file=True))
