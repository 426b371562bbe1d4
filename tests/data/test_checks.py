import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxregime.data.checks import as_table, check_estimable, looks_like_percent
from jaxregime.errors import DataWarning, InputError
from tests.data.forms import made_up_prices

PRICES = made_up_prices(names="ABC")
RETURNS = np.log(PRICES).diff().iloc[1:]
GAPPY = RETURNS.mask(np.arange(39)[:, None] % 7 == np.arange(3))
# Across the start of summer time.
ZONED = RETURNS.shift(40, freq="D").tz_localize("America/New_York")


@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray, np.ma.masked_invalid, list])
def test_arrays_get_numbered_rows_and_columns(convert):
    pd.testing.assert_frame_equal(as_table(convert(GAPPY.to_numpy())), pd.DataFrame(GAPPY.values))


@pytest.mark.parametrize(
    "table",
    [
        GAPPY.astype("Float64"),
        GAPPY.reset_index(),
        GAPPY.reset_index().convert_dtypes(dtype_backend="pyarrow"),
        GAPPY.set_axis(GAPPY.index.astype("timestamp[us][pyarrow]")),
        GAPPY.set_axis(pd.Index(GAPPY.index.date, name="date")),
        GAPPY.set_axis(GAPPY.index.strftime("%d.%m.%Y")),
        GAPPY.set_axis(GAPPY.index.strftime("%b %d, %Y").astype("category")),
        GAPPY.set_axis(GAPPY.index.strftime("%Y%m%d").astype(int)).reset_index(),
        GAPPY.stack().swaplevel(),
        GAPPY.set_axis(GAPPY.index.strftime("%Y-%m-%d")),
        pl.from_pandas(GAPPY.reset_index()).with_columns(pl.col("date").cast(pl.Date)),
    ],
)
def test_tables_keep_their_dates_names_and_gaps(table):
    pd.testing.assert_frame_equal(as_table(table), GAPPY, check_index_type=False)


@pytest.mark.parametrize("form", [str, lambda time: pd.Timestamp(str(time))])
def test_offsets_that_change_with_summer_time_keep_their_dates_and_instants(form):
    assert as_table(ZONED.set_axis(map(form, ZONED.index))).index.equals(
        ZONED.index.tz_localize(None)
    )
    hours = pd.date_range("2021-11-06 12:00", periods=39, freq="h", tz="America/New_York")
    assert list(as_table(ZONED.set_axis(map(form, hours))).index) == list(hours)


@pytest.mark.parametrize(
    "labels",
    [[3, 1, 2], [("x", 1), ("x", 2), "y"], pd.MultiIndex.from_product([["Close"], list("ABC")])],
)
def test_any_labels_are_kept(labels):
    table = as_table(RETURNS.set_axis(labels, axis=1).to_period("D"))
    assert (list(table), table.columns.nlevels) == (
        list(labels),
        1 + isinstance(labels, pd.MultiIndex),
    )
    assert table.index.equals(RETURNS.index.to_period("D"))


@pytest.mark.parametrize(
    "labels", [["b", "a", "c"], [7, 5, 6], ["01/01/24", "01/02/24", "01/03/24"]]
)
def test_row_labels_that_are_not_plainly_dates_stay_as_they_are(labels):
    assert list(as_table(RETURNS[:3].set_axis(labels)).index) == labels


def test_the_returns_of_cash_are_not_taken_for_prices():
    cash = PRICES["A"] / 1e6
    for table in (RETURNS.assign(D=cash), 100 * RETURNS.assign(D=cash), cash.rename("T-bill")):
        np.testing.assert_array_equal(as_table(table).squeeze(), table)
    with pytest.warns(DataWarning, match="taken for the returns of cash"):
        as_table(cash)


@pytest.mark.parametrize("series", [RETURNS["A"], pl.Series("A", RETURNS["A"].to_numpy())])
def test_a_series_is_one_column(series):
    assert as_table(series).to_dict("list") == RETURNS[["A"]].to_dict("list")


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        ([[0.1, 0.2], [0.1]], "differ in length"),
        ([], "0 rows"),
        ("prices.csv", "read_returns"),
        (RETURNS.assign(B="x"), "'B' is not numeric: it has 'x' on 2021-01-05"),
        (RETURNS.assign(B=True), "'B' is not numeric"),
        (RETURNS.assign(C=np.inf), "'C' is infinite on 2021-01-05"),
        (RETURNS[["A", "A"]], "named 'A'"),
        (RETURNS.iloc[[0, 1, 1]], "2021-01-06 is repeated"),
        (RETURNS[::-1], "not in rising order"),
        (ZONED.set_axis(ZONED.index.astype(str))[::-1], "not in rising order"),
        (RETURNS.set_axis(RETURNS.index.strftime("%m/%d/%Y"))[::-1], "not in rising order"),
        (RETURNS.set_axis(RETURNS.index.strftime("%Y%m%d").astype(int))[::-1], "rising order"),
        (RETURNS[:3].set_axis(["01/03/2024", "01/02/2024", "01/01/2024"]), "do not rise in either"),
        (RETURNS[:3].set_axis(["2024-01-02", "2024-01-03", "Total"]), "'Total' is not a date"),
        (RETURNS[:3].set_axis(["2024-01-02", None, "2024-01-04"]), "Row 1 has no date"),
        (RETURNS.assign(C=PRICES["C"]), "'C' looks like prices"),
        (PRICES / 1000, "'A' looks like prices"),
        (PRICES[:1], "'A' looks like prices"),
    ],
)
def test_bad_returns_are_refused_with_the_cause(returns, message):
    with pytest.raises(InputError, match=message):
        as_table(returns)


@pytest.mark.parametrize("returns", [100 * RETURNS, 1e4 * RETURNS, [[11.6, 14.0]], [[np.nan]]])
def test_large_or_few_returns_are_not_taken_for_prices(returns):
    np.testing.assert_array_equal(as_table(returns), returns)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.nan, "'D' is empty"),
        (0.01, "'D' is constant"),
        (100 * RETURNS["B"], "'D' duplicates column 'B'"),
        ((RETURNS["A"] - RETURNS["C"]).round(9), "'D' is a linear combination of 'A', 'C'"),
    ],
)
def test_columns_that_add_nothing_are_refused_despite_gaps(column, message):
    with pytest.raises(InputError, match=message):
        check_estimable(GAPPY.assign(D=column))


def test_close_or_disjoint_columns_are_estimable():
    check_estimable(RETURNS.assign(B=RETURNS["A"] + 0.01 * RETURNS["B"]))
    check_estimable(RETURNS.assign(A=RETURNS["A"][:20], B=RETURNS["B"][20:]))


def test_many_rows_of_zeros_are_warned_of():
    with pytest.warns(DataWarning, match="zero in 14 of 53 rows"):
        check_estimable(RETURNS.asfreq("D", fill_value=0.0))


def test_percent_is_told_from_decimals_despite_a_crash():
    crashed = GAPPY.copy()
    crashed.iloc[5] = -0.9
    assert not looks_like_percent(crashed)
    assert looks_like_percent(100 * GAPPY)
