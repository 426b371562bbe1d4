import contextlib
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxregime.data.read import load_returns, read_table
from jaxregime.errors import InputError
from tests.data.forms import BINARY_FORMS, TEXT_FORMS, as_text, made_up_prices

PRICES = made_up_prices()
PRICES.iloc[7, 1] = np.nan
RETURNS = np.log(PRICES).ffill().diff().where(PRICES.notna()).iloc[1:]
BINARY_FILES = [form(PRICES) for form in BINARY_FORMS]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("forms") / "prices"


@settings(max_examples=50)
@given(form=TEXT_FORMS)
def test_every_way_of_writing_a_table_gives_the_same_returns(path, form):
    path.write_bytes(as_text(PRICES, form))
    reading = load_returns(path)
    pd.testing.assert_frame_equal(reading.returns, RETURNS, check_exact=True)
    assert reading.warnings == ()


@pytest.mark.parametrize("form", BINARY_FORMS)
def test_binary_formats_are_known_by_content_and_read_exactly(path, form):
    path.write_bytes(form(PRICES))
    pd.testing.assert_frame_equal(read_table(path), PRICES, check_exact=True)


@settings(max_examples=60)
@given(
    data=st.sampled_from(BINARY_FILES) | TEXT_FORMS.map(lambda form: as_text(PRICES, form)),
    seed=st.integers(0, 10**6),
)
def test_damaged_files_raise_nothing_but_input_errors(path, data, seed):
    random = np.random.default_rng(seed)
    for _ in range(random.integers(1, 4)):
        start = random.integers(len(data) + 1)
        end = start + random.choice([0, 1, 30, len(data)])
        junk = [b"", b'"', b"\n", b",", b"9", b"e999", b":", b"-", random.bytes(3)]
        data = data[:start] + junk[random.integers(len(junk))] + data[end:]
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        returns = load_returns(path, random.choice([None, "weekly"])).returns
        assert returns.index.is_monotonic_increasing
        assert not np.isinf(returns.to_numpy()).any()


def test_real_vendor_exports_are_read_exactly(real_data):
    answers = json.loads((real_data / "vendor_answers.json").read_text(encoding="utf-8"))
    assert answers
    for answer in answers:
        path = real_data / "vendor" / answer["file"]
        column = read_table(path)[answer["column"]]
        assert answer == answer | {
            "dated_rows": len(column),
            "missing": column.isna().sum(),
            "first_date": f"{column.index[0]:%Y-%m-%d}",
            "first_value": column.iloc[0],
            "last_date": f"{column.index[-1]:%Y-%m-%d}",
            "last_value": column.iloc[-1],
        }
        assert 1e-3 < load_returns(path).returns.std().median() < 0.1
