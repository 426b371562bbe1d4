"""Titles, headers, shapes, workbooks and several files."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxregime.data import limits
from jaxregime.data.read import load_returns, read_returns, read_table
from jaxregime.errors import DataWarning, InputError
from tests.data.forms import made_up_prices

ONE, TWO = "2024-01-02,1.5,2.5\n", "2024-01-03,3.5,4.5\n"


@pytest.mark.parametrize(
    "text",
    [
        f"2023-12-31\nCurrency:,USD,USD\ndate,A,B\n{ONE}{TWO}Average,2.5,3.5\n",
        f"date,A,B\n,USD,EUR\n{ONE}{TWO}",
        f"date,A,B\n# checked\n{ONE}# 1,2,3\n,,\nsee note\n{TWO}",
        f"date,A,B\n{ONE}Page 2\ndate,A,B\n{TWO}",
        f"date,A,B\n{ONE}{TWO}{ONE}",
        f'"A title\nin two lines"\ndate,A,B\n{ONE}{TWO}',
        f"A,B\n{ONE}{TWO}",
        f"sep=,\ndate,A,B\n{ONE}{TWO}\nAnnual\n,A,B\n2024,9.5,9.5\n",
        f",date,A,B\n0,{ONE}1,{TWO}2,2024-01-03,,\n",
        "Year,Month,Day,A,B\n2024,1,2,1.5,2.5\n2024,1,3,3.5,4.5\n",
        "date,year,A,B\n2024-01-02,2024,1.5,2.5\n2024-01-03,2024,3.5,4.5\n",
        f"Code,A,B\nCURRENCY,U$,E\n{ONE}{TWO}",
        "A,B,note,date\n1.5,2.5,ok,2024-01-02\n3.5,4.5,late,2024-01-03\n",
        "date        A    B\n----------  ---  ---\n2024-01-02  1.5  2.5\n2024-01-03  3.5  4.5\n",
        "date,name,px\n2024-01-02,A,1.5\n2024-01-03,A,3.5\n2024-01-02,B,2.5\n2024-01-03,B,4.5\n",
    ],
)
def test_the_table_is_found_among_whatever_surrounds_it(write, text):
    table = read_table(write(text))
    assert table.to_dict("list") == {"A": [1.5, 3.5], "B": [2.5, 4.5]}
    assert list(table.index.day) == [2, 3]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (ONE + TWO, ["column 2", "column 3"]),
        (f"My prices\n{ONE}{TWO}", ["column 2", "column 3"]),
        (f"date,7203,6758\n{ONE}{TWO}", ["7203", "6758"]),
        (f",Close,\ndate,A,B\n{ONE}{TWO}", ["A", "B"]),
        (f",A,B\ndate,Close,Close\n{ONE}{TWO}", ["A/Close", "B/Close"]),
        (f"date,<b>[red]x,=1+1\n{ONE}{TWO}", ["<b>[red]x", "=1+1"]),
    ],
)
def test_columns_are_named_by_the_header_as_it_stands(write, text, names):
    assert list(read_table(write(text))) == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("A,B\n1.5,2.5\n1.6,2.4\n", "No column of dates"),
        ("Date,Open,High,Low,Close\n", "a header, but no rows"),
        ("Datum;DAX 40\n\n", "a header, but no rows"),
        ("Price,Close\nTicker,SPY\nDate,\n", "a header, but no rows"),
        ("Security,A\nStart Date,01/04/2021\n\nDate,PX_LAST\n", "a header, but no rows"),
        ("<html><body>Too many requests", "web page"),
        (f"date,A,A\n{ONE}{TWO}", "More than one column is named 'A'"),
        (f"date,A,B\n{ONE}2024-01-02,1.5,9\n", "2.5 on line 2 and 9 on line 3"),
        (f"date,A,B\n{ONE}2024-01-03,1,234.5,4.5\n{TWO}", "Line 3 has more fields"),
        (f'date,A,B\n{ONE}"note\n{TWO}{TWO}', "Line 3 opens a quotation mark"),
        (f'date,A,B\n{ONE}2024-01-04,1.5,"2.5\n{TWO}', "Line 3 opens a quotation mark"),
        (f"date,A,B\n2024-01-0x,1.5,2.5\n{TWO}", "Line 2 has numbers"),
        (f'"two\nlines"\ndate,A,B\n{ONE}2024-01-03,1.5,x\n', "'x' in column 'B' on line 5"),
        ("date,A,B\n2024-01-02,1.5,2.5 pts\n", "'2.5 pts' in column 'B'"),
        ("date,A,paid date,B\n2024-01-02,1.5,2024-01-03,2.5\n", "both hold dates"),
        ("date A B\n2024-01-02 1.5 2.5\n2024-01-03     4.5\n", "Line 3 has fewer fields"),
    ],
)
def test_what_cannot_be_read_safely_is_refused_with_the_file_and_cause(write, text, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read_table(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"date,A,B\n{ONE}2024-01-03,3.", "last line, 3, has too few fields"),
        (f"date,A,B\n{ONE}2004-01-03,3,4\n{TWO}", "out of order"),
        (f"date,A,B\n{ONE}{TWO}\nEqual weights\ndate,A,B\n2024-01-02,7,8\n", "first table only"),
    ],
)
def test_doubtful_layouts_are_read_with_a_warning(write, text, message):
    with pytest.warns(DataWarning, match=message):
        assert read_table(write(text)).loc["2024-01-02", "A"] == 1.5


@pytest.mark.parametrize(
    ("header", "used"),
    [
        ("Open,High,Low,Close,Adj Close,Volume", {"Adj Close": 4}),
        ("Volume,Last,High,Low,Trades", {"Last": 1}),
        ("A.Open,A.Close,A.Volume,B.Close,B.Adjusted", {"A": 1, "B": 4}),
        ("AAPL,LOW,OPEN,Volume", {"AAPL": 0, "LOW": 1, "OPEN": 2}),
        ("Gold price,High Yield,Min Vol", {"Gold price": 0, "High Yield": 1, "Min Vol": 2}),
    ],
)
def test_each_asset_is_read_from_its_best_closing_price(write, header, used):
    prices = made_up_prices(names=header.split(","))
    expected = np.log(prices).diff().iloc[1:, list(used.values())].set_axis(list(used), axis=1)
    pd.testing.assert_frame_equal(read_returns(write(prices)), expected)


def test_bars_without_a_known_close_are_refused_until_a_column_is_chosen(write):
    path = write(made_up_prices(names=["Open", "High", "Low", "Fin"]))
    with pytest.raises(InputError, match="known as a closing price"):
        read_returns(path)
    assert list(read_returns(path, columns="fin")) == ["Fin"]


def test_bars_under_unknown_names_are_warned_of(write):
    bars = made_up_prices(names="w").eval("x = w + 9").eval("y = w - 9").eval("z = w + 1")
    with pytest.warns(DataWarning, match="open, high, low and close of one asset"):
        read_returns(write(bars))


def test_columns_are_chosen_by_asset_field_or_full_name(write):
    names = pd.MultiIndex.from_product([["Open", "Close"], ["A", "B"]])
    prices = made_up_prices(names="wxyz").set_axis(names, axis=1)
    path, returns = write(prices), np.log(prices).diff().iloc[1:]
    np.testing.assert_array_equal(read_returns(path, columns="B,A"), returns["Close"][["B", "A"]])
    np.testing.assert_array_equal(read_returns(path, columns=["Open"]), returns["Open"])
    assert list(read_returns(path, columns=["Open/A", "Close/A"])) == ["Open/A", "Close/A"]
    with pytest.raises(InputError, match=r"named 'C'. Choose from 'Open/A'"):
        read_returns(path, columns=["C"])


def test_a_bad_cell_in_a_column_left_out_does_no_harm(write):
    prices = made_up_prices(names=["Close", "Volume"]).astype(object)
    prices.iloc[3, 1] = "lots"
    assert list(read_returns(write(prices))) == ["Close"]


def test_a_long_table_may_have_numbers_for_tickers(write):
    prices = made_up_prices(names=["10001", "10002"])
    long = prices.melt(ignore_index=False, var_name="PERMNO", value_name="PRC")
    pd.testing.assert_frame_equal(read_table(write(long)), prices)


def test_a_ticker_is_one_asset_whatever_blanks_it_is_written_with(write):
    text = "date,ticker,px\n2024-01-02,S P,1.5\n2024-01-03, S\xa0P,2.5\n"
    assert read_table(write(text)).to_dict("list") == {"S P": [1.5, 2.5]}


def test_a_bad_date_far_down_a_long_file_is_found(write):
    lines = made_up_prices(400).to_csv().splitlines()
    lines[350] = "x" + lines[350][1:]
    with pytest.raises(InputError, match="Line 351 has numbers"):
        read_table(write("\n".join(lines)))


def test_files_of_one_asset_each_are_joined_by_date_and_named_after_the_files(write):
    prices = made_up_prices(names=["a", "b"])
    prices.iloc[5, 1] = np.nan
    paths = [write(prices[name].dropna().rename("Close"), f"{name}.csv") for name in prices]
    expected = np.log(prices).ffill().diff().where(prices.notna()).iloc[1:]
    pd.testing.assert_frame_equal(read_returns(paths), expected)


def test_files_that_share_a_column_continue_it_and_must_agree(write):
    prices = made_up_prices()
    early = write(prices[:25], "early.csv")
    pd.testing.assert_frame_equal(read_table([early, write(prices[20:])]), prices)
    with pytest.raises(InputError, match=r"on 2021-02-01, but .* in .*early.csv"):
        read_table([early, write(prices[20:] + 1)])


def test_a_workbook_is_read_from_its_first_sheet_with_dates_or_the_one_named(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["About these data"])
    for name, cells in {"One": [1.234, "1.234,5", "2,5"], "Two": [7, 8, 9]}.items():
        sheet = book.create_sheet(name)
        for row in [("Date", "A"), *zip([45293, 45294, 45295], cells, strict=True)]:
            sheet.append(row)
    book.save(path)
    table = read_table(path)
    assert table["A"].tolist() == [1.234, 1234.5, 2.5]
    assert any("sheet 'One'" in note for note in table.attrs["notes"])
    assert read_table(path, sheet="Two")["A"].tolist() == [7, 8, 9]
    with pytest.raises(InputError, match="no sheet 'Three'"):
        read_table(path, sheet="Three")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Индекс Мосбиржи", "cp1251"), ("日経平均株価の終値", "cp932")]
)
def test_code_pages_of_other_scripts_are_recognised(write, name, encoding):
    assert list(read_table(write(f"date,{name},B\n{ONE}".encode(encoding)))) == [name, "B"]


def test_encoding_separator_and_date_column_can_be_given(write):
    path = write("date~paid~Łódź\n2024-01-02~2024-02-05~1.5\n".encode("cp1250"))
    table = read_table(path, encoding="cp1250", separator="~", date_column="paid")
    assert table.to_dict() == {"Łódź": {pd.Timestamp("2024-02-05"): 1.5}}


def test_a_separate_column_of_times_joins_the_dates(write):
    table = read_table(write("Date,Time,A\n2024-01-02,09:30,1.5\n2024-01-02,10:30,2.5\n"))
    assert list(table.index.hour) == [9, 10]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_past_the_size_limit_is_refused_even_if_compressed(write, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="more than the limit"):
        read_table(write(pack(ONE.encode() * 100)))


def test_a_long_table_too_sparse_to_spread_out_is_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 200)
    rows = "".join(f"2024-01-{day:02},T{day},1.5\n" for day in range(1, 21))
    with pytest.raises(InputError, match="20 rows and 20 columns"):
        read_table(write("date,ticker,price\n" + rows))


def test_more_assets_than_the_limit_are_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ASSETS", 1)
    with pytest.raises(InputError, match="2 assets; the limit is 1"):
        load_returns(write(made_up_prices()))


@pytest.mark.parametrize(
    "bad",
    [
        {"frequency": "W"},
        {"kind": "levels"},
        {"decimal": ";"},
        {"encoding": "x"},
        {"separator": ""},
        {"timezone": "Mars/Olympus"},
        {"day_shift": 2},
        {"max_gap": 0},
    ],
)
def test_impossible_arguments_are_refused_by_name(write, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        load_returns(write(made_up_prices()), **bad)


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
