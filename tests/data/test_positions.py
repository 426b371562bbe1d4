import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxregime.data.book import make_book
from jaxregime.data.positions import parse_positions
from jaxregime.errors import InputError
from tests.data.forms import made_up_prices

PRICES = made_up_prices(names=("AAPL", "BRK-B"))
RETURNS = PRICES.pct_change().iloc[1:]
EXPORTS = {
    "bare": "AAPL,12000.5\nBRK-B,-4000\ncash,500",
    "preamble, footer and accountants' signs": (
        '"Positions for account 123 as of 01/05/2024"\n\n'
        '"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)"\n'
        '"AAPL","APPLE INC","60","$200.01","$12,000.50"\n'
        '"BRK/B","BERKSHIRE","-10","$400.00","($4,000.00)"\n'
        '"Cash & Cash Investments","--","--","--","$500.00"\n'
        '"Account Total","--","--","--","$8,500.50"\n\n"Prices may be delayed."'
    ),
    "lots and sides": (
        "Ticker,Side,Market Value\nAAPL,Long,12000\nAAPL,Long,0.5\nBRK.B,Short,4000\nUSD,Long,500"
    ),
    "European": "Name;Anzahl;Kurswert\nAAPL;60;12.000,50\nBRK-B;-10;-4.000,00\nEUR;;500,00",
}


@pytest.mark.parametrize("name", EXPORTS)
def test_a_brokers_export_gives_its_book(name, tmp_path):
    (tmp_path / "book.csv").write_text(EXPORTS[name])
    book = make_book(tmp_path / "book.csv", RETURNS)
    assert (book.money.tolist(), book.cash) == ([12000.5, -4000], 500)


def test_a_workbook_of_quantities_is_priced_at_the_last_close(tmp_path):
    table = pd.DataFrame({"Symbol": ["BRK-B", "AAPL"], "Shares": [-10, 60]})
    table.to_excel(tmp_path / "book.xlsx", index=False, startrow=2)
    book = make_book(tmp_path / "book.xlsx", RETURNS, prices=PRICES)
    assert book.money.tolist() == pytest.approx(PRICES.iloc[-1] * [60, -10])
    with pytest.raises(InputError, match="need prices"):
        make_book(tmp_path / "book.xlsx", RETURNS)


@pytest.mark.parametrize("heading", ["", "Symbol,Value\n"])
def test_an_asset_that_is_named_like_a_total_is_kept(heading, tmp_path):
    (tmp_path / "book.csv").write_text(heading + "SUM,100\nAAPL,200\nTotal,300")
    book = make_book(tmp_path / "book.csv", RETURNS.set_axis(["AAPL", "SUM"], axis=1))
    assert book.money.tolist() == [200, 100]


def test_weights_in_percent_leave_the_rest_in_cash(tmp_path):
    (tmp_path / "book.csv").write_text("Asset,Weight (%)\nAAPL,60\nBRK-B,30")
    book = make_book(tmp_path / "book.csv", RETURNS, value=1000)
    assert [*book.money, book.cash] == pytest.approx([600, 300, 100])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Symbol,Value\nAAPL,100\n,200\nBRK-B,x1", "x1|no"),
        ("Symbol,Quantity,Value\nAAPL,3,\nBRK-B,2,100", "Line 2 has no 'Value'"),
        ("Symbol,Currency,Value\nAAPL,USD,1\nBRK-B,EUR,2", "cannot be added up"),
        ("Date,Open,Close\n2024-01-01,1,2", "No table of holdings"),
    ],
)
def test_a_doubtful_export_is_refused(text, words, tmp_path):
    (tmp_path / "book.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        make_book(tmp_path / "book.csv", RETURNS)


@given(
    st.dictionaries(
        st.sampled_from(["A", "S&P 500", "EUR=X", "7203.T", "^GSPC", "600"]),
        st.integers(-(10**9), 10**9),
        min_size=1,
    ),
    st.sampled_from(["{}={}", "{} = {:,}", "{}={:.2f}", "{}={:+.9e}"]),
    st.sampled_from([", ", ";"]),
)
def test_typed_positions_come_back(book, form, joint):
    text = joint.join(form.format(*lot) for lot in book.items())
    assert dict(parse_positions(text).lots) == book


@pytest.mark.parametrize("text", ["A=", "A=1,B", "A=ten", "A=60%,B=100", "A=1e999"])
def test_typed_nonsense_is_refused(text):
    with pytest.raises(InputError):
        parse_positions(text)
