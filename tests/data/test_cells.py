"""Numbers and dates, one spelling at a time."""

import numpy as np
import pandas as pd
import pytest

from jaxregime.data.read import read_table
from jaxregime.errors import InputError


@pytest.fixture
def numbers(write):
    def read(cells, separator="\t", **overrides):
        rows = [f"2024-01-{day:02}{separator}{cell}" for day, cell in enumerate(cells, 1)]
        return read_table(write("\n".join([f"date{separator}A", *rows])), **overrides)["A"].tolist()

    return read


@pytest.fixture
def dates(write):
    def read(cells, **overrides):
        path = write("date\tA\n" + "".join(f"{cell}\t1.5\n" for cell in cells))
        return [str(day).removesuffix(" 00:00:00") for day in read_table(path, **overrides).index]

    return read


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["(1.5)", "−2.5", "3.5-", "+.5", "($4.25)"], [-1.5, -2.5, -3.5, 0.5, -4.25]),
        (["1,23,456.5", "R$ 5", "-$6", '="7.5"'], [123456.5, 5, -6, 7.5]),
        (["1,5K", "2,25M", "1B"], [1500, 2.25e6, 1e9]),
        (["0,46%", "-1,5 %", "0"], [0.46, -1.5, 0]),
        (["100,000", "1.002,500"], [100, 1002.5]),
        (["1.234", "1.250"], [1.234, 1.25]),
        (["1.5", "-99.99", "#DIV/0!", "n.a."], [1.5, np.nan, np.nan, np.nan]),
        (["-99.99", "-120.5"], [-99.99, -120.5]),
    ],
)
def test_numbers_are_read_as_written(numbers, cells, expected):
    np.testing.assert_array_equal(numbers(cells), expected)


@pytest.mark.parametrize(
    ("cells", "separator"), [(["1,234", "1,250"], "\t"), (["1.234"], ";"), (["1.234", "998"], "\t")]
)
def test_a_mark_that_nothing_settles_is_refused_until_given(numbers, cells, separator):
    with pytest.raises(InputError, match=r"line 2 could have a decimal mark.*--decimal"):
        numbers(cells, separator)
    assert {numbers(cells, separator, decimal=mark)[0] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize("cell", ["12,5", "0,125", "1.2.3", "about 3", "inf", "1e999", "2.5%"])
def test_a_bad_number_is_refused_with_its_column_and_line(numbers, cell):
    with pytest.raises(InputError, match=f"'{cell}' in column 'A' on line 4"):
        numbers(["1.5", "2.5", cell, "3.5"])


def test_an_odd_cell_that_sampling_misses_is_still_read(write):
    table = pd.DataFrame({"A": "1.5"}, pd.date_range("2020-01-01", periods=500))
    table.iloc[[101, 103], 0] = ["1,234.5", "N/A"]
    np.testing.assert_array_equal(read_table(write(table))["A"][101:104], [1234.5, 1.5, np.nan])


@pytest.mark.parametrize(
    "cell",
    [
        *("31MAR2020", "March 31st, 2020", "31. März 2020", "31 de marzo de 2020", "2020-3-31"),
        *("mardi 31 mars 2020", "2020年3月31日", "Tue, 31 Mar 2020 23:00:00 GMT", "31-Mar-20"),
        *("202003", "2020-03", "2020M03", "03/2020", "Mar 2020", "Mar-20", "2020Q1", "20200331"),
        *("43921", "43921.75", "1585612800", "1585612800000", "2020-03-31T00:00:00.000Z"),
        "20200331 170000",
    ],
)
def test_dates_are_read_in_the_usual_spellings(dates, cell):
    assert dates([cell]) == ["2020-03-31"]


@pytest.mark.parametrize(
    ("cells", "ends"),
    [
        ("1871.01 1871.09 1871.1 1871.11", "01-31 09-30 10-31 11-30"),
        ("1871,01 1871,10", "01-31 10-31"),
        ("1871.1 1871.2 1871.9 1871.10", "01-31 02-28 09-30 10-31"),
        ("1871.1 1871.2 1871.9 1871.1 1871.11", "01-31 02-28 09-30 10-31 11-30"),
        ("1871.1 1871.2 1871.3 1871.4", "03-31 06-30 09-30 12-31"),
        ("1.8710099999999999e+03 1.8710999999999999e+03", "01-31 10-31"),
    ],
)
def test_the_other_rows_show_what_follows_the_point_after_a_year(dates, cells, ends):
    assert dates(cells.split()) == [f"1871-{end}" for end in ends.split()]


def test_unix_times_may_change_their_unit_along_a_file(dates):
    cells = ["1585612800.0", "1585699200000", "1585785600000000", "1585872000000000000"]
    assert dates(cells) == ["2020-03-31", "2020-04-01", "2020-04-02", "2020-04-03"]


def test_day_and_month_order_is_refused_until_given_or_settled(dates):
    cells = ["01/02/2024", "01/03/2024"]
    with pytest.raises(InputError, match=r"'01/02/2024' on line 2 could be.*--dayfirst"):
        dates(cells)
    assert dates(cells, dayfirst=True) == ["2024-02-01", "2024-03-01"]
    assert dates(cells, dayfirst=False) == ["2024-01-02", "2024-01-03"]
    assert dates([*cells, "01/13/2024"])[0] == "2024-01-02"


def test_two_digit_years_may_come_first_or_cross_a_century(dates):
    assert dates(["21/01/13", "21/01/14", "21/01/15"])[0] == "2021-01-13"
    assert dates(["13/01/21", "14/01/21", "15/01/21"])[0] == "2021-01-13"
    assert dates(["12/31/65", "01/03/00"]) == ["1965-12-31", "2000-01-03"]


@pytest.mark.parametrize(
    "cells",
    [
        ["2023-02-27", "2023-02-30", "2023-03-01"],
        ["13/01/2024", "01/14/2024", "15/01/2024"],
        ["2023-02-27", "2023-02-2x", "2023-03-01"],
        ["2023-02-27", "", "2023-03-01"],
        ["2023-02-27", "2023-02-2x"],
        ["2023-02-27 10:00", "2023-02-28 25:00"],
    ],
)
def test_a_bad_date_is_refused_with_its_line(dates, cells):
    with pytest.raises(InputError, match=r"[Ll]ine 3"):
        dates(cells)


def test_times_are_kept_only_when_a_day_has_several(dates):
    assert dates(["1/13/2024 12:30 AM", "1/13/2024 1:30 PM"]) == [
        "2024-01-13 00:30:00",
        "2024-01-13 13:30:00",
    ]
    assert dates(["2024-01-13 16:00", "2024-01-14 13:00"]) == ["2024-01-13", "2024-01-14"]


def test_the_hour_repeated_when_summer_time_ends_stays_two_hours(dates):
    cells = ["2024-10-27 02:30+02:00", "2024-10-27 02:30+01:00", "2024-10-27 03:30+01:00"]
    assert dates(cells)[:2] == ["2024-10-27 01:30:00+01:00", "2024-10-27 02:30:00+01:00"]
