"""The layouts of terminals, central banks and exchanges."""

import numpy as np
import pandas as pd
import pytest

from jaxregime.data.read import read_returns, read_table
from jaxregime.errors import DataWarning
from tests.data.forms import made_up_prices

PRICES = made_up_prices(20, names=["AAA", "BBB"])
RETURNS = np.log(PRICES).diff().iloc[1:]


def lines(row):
    return "".join(
        row.format(date=f"{date:%Y-%m-%d}", a=a, b=b, x=round(a * (1 + i % 3), 1)) + "\n"
        for i, (date, a, b) in enumerate(PRICES.itertuples())
    )


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (",AAA,BBB\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST", "{date},{a},{b}"),
        (",AAA,BBB\n,Last Price,Mid Price\nDates,PX_LAST,PX_MID", "{date},{a},{b}"),
        (",AAA,,BBB,\nDate,PX_BID,PX_LAST,PX_BID,PX_LAST", "{date},{x},{a},{x},{b}"),
        ("AAA,,,BBB,\nDate,Close,Volume,Close,Volume", "{date},{a},{x},{b},{x}"),
        (
            "Start Date,1/4/2021\nEnd Date,\n\n,AAA,,,,BBB,,,\n,a,Last Price,b,c,a,Last Price,b,c\n"
            "Dates,PE_RATIO,PX_LAST,EQY_SH_OUT,BEST_EPS,PE_RATIO,PX_LAST,EQY_SH_OUT,BEST_EPS",
            "{date},{x},{a},{x},{x},{x},{b},{x},{x}",
        ),
        (
            "Ticker,AAA,BBB\nCurrency,USD,GBP\nPeriod,D,W\nEnd,2021-02-01,2021-02-02\n"
            "Date,PX_LAST,PX_LAST",
            "{date},{a},{b}",
        ),
        (",AAA,BBB\n\nDate,Close,Close", "{date},{a},{b}"),
        ("Date,AAA - PX_LAST,AAA - PX_HIGH,BBB - PX_LAST,BBB - PX_LOW", "{date},{a},{x},{b},{x}"),
        (
            ",AAA,AAA_FLAGS,BBB,BBB_FLAGS\n,A rate,,Another,\nDecimals,4,,4,\ncategory,X,,X,\n"
            "Time format code,P1D,,P1D,\nlast update,2021-06-14 15:56:50,,2021-06-15 15:56:50,",
            "{date},{a},,{b},",
        ),
        ("Series code,AAA,BBB\nUnit,Yen,Euro\nStart,1998/01/05,1999/01/04", "{date},{a},{b}"),
        ("Rates\n,AAA,BBB\nCollection:,Mean,End\nPeriod\\Unit:,[USD],[JPY]", "{date},{a},{b}"),
        ("Description,x,y\nMultiplier:,1,1\nTime Period,AAA,BBB", "{date},{a},{b}"),
        (",AAA,BBB\nUnit,USD,USD\nStatus,Final,Estimate", "{date},{a},{b}"),
        (",AAA,,BBB,\nTime,Trade Close,Trade Volume,Trade Close,X", "{date},{a},{x},{b},{x}"),
        ("Currency,AAA,BBB", "{date},{a},{b}"),
    ],
)
def test_assets_are_named_and_read_whatever_stands_between_name_and_data(write, head, row):
    returns = read_returns(write(f"{head}\n{lines(row)}"))
    pd.testing.assert_frame_equal(returns, RETURNS)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Date,PX_LAST,PE_RATIO,PX_ASK", "{date},{a},{x},{b}"),
        ("KEY,TIME_PERIOD,OBS_VALUE,DECIMALS", "EXR.D,{date},{a},4"),
        ("open_time,close,close_time,volume", "{date} 00:00:00,{a},{date} 23:59:59.999,{x}"),
    ],
)
def test_the_other_fields_of_one_security_are_no_assets(write, head, row):
    path = write(f"{head}\n{lines(row)}")
    np.testing.assert_array_equal(read_returns(path), RETURNS[["AAA"]])


@pytest.mark.parametrize(
    ("head", "block"),
    [
        ("Date,AAA,Date,BBB", "{date},{x}"),
        ("Date,AAA,Date.1,BBB", "{date},{x}"),
        ("date_aaa,AAA,date_bbb,BBB", "{date},{x}"),
        ("AAA date,AAA,BBB date,BBB", "{date},{x}"),
        ("AAA,Date,BBB,Date", "{x},{date}"),
        ("AAA,,BBB,", "{date},{x}"),
        (",AAA,,,BBB,\n,Last Price,,,Last Price,\nDate,PX_LAST,,Date,PX_LAST,", "{date},{x},"),
        ("AAA,,,BBB,,\nDate,Volume,Close,Date,Volume,Close", "{date},7,{x}"),
        ("Security,AAA,,Security,BBB,\nPeriod,D,,Period,D,\n\nDate,P,,Date,P,", "{date},{x},"),
        ("Ticker,Date,Close,Ticker,Date,Close", "{name},{date},{x}"),
        ("Date,AAA,Date,BBB", "{serial},{x}"),
    ],
)
@pytest.mark.parametrize("short", ["AAA", "BBB"])
def test_series_side_by_side_keep_their_own_dates(write, head, block, short):
    prices = PRICES.copy()
    prices.loc[prices.index[[3, *range(9, 20)]], short] = np.nan
    blocks = [
        [
            block.format(date=f"{date:%Y-%m-%d}", serial=date.toordinal() - 693_594, x=x, name=name)
            for date, x in column.dropna().items()
        ]
        + ["," * block.count(",")] * column.isna().sum()
        for name, column in prices.items()
    ]
    returns = read_returns(write("\n".join([head, *map(",".join, zip(*blocks, strict=True))])))
    expected = np.log(prices).ffill().diff().where(prices.notna()).iloc[1:]
    pd.testing.assert_frame_equal(returns, expected)


def test_a_ticker_with_no_data_is_left_out_with_a_warning(write):
    head = "XXX,,AAA,,BBB,\nDate,PX_LAST,Date,PX_LAST,Date,PX_LAST\n"
    with pytest.warns(DataWarning, match="columns 1 to 2, which have no data"):
        returns = read_returns(write(head + lines("#N/A,,{date},{a},{date},{b}")))
    pd.testing.assert_frame_equal(returns, RETURNS)


@pytest.mark.parametrize("order", ["ohlcv", "lhocv", "ochlv", "ohlc", "chlo"])
@pytest.mark.parametrize("step", [1, -1])
def test_the_close_is_found_among_candles_with_no_header(write, order, step):
    bars = pd.DataFrame({"c": PRICES["AAA"], "o": PRICES["AAA"].shift().bfill() + 0.1})
    bars = bars.assign(h=bars.max(axis=1) + 3, l=bars.min(axis=1) - 3, v=PRICES["BBB"])
    bars.index = bars.index.as_unit("s").astype("int64")
    path = write(bars[list(order)][::step].to_csv(header=False))
    np.testing.assert_array_equal(read_returns(path), RETURNS[["AAA"]])
    assert read_table(path, columns="column 2").iloc[0, 0] == bars[order[0]].iloc[0]


def test_five_assets_with_no_header_are_no_candles(write):
    path = write(made_up_prices(names="abcde").to_csv(header=False))
    assert read_returns(path).shape[1] == 5
