import subprocess
import sys

import numpy as np
import pytest

from jaxregime.data.example import example_returns, load_example


def test_the_example_is_twenty_whole_years_of_weeks():
    returns = example_returns()
    assert returns.count().to_dict() == {"S&P 500": 1042, "NASDAQ": 1042}
    assert returns.loc["2008-10-10", "S&P 500"] == pytest.approx(np.log(899.22 / 1099.23), abs=1e-6)


@pytest.mark.parametrize("frequency", ["daily", "weekly", "monthly"])
def test_the_example_raises_no_warnings(frequency):
    assert load_example(frequency).warnings == ()


def test_the_data_layer_imports_neither_jax_nor_arch():
    code = (
        "import sys, jaxregime.data.checks, jaxregime.data.example as e; e.load_example();"
        "assert not {'jax', 'arch', 'openpyxl', 'xlrd'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
