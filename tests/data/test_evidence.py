"""What the numbers are: simple or log returns, total returns, and the returns of cash."""

import numpy as np
import pandas as pd
import pytest

from jaxregime.data.read import load_returns, read_returns
from jaxregime.errors import DataWarning, InputError
from tests.data.forms import made_up_prices

PRICES = made_up_prices(names="AB")
LOG, SIMPLE = np.log(PRICES).diff(), PRICES.pct_change()
UNADJUSTED = PRICES / np.where(np.arange(40) < 20, 1, 2)[:, None]


def long_table(**fields):
    table = pd.concat({name: field.stack() for name, field in fields.items()}, axis=1)
    return table.rename_axis(["date", "ticker"]).reset_index("ticker")


def assert_log_returns(returns, expected=LOG):
    np.testing.assert_allclose(returns, expected[1:], atol=1e-9)


@pytest.mark.parametrize(
    ("table", "header", "name"),
    [
        *(
            (SIMPLE, f"{{}}{end}", "a.csv")
            for end in ("_pct_change", " simple", "_pct", " Total Return")
        ),
        *((LOG, header, "a.csv") for header in ("{}_logret", "{}LogReturn", "ln({})", "{} log")),
        (LOG, "{}", "fund_log_returns.csv"),
        (SIMPLE, "{} LN Return", "simple-returns.csv"),
        (SIMPLE, "{}_pct_change", "log_returns.csv"),
        (100 * LOG, "{} log return (%)", "a.csv"),
    ],
)
def test_a_header_or_a_file_name_says_which_returns_they_are(write, table, header, name):
    assert_log_returns(read_returns(write(table.rename(columns=header.format), name)))


def test_a_title_says_which_returns_they_are(write):
    assert_log_returns(read_returns(write("Daily arithmetic returns\n" + SIMPLE.to_csv())))


def test_each_column_follows_its_own_header(write):
    assert_log_returns(read_returns(write(pd.DataFrame({"A_log": LOG["A"], "B_pct": SIMPLE["B"]}))))


@pytest.mark.parametrize("returns", [LOG, SIMPLE, 100 * LOG, 100 * SIMPLE])
def test_the_prices_beside_returns_show_their_sort_and_unit(write, returns):
    path = write(pd.DataFrame({"level": PRICES["A"], "r": returns["A"]})[::-1])
    assert_log_returns(read_returns(path, columns="r"), LOG[["A"]])


def test_with_no_evidence_the_assumption_is_a_warning_until_settled(write):
    path = write(SIMPLE)
    with pytest.warns(DataWarning, match="taken as log returns.*--kind simple-returns"):
        assert_log_returns(read_returns(path), SIMPLE)
    assert_log_returns(read_returns(path, kind="simple-returns"))


@pytest.mark.parametrize("unit", [1, 100])
def test_a_return_of_minus_one_is_a_total_loss_and_shows_simple_returns(write, unit):
    returns = SIMPLE.copy()
    returns.iloc[-1, 1] = -1
    reading = load_returns(write(unit * returns))
    assert_log_returns(reading.returns["A"], LOG["A"])
    assert np.expm1(reading.returns["B"].sum()) == pytest.approx(-1, abs=2e-4)
    (warning,) = reading.warnings
    assert "'B', first on 2021-02-26, is a total loss" in warning


def test_a_simple_loss_of_more_than_everything_is_refused(write):
    with pytest.raises(InputError, match="'A' loses more than 100% on 2021-01-04"):
        read_returns(write(SIMPLE.fillna(-1.5)), kind="simple-returns", percent=False)


@pytest.mark.parametrize(
    "fields",
    [
        {"PRC": -UNADJUSTED, "RETX": SIMPLE - 0.001, "RET": SIMPLE.astype(object).fillna("B")},
        {"DlyPrc": UNADJUSTED, "DlyRet": SIMPLE.fillna(-66.0)},
        {"prc": -PRICES},
        {"price": UNADJUSTED, "return": SIMPLE},
        {"close": UNADJUSTED, "log_return": LOG},
        {"close": UNADJUSTED, "total_return": 100 * SIMPLE},
        {"close": UNADJUSTED, "Total Return": PRICES},
        {"close": UNADJUSTED, "adj_close": PRICES, "ret": UNADJUSTED.pct_change()},
        {"close": PRICES, "ret": SIMPLE.shift(-1)},
        {"Adj Close": UNADJUSTED, "TOT_RETURN_INDEX_GROSS_DVDS": PRICES},
    ],
)
def test_the_column_that_holds_splits_and_dividends_is_read(write, fields):
    assert_log_returns(read_returns(write(long_table(**fields))))


def test_prices_and_returns_may_stand_side_by_side(write):
    table = pd.concat([UNADJUSTED.add_suffix("_price"), SIMPLE.add_suffix("_return")], axis=1)
    pd.testing.assert_frame_equal(read_returns(write(table)), LOG[1:])


@pytest.mark.parametrize("option", [{"kind": "prices"}, {"columns": "PRC"}])
def test_prices_can_be_chosen_over_returns(write, option):
    path = write(long_table(PRC=PRICES, RET=SIMPLE + 0.001))
    assert_log_returns(read_returns(path, **option))


@pytest.mark.parametrize("numbers", [{"A": 10001}, {"A": 10001, "B": 10002}])
def test_a_permanent_number_holds_an_asset_together_when_its_ticker_changes(write, numbers):
    table = long_table(RET=SIMPLE[list(numbers)])
    table["PERMNO"] = table["ticker"].map(numbers)
    table.loc["2021-02-01":, "ticker"] += "X"
    assert_log_returns(read_returns(write(table)), LOG[list(numbers)])


@pytest.mark.parametrize("names", [["A", "B", "fund"], ["T-bill"]])
@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize("lowest", [5e-5, -5e-5])
def test_the_returns_of_cash_are_read_as_returns(write, names, unit, lowest):
    cash = np.linspace(lowest, 2e-4, 40)
    table = LOG.assign(fund=cash, **{"T-bill": cash})[names][1:]
    returns = read_returns(write(unit * table, "log_returns.csv"))
    np.testing.assert_allclose(returns, table)


def test_a_country_called_prc_keeps_its_losses_and_its_neighbours(write):
    assert_log_returns(read_returns(write(LOG.set_axis(["PRC", "USA"], axis=1), "log_returns.csv")))


def test_a_low_price_among_prices_is_no_cash(write):
    assert_log_returns(read_returns(write(PRICES.assign(B=PRICES["B"] / 1e6))))
