"""Time zones, and the trading dates of daily bars."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxregime.data.read import load_returns, read_returns, read_table
from jaxregime.errors import DataWarning, InputError
from tests.data.forms import made_up_prices

ZONES = st.sampled_from(
    [
        *("UTC", "America/New_York", "America/Los_Angeles", "Europe/London", "Europe/Berlin"),
        *("Asia/Kolkata", "Asia/Tokyo", "Australia/Sydney", "Pacific/Auckland"),
    ]
)
# Each is a few days before some of the zones change their clocks.
STARTS = st.sampled_from(["2021-03-11", "2021-03-26", "2021-04-01", "2021-10-29", "2021-11-05"])
SPELLINGS = st.sampled_from(
    [
        str,
        "{:%Y-%m-%dT%H:%M:%S%z}".format,
        "{:%d %b %Y %H:%M GMT%z}".format,
        lambda time: str(int(time.timestamp())),
    ]
)
DAYS = made_up_prices(30, names="AB", start="2021-03-08")
HOURS = made_up_prices(100, names="AB", start="2021-11-05", step="h").tz_localize("UTC")


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clocks")

    def save(prices, stamps):
        path = folder / f"{prices.name}.csv"
        prices.set_axis(pd.Index(stamps, name="time")).to_csv(path)
        return path

    return save


@settings(max_examples=15)
@given(zones=st.tuples(ZONES, ZONES), start=STARTS, spell=SPELLINGS, step=st.sampled_from([1, -1]))
def test_intraday_files_are_joined_on_the_instant(save, zones, start, spell, step):
    prices = made_up_prices(100, names="AB", start=start, step="h").tz_localize("UTC")
    paths = [
        save(prices[name][::step], map(spell, prices.index.tz_convert(zone)[::step]))
        for name, zone in zip(prices, zones, strict=True)
    ]
    pd.testing.assert_frame_equal(read_table(paths).tz_convert("UTC"), prices, check_freq=False)


@settings(max_examples=15)
@given(zone=ZONES, start=STARTS, spell=SPELLINGS, in_utc=st.booleans())
def test_a_bar_stamped_at_its_local_midnight_has_its_local_date(save, zone, start, spell, in_utc):
    prices = made_up_prices(30, names="A", start=start)
    stamps = prices.index.tz_localize(zone)
    path = save(prices["A"], map(spell, stamps.tz_convert("UTC") if in_utc else stamps))
    pd.testing.assert_frame_equal(read_table(path), prices)


@pytest.mark.parametrize(
    ("hours", "market", "written"),
    [
        (-7, "America/New_York", "UTC"),
        (-7, "America/New_York", "America/New_York"),
        (-7, "America/New_York", "Europe/Berlin"),
        (-7, "America/New_York", None),
        (16, "America/New_York", "UTC"),
        (16, "America/New_York", "Asia/Tokyo"),
        (20, "America/New_York", "UTC"),
        (15, "Asia/Tokyo", "UTC"),
    ],
)
def test_a_bar_stamped_at_its_open_or_close_has_its_trading_date(save, hours, market, written):
    stamps = DAYS.index.shift(hours, "h").tz_localize(market).tz_convert(written)
    assert read_table(save(DAYS["A"], stamps)).index.equals(DAYS.index)


def test_a_market_that_closes_from_sunday_to_thursday_keeps_its_dates(save):
    days = DAYS.index.shift(-1, "D")
    path = save(DAYS["A"], days.shift(15, "h").tz_localize("Asia/Riyadh"))
    assert read_table(path).index.equals(days)


def test_a_guessed_trading_date_is_shown_and_can_be_overridden(save):
    path = save(DAYS["A"], DAYS.index.shift(-2, "h").tz_localize("UTC"))
    assert "--day-shift 0" in " ".join(read_table(path).attrs["notes"])
    assert read_table(path, day_shift=0).index.equals(DAYS.index.shift(-1, "D"))


@pytest.mark.parametrize("option", [{"day_shift": 1}, {"timezone": "Asia/Hong_Kong"}])
def test_evening_bars_of_a_market_that_never_closes_are_doubtful_until_settled(save, option):
    days = pd.date_range("2021-01-04", periods=30)
    path = save(DAYS["A"], days.shift(-8, "h").tz_localize("UTC"))
    with pytest.warns(DataWarning, match="16:00 may close that day or open the next"):
        read_table(path)
    assert list(read_table(path, **option).index) == list(days)


@pytest.mark.parametrize("is_long", [True, False])
def test_daily_bars_on_two_clocks_in_one_file_share_their_dates(write, is_long):
    table = pd.concat([DAYS["A"].shift(-2, "h"), DAYS["B"].shift(21, "h")], axis=1, sort=True)
    table = table.tz_localize("UTC")
    table = table.melt(ignore_index=False, var_name="ticker").dropna() if is_long else table
    pd.testing.assert_frame_equal(read_table(write(table)), DAYS)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M %Z", "%Y-%m-%d %H:%M America/New_York"])
def test_zones_may_be_named(save, form):
    path = save(HOURS["A"], HOURS.index.tz_convert("America/New_York").strftime(form))
    assert list(read_table(path).index) == list(HOURS.index)


def test_a_zone_may_stand_in_the_header(write):
    path = write(HOURS.tz_convert("Asia/Tokyo").tz_localize(None).rename_axis("Time (JST)"))
    assert list(read_table(path).index) == list(HOURS.index)


def test_times_with_no_zone_join_those_with_one_only_once_it_is_given(save):
    local = HOURS.index.tz_convert("America/New_York").tz_localize(None)
    paths = [save(HOURS["A"], HOURS.index), save(HOURS["B"], local)]
    with pytest.raises(InputError, match=r"B.csv have no zone.*--timezone"):
        read_table(paths)
    table = read_table(paths, timezone="America/New_York")
    pd.testing.assert_frame_equal(table.tz_convert("UTC"), HOURS, check_freq=False)


def test_a_time_that_the_clocks_skip_is_refused(save):
    path = save(DAYS["A"], pd.date_range("2021-03-14", periods=30, freq="h"))
    with pytest.raises(InputError, match="02:00:00 does not exist in America/New_York"):
        read_table(path, timezone="America/New_York")


def test_the_sunday_evening_of_a_currency_counts_with_monday(save):
    hours = made_up_prices(24 * 19, names="A", start="2021-01-04", step="h")["A"]
    hours = hours[hours.index.shift(2, "h").day_of_week < 5]
    returns = read_returns(save(hours, hours.index.tz_localize("UTC")), "daily")
    assert list(returns.index) == list(pd.bdate_range("2021-01-05", "2021-01-22"))
    assert returns["A"].sum() == pytest.approx(np.log(hours.iloc[-1] / hours.iloc[23]))


@pytest.mark.parametrize(("shift", "cure"), [(1, "earlier"), (-1, "later")])
def test_a_column_that_is_one_period_out_is_warned_of(write, shift, cure):
    noise = made_up_prices(100, names="ABCD")
    prices = noise[["A", "B", "C"]].mul(noise["D"] ** 2, axis=0)
    assert load_returns(write(prices)).warnings == ()
    (warning,) = load_returns(write(prices.assign(B=prices["B"].shift(shift)))).warnings
    assert warning.startswith("Column 'B' matches")
    assert f"one period {cure}" in warning


def test_bars_that_never_fall_on_the_same_minute_are_warned_of(save):
    paths = [save(HOURS["A"], HOURS.index), save(HOURS["B"], HOURS.index.shift(30, "min"))]
    with pytest.warns(DataWarning, match="hardly ever share a row"):
        read_returns(paths)
