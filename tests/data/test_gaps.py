"""Closed markets, halts, and assets that stop."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxregime.data.kinds import TOTAL_LOSS
from jaxregime.data.quality import untradable
from jaxregime.data.read import load_returns, read_returns
from jaxregime.errors import DataWarning
from tests.data.forms import made_up_prices

# From the last day of a week and a month to the last of another.
PRICES = made_up_prices(66, names="AB", start="2021-01-29")
RETURNS = np.log(PRICES).diff().iloc[1:]
GAPS = st.lists(
    st.tuples(st.integers(1, 52), st.integers(1, 12), st.sampled_from([["A"], ["B"], ["A", "B"]])),
    max_size=3,
)


def with_gaps(prices, gaps):
    prices = prices.copy()
    for start, length, names in gaps:
        prices.loc[prices.index[start : start + length], names] = np.nan
    return prices


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("gaps") / "table.csv"


@settings(max_examples=15)
@given(gaps=GAPS, step=st.sampled_from(["bh", "B", "D", "W-FRI", "ME"]), keeps_rows=st.booleans())
def test_returns_compound_to_every_price_and_are_missing_elsewhere(path, gaps, step, keeps_rows):
    prices = with_gaps(made_up_prices(66, names="AB", step=step), gaps)
    (prices if keeps_rows else prices.dropna(how="all")).to_csv(path)
    returns = load_returns(path).returns.reindex(prices.index[1:])
    np.testing.assert_allclose(prices.iloc[0] * np.exp(returns.cumsum()), prices[1:])


@settings(max_examples=15)
@given(gaps=GAPS, frequency=st.sampled_from(["weekly", "monthly"]), as_returns=st.booleans())
def test_longer_periods_compound_to_their_last_prices(path, gaps, frequency, as_returns):
    prices = with_gaps(PRICES, gaps)
    (np.log(prices).ffill().diff().where(prices.notna()) if as_returns else prices).to_csv(path)
    closes = prices.resample("W-FRI" if frequency == "weekly" else "ME").last()[1:]
    returns = load_returns(path, frequency).returns.reindex(closes.index)
    np.testing.assert_allclose(prices.iloc[0] * np.exp(returns.cumsum()), closes)


@pytest.mark.parametrize(("frequency", "date"), [(None, "2021-03-24"), ("weekly", "2021-03-26")])
def test_a_long_halt_is_warned_of_until_a_limit_is_given(write, frequency, date):
    path = write(with_gaps(PRICES, [(18, 20, ["B"]), (5, 6, ["A"])]))
    with pytest.warns(DataWarning, match="29 days, in 'B', from 2021-02-23 to 2021-03-24"):
        kept = read_returns(path, frequency)
    pd.testing.assert_frame_equal(read_returns(path, frequency, max_gap=29), kept)
    assert not np.isnan(kept.loc[date, "B"])
    kept.loc[date, "B"] = np.nan
    pd.testing.assert_frame_equal(read_returns(path, frequency, max_gap=28), kept)


def test_a_limit_of_hours_leaves_out_the_overnight_moves(write):
    returns = read_returns(write(made_up_prices(40, step="bh")), max_gap=0.5)
    assert returns.iloc[:, 0].isna().tolist() == list(returns.index.hour == 9)


def test_a_series_of_returns_that_starts_midweek_has_no_return_that_week(write):
    path = write(RETURNS.assign(B=RETURNS["B"]["2021-02-10":]))
    weekly = read_returns(path, "weekly", kind="log-returns")
    assert weekly["B"].first_valid_index() == pd.Timestamp("2021-02-19")


@pytest.mark.parametrize(
    "index",
    [RETURNS.index, RETURNS.index.to_period("D"), RETURNS.index.tz_localize("UTC"), range(65)],
)
def test_assets_that_stopped_or_froze_are_untradable_but_not_those_on_holiday(index):
    returns = pd.DataFrame(dict.fromkeys(["open", "holiday", "carried", 7, "frozen"], RETURNS["A"]))
    returns.iloc[-7:, 1:3] = [np.nan, 0.0]
    returns.iloc[-20:, 3:] = [np.nan, 0.0]
    returns.iloc[-2:, 4] = np.nan
    reasons = untradable(returns.assign(never=np.nan).set_axis(index))
    assert list(reasons) == [7, "frozen", "never"]
    assert reasons[7].startswith("has had no price since")
    assert reasons["frozen"].startswith("has had the same price since")
    assert ("row 44" if isinstance(index, range) else "2021-04-02") in reasons[7]


def test_a_month_with_no_price_or_a_total_loss_is_untradable_but_a_flat_month_is_not():
    returns = made_up_prices(12, names="ABC", step="ME").pct_change()
    returns.iloc[-1] = [np.nan, 0.0, TOTAL_LOSS]
    assert untradable(returns) == {
        "A": "has had no price since 2021-11-30",
        "C": "lost all its value on 2021-12-31",
    }
