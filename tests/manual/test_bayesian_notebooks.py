"""In a file of their own, so that another worker takes them."""

import pytest

from tests.manual.notebooks import BAYESIAN, run_notebook


@pytest.mark.slow
@pytest.mark.parametrize("path", BAYESIAN, ids=lambda path: path.stem)
def test_a_bayesian_notebook_runs(path):
    run_notebook(path)
