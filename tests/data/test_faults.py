"""Made-up files in the shapes that people have, against their known answers."""

import numpy as np
import pandas as pd
import pytest

from jaxregime.data.checks import as_table, check_estimable
from jaxregime.data.quality import untradable
from jaxregime.data.read import load_returns, read_returns
from jaxregime.errors import InputError


@pytest.fixture
def faults(real_data):
    return real_data / "faults"


@pytest.mark.parametrize(
    "name",
    [
        *("offsets", "evening", "overnight", "long_holiday", "year_dot_month", "simple_returns"),
        *("price_and_return_long", "money_market", "ticker_over_field", "ticker_in_preamble"),
        *("own_dates", "candles_no_header", "repeated_names", "mac_epoch"),
    ],
)
def test_each_file_gives_its_answer_with_no_option_and_no_warning(faults, name):
    answer = pd.read_csv(faults / "answers" / f"{name}.csv", index_col=0, parse_dates=True)
    returns = read_returns(sorted(faults.glob(f"{name}*"), reverse=name == "evening"))
    assert list(returns.index) == list(answer.index)
    np.testing.assert_allclose(returns, answer, atol=1e-7)
    check_estimable(as_table(returns))


def test_formulas_with_no_stored_value_are_refused_with_the_cure(faults):
    with pytest.raises(InputError, match=r"40 formulas with no stored value, from cell B122.*save"):
        read_returns(faults / "uncalculated_formulas.xlsx")


def test_splits_are_named_with_their_dates(faults):
    first, second = load_returns(faults / "splits.csv").warnings
    assert "'three_for_two' falls by a factor of 1.5 on 2021-04-12" in first
    assert "'one_for_ten' rises by a factor of 9.94 on 2021-06-07" in second


def test_the_delisted_asset_alone_is_untradable(faults):
    assert list(untradable(read_returns(faults / "delisted.csv"))) == ["gone"]
