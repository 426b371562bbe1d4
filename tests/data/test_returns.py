"""Kinds, units, periods and warnings."""

import numpy as np
import pandas as pd
import pytest

from jaxregime.data.read import load_returns, read_returns
from jaxregime.errors import DataWarning, InputError
from tests.data.forms import made_up_prices

# Twelve weeks, from Monday 4 January to Friday 26 March.
PRICES = made_up_prices(60, names=["A", "B"])
LOG = np.log(PRICES)
DAILY = LOG.diff().iloc[1:]
WEEKLY = LOG[LOG.index.day_of_week == 4].diff().iloc[1:]


def assert_same(actual, expected):
    pd.testing.assert_frame_equal(actual, expected, check_freq=False, atol=1e-12, rtol=0)


def empty_days(column):
    return list(column.index[column.isna()].strftime("%m-%d"))


@pytest.mark.parametrize(
    ("table", "overrides", "said"),
    [
        (PRICES, {}, "daily prices"),
        (DAILY, {"kind": "log-returns"}, "log returns in decimals"),
        (100 * np.expm1(DAILY), {}, "simple returns in percent"),
        ((100 * np.expm1(DAILY)).map("{}%".format), {}, "simple returns in percent"),
        (100 * DAILY, {"kind": "log-returns"}, "log returns in percent"),
        (np.expm1(DAILY), {"kind": "simple-returns"}, "simple returns in decimals"),
    ],
)
def test_every_kind_and_unit_becomes_decimal_log_returns_and_says_so(write, table, overrides, said):
    path = write(table)
    returns = read_returns(path, **overrides)
    assert_same(returns, DAILY)
    assert said in returns.attrs["notes"][0]
    assert_same(read_returns(path, "weekly", **overrides), WEEKLY)


def test_a_doubtful_unit_is_warned_of_until_given(write):
    path = write(10 * DAILY)
    assert "either unit" in load_returns(path).warnings[0]
    assert_same(read_returns(path, kind="log-returns", percent=True), DAILY / 10)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PRICES.assign(B=DAILY["B"]), r"prices \('A'\) and some like returns \('B'\)"),
        (1 + DAILY, "gross returns"),
        (pd.Series(np.linspace(-1, 1, 60), PRICES.index), "neither prices nor returns"),
        (DAILY.abs()[:3], "could be prices or returns"),
        (PRICES.mask(PRICES.iloc[2, 1] == PRICES, 0), "'B' has the price 0 on 2021-01-06"),
        (PRICES[:1], "only one dated row"),
    ],
)
def test_numbers_that_are_not_plainly_prices_or_returns_are_refused(write, table, message):
    with pytest.raises(InputError, match=message):
        load_returns(write(table))


def test_prices_declared_to_be_returns_are_refused(write):
    with pytest.raises(InputError, match="'A' looks like prices"):
        load_returns(write(PRICES), kind="returns")


def test_an_asset_with_no_whole_return_is_left_out_with_a_warning(write):
    with pytest.warns(DataWarning, match="Left out 'B'"):
        assert_same(read_returns(write(PRICES.assign(B=PRICES["B"][-1:]))), DAILY[["A"]])


def test_a_holiday_and_a_late_start_empty_only_their_own_column(write):
    prices = PRICES.copy()
    prices.loc[["2021-01-04", "2021-01-05", "2021-01-13"], "A"] = np.nan
    returns = read_returns(write(prices))
    assert empty_days(returns["A"]) == ["01-05", "01-06", "01-13"]
    assert_same(returns[["B"]], DAILY[["B"]])


def test_a_friday_holiday_closes_the_week_on_thursday(write):
    returns = read_returns(write(PRICES.drop(pd.Timestamp("2021-01-15"))), "weekly")
    assert returns.index.equals(WEEKLY.index)
    np.testing.assert_allclose(returns.iloc[0], LOG.loc["2021-01-14"] - LOG.loc["2021-01-08"])


