import pandas as pd
import pytest

from jaxregime.data.calendar import period_name, periods_per_year


@pytest.mark.parametrize(
    ("step", "per_year", "name"),
    [
        ("B", 252, "day"),
        ("D", 365, "day"),
        ("W-FRI", 52, "week"),
        ("BME", 12, "month"),
        ("QE", 4, "quarter"),
        ("YE", 1, "year"),
        ("2W", pytest.approx(26, abs=0.1), "period"),
    ],
)
def test_the_period_is_found_despite_a_gap(step, per_year, name):
    index = pd.date_range("2001-01-01", periods=60, freq=step, tz="Asia/Tokyo").delete([9, 10, 11])
    assert (periods_per_year(index), period_name(index)) == (per_year, name)


@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Asia/Tokyo", "Pacific/Auckland"])
def test_intraday_bars_count_their_own_hours_in_any_zone(zone):
    hours = pd.date_range("2021-01-04", periods=24 * 40, freq="h", tz="America/New_York")
    currency = (hours + pd.Timedelta(hours=7)).day_of_week < 5
    shares = (hours.day_of_week < 5) & (hours.hour >= 10) & (hours.hour <= 16)
    found = [periods_per_year(hours[rows].tz_convert(zone)) for rows in (..., currency, shares)]
    assert found == [8760, 6240, 1764]


@pytest.mark.parametrize(("week", "per_year"), [("1111110", 302), ("1111001", 252)])
def test_a_year_has_more_days_only_if_the_week_has(week, per_year):
    days = pd.bdate_range("2021-01-04", periods=60, freq="C", weekmask=week)
    assert periods_per_year(days) == per_year


def test_an_index_without_dates_has_no_calendar():
    assert (periods_per_year(pd.RangeIndex(9)), period_name(pd.RangeIndex(9))) == (None, "period")
