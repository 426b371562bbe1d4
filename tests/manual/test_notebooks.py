import numpy as np
import pytest

from tests.manual.notebooks import NOTEBOOKS, run_notebook

pytestmark = pytest.mark.slow

BY_NAME = {path.stem: path for path in NOTEBOOKS}
QUICK_START, BENGTSSON = BY_NAME["quick-start"], BY_NAME["bengtsson"]
OTHERS = [path for path in NOTEBOOKS if path not in (QUICK_START, BENGTSSON)]


@pytest.mark.parametrize("path", OTHERS, ids=lambda path: path.stem)
def test_a_notebook_runs(path):
    run_notebook(path)


def test_the_quick_start_runs_on_the_readers_file_after_one_change(returns):
    np.exp(returns.cumsum()).rename(columns={"A": "Our fund"}).to_csv("prices.csv")
    assert "Our fund" in str(run_notebook(QUICK_START, own_file=True))


def test_bengtssons_model_dates_the_crash_of_february_2007_as_systemic():
    """Whether chains so short draw a warning depends on rounding. What they find must not."""
    check = (
        'crash = "2007-02-27"\n'
        "assert systemic.idxmax() == pd.Timestamp(crash), systemic.nlargest(3)\n"
        "assert systemic[crash] > 0.8, systemic[crash]\n"
        "assert alone.loc[crash].max() < 0.2, alone.loc[crash]\n"
        "assert systemic.median() < 0.02, systemic.median()"
    )
    run_notebook(BENGTSSON, check=check, short_chains=True)
