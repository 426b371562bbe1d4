"""What workbooks and Parquet files hold beside their numbers."""

import io
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from jaxregime.data.read import read_table
from jaxregime.errors import InputError
from tests.data.forms import as_xlsx, made_up_prices

PRICES = made_up_prices(8, names="AB")


def edited(workbook, edits):
    """The workbook with patterns in its XML replaced."""
    source, out = zipfile.ZipFile(io.BytesIO(workbook)), io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name in source.namelist():
            text = source.read(name).decode()
            for old, new in edits.items():
                text = re.sub(old, new, text)
            archive.writestr(name, text)
    return out.getvalue()


def with_formulas(cells):
    """A sheet with formulas in these cells, and a hidden one of plain numbers."""
    book, out = openpyxl.Workbook(), io.BytesIO()
    for sheet in (book.active, book.create_sheet("Old")):
        for row in [("date", *PRICES), *PRICES.itertuples()]:
            sheet.append(row)
    book["Old"].sheet_state = "hidden"
    for row in book.active[cells]:
        for cell in row:
            cell.value = "=1+1"
    book.save(out)
    return out.getvalue()


@pytest.mark.parametrize("cells", ["B9:B9", "C2:C9", "A2:A9", "A9:C9", "B2:C9", "A2:C9", "B1:B1"])
def test_formulas_with_no_stored_value_are_refused_wherever_they_are_needed(write, cells):
    with pytest.raises(InputError, match=f"no stored value, from cell {cells[:2]}"):
        read_table(write(with_formulas(cells)))


def test_formulas_that_all_store_zero_were_never_calculated(write):
    with pytest.raises(InputError, match="8 formulas with no stored value"):
        read_table(write(edited(with_formulas("C2:C9"), {"</f><v ?(/>|></v>)": "</f><v>0</v>"})))


def test_formulas_do_no_harm_if_calculated_or_not_needed(write):
    book = with_formulas("C9:C9")
    pd.testing.assert_frame_equal(read_table(write(book), columns="A"), PRICES[["A"]])
    pd.testing.assert_frame_equal(read_table(write(with_formulas("B11:C11"))), PRICES)
    assert read_table(write(edited(book, {"</f><v ?(/>|></v>)": "</f><v>2</v>"}))).iloc[-1, 1] == 2
    assert read_table(write(edited(book, {"><f>": ' t="str"><f>'})))["B"].count() == 7


def test_a_strict_workbook_is_read(write):
    usual = r"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
    edits = {
        usual: r"http://purl.oclc.org/ooxml/\1/",
        "<workbook ": '<workbook conformance="strict" ',
    }
    pd.testing.assert_frame_equal(read_table(write(edited(as_xlsx(PRICES), edits))), PRICES)


def test_serial_dates_in_an_old_mac_workbook_count_from_1904(write):
    book, out = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = True
    sheet = book.add_sheet("Prices")
    for i, row in enumerate([("date", "A"), (42738, 1.5), (42739, 2.5)]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(out)
    assert read_table(write(out.getvalue())).index.equals(PRICES.index[:2])


@pytest.mark.parametrize(
    ("step", "convert"),
    [
        ("W-FRI", lambda dates: dates.to_period("W-FRI")),
        ("QE-NOV", lambda dates: dates.to_period("Q-NOV")),
        ("h", lambda dates: dates.to_period("h")),
        ("B", lambda dates: dates.strftime("%Y%m%d").astype(int).rename(None)),
        ("ME", lambda dates: dates.strftime("%Y%m").astype(int).rename(None)),
    ],
)
def test_a_parquet_index_of_periods_or_numbers_gives_its_dates(write, step, convert):
    prices = made_up_prices(5, step=step)
    table = read_table(write(prices.set_axis(convert(prices.index)).to_parquet()))
    pd.testing.assert_frame_equal(table, prices)


def test_the_row_numbers_of_a_filtered_parquet_table_are_no_column(write):
    path = write(PRICES.reset_index().iloc[[0, 1, 5]].to_parquet())
    pd.testing.assert_frame_equal(read_table(path), PRICES.iloc[[0, 1, 5]])