def test_monday_runs_from_friday_beside_an_asset_that_trades_at_weekends(write):
    prices = PRICES.asfreq("D").assign(B=lambda table: table["B"].interpolate())
    path = write(prices)
    assert_same(read_returns(path), DAILY)
    assert len(read_returns(path, columns="B")) == len(prices) - 1


@pytest.mark.parametrize("table", [PRICES, DAILY])
def test_an_incomplete_last_week_is_left_out_with_a_warning(write, table):
    with pytest.warns(DataWarning, match="last week is incomplete.*2021-03-24"):
        assert_same(read_returns(write(table[:-2], "log_returns.csv"), "weekly"), WEEKLY[:-1])


def test_weeks_keep_their_own_dates_unless_weekly_is_asked_for(write):
    path = write(made_up_prices(step="W-MON"))
    assert set(read_returns(path).index.day_of_week) == {0}
    assert set(read_returns(path, "weekly").index.day_of_week) == {4}
    with pytest.raises(InputError, match="weekly values, so it cannot give daily"):
        read_returns(path, "daily")


def test_monthly_files_join_though_they_date_their_months_differently(write):
    one, other = made_up_prices(names="A", step="ME"), made_up_prices(names="B", step="BME")
    returns = read_returns([write(one, "one.csv"), write(other, "other.csv")])
    assert len(returns) == 39
    np.testing.assert_array_equal(returns["A"], returns["B"])


def test_weeks_dated_days_apart_are_joined_with_a_warning(write):
    one, other = made_up_prices(names="A", step="W-SUN"), made_up_prices(names="B", step="W-FRI")
    reading = load_returns([write(one[:-1], "one.csv"), write(other, "other.csv")])
    assert "about 5 days apart" in reading.warnings[0]


def test_intraday_prices_give_daily_returns_between_closes(write):
    mornings = (PRICES * 1.01).shift(10, freq="h")
    path = write(pd.concat([mornings, PRICES.shift(16, freq="h")]).sort_index())
    assert_same(read_returns(path, "daily"), DAILY)


@pytest.mark.parametrize(
    ("rows", "factor", "message"),
    [
        (slice(22, None), 1 / 4, "falls by a factor of 3.99 on 2021-02-03.*a split"),
        (slice(22, None), 2 / 3, "falls by a factor of 1.5 on 2021-02-03.*a split"),
        (slice(22, None), 3 / 2, "rises by a factor of 1.5 on 2021-02-03.*a split"),
        (slice(22, None), 2 / 5, "falls by a factor of 2.49 on 2021-02-03.*a split"),
        (slice(22, None), 3 / 4, "falls by a factor of 1.33 on 2021-02-03.*a split"),
        (slice(22, None), 35, "rises by a factor of 35.* on 2021-02-03.*a split"),
        (slice(22, 23), 100, "rises .* on 2021-02-03.*misplaced decimal point"),
    ],
)
def test_a_split_or_a_slip_is_warned_of_even_between_weekly_closes(write, rows, factor, message):
    prices = PRICES.copy()
    prices.iloc[rows, 0] *= factor
    with pytest.warns(DataWarning, match=f"'A' {message}"):
        read_returns(write(prices), "weekly")


def test_a_crash_is_not_taken_for_a_split(write):
    prices = PRICES.copy()
    prices.iloc[22:] *= 0.75
    assert load_returns(write(prices)).warnings == ()


def test_a_fall_of_a_third_amid_turmoil_is_not_taken_for_a_split(write):
    prices = PRICES.copy()
    for row, factor in {21: 0.9, 22: 2 / 3, 23: 1.1}.items():
        prices.iloc[row:, 0] *= factor
    assert load_returns(write(prices)).warnings == ()


def test_stale_prices_are_warned_of(write):
    prices = PRICES.copy()
    prices.iloc[10:20, 1] = prices.iloc[9, 1]
    with pytest.warns(DataWarning, match="'B' does not move for 10 rows from 2021-01-18"):
        read_returns(write(prices))


def test_prices_carried_over_weekends_are_warned_of(write):
    with pytest.warns(DataWarning, match="zero in 22 of 81 rows"):
        read_returns(write(PRICES.asfreq("D").ffill()))
