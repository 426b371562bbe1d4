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


def test_an_index_without_dates_has_no_calendar():
    assert (periods_per_year(pd.RangeIndex(9)), period_name(pd.RangeIndex(9))) == (None, "period")
