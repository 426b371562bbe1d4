"""One made-up table of prices, and the many ways to write it down."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import xlwt
from hypothesis import strategies as st


def made_up_prices(rows=40, names=("Zürich", "Gold"), start="2021-01-04", step="B"):
    shocks = np.random.default_rng(0).normal(0, 0.01, (rows, len(names)))
    index = pd.DatetimeIndex(pd.date_range(start, periods=rows, freq=step), freq=None, name="date")
    levels = np.linspace(1500, 990, len(names)) * np.exp(shocks.cumsum(axis=0))
    return pd.DataFrame(levels, index.as_unit("us"), list(names)).round(2)


def _european(text):
    return text.translate(str.maketrans(",.", ".,"))


NUMBERS = [
    "{:.2f}".format,
    "{:,.2f}".format,
    "${:,.2f}".format,
    "{:.2f} USD".format,
    "{:.5E}".format,
    lambda x: f"{x:,.2f}".replace(",", "'"),
    lambda x: _european(f"{x:.2f}"),
    lambda x: _european(f"{x:,.2f} €"),
    lambda x: _european(f"{x:,.2f}".replace(",", "\xa0")),
]
DATES = [
    *("{:%Y-%m-%d}", "{:%Y/%m/%d}", "{:%Y%m%d}", "{:%d.%m.%Y}", "{:%m/%d/%Y}", "{:%d/%m/%y}"),
    *("{:%b %d, %Y}", "{:%d-%b-%y}", "{:%A, %d %B %Y}", "{:%m/%d/%Y} 4:00 PM"),
    *("{:%Y-%m-%d} 00:00:00+09:00", "{:%Y-%m-%d}T23:30:00-0500"),
]
DATES = [form.format for form in DATES] + [lambda day: str(day.toordinal() - 693_594)]

TEXT_FORMS = st.fixed_dictionaries(
    {
        "number": st.sampled_from(NUMBERS),
        "date": st.sampled_from(DATES),
        "missing": st.sampled_from(["", ".", "N/A", "null", "#N/A", "-", "NaN"]),
        "separator": st.sampled_from(",;\t|"),
        "padding": st.sampled_from(["", " "]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "title": st.sampled_from([[], [["Closing prices, 2021"], []], [["As of", "2021-03-01"]]]),
        "footer": st.sampled_from([[], [[], ['Source: "made up"; (c) 2021, nobody']]]),
        "shape": st.sampled_from(["wide", "long", "bars"]),
        "newest_first": st.booleans(),
        "quote_all": st.booleans(),
        "blank_row": st.booleans(),
        "trailing_separator": st.booleans(),
    }
)


def as_text(prices, form):
    def cell(x):
        return form["missing"] if np.isnan(x) else form["number"](x)

    def field(text):
        if form["quote_all"] or form["separator"] in text or '"' in text:
            return '"' + text.replace('"', '""') + '"'
        return text

    names = list(prices.columns)
    days = [(form["date"](day), row) for day, row in zip(prices.index, prices.values, strict=True)]
    days = days[::-1] if form["newest_first"] else days
    if form["shape"] == "wide":
        header = [["Date", *names]]
        rows = [[day, *map(cell, row)] for day, row in days]
    elif form["shape"] == "long":
        header = [["Ticker", "Date", "Close"]]
        rows = [[name, day, cell(row[j])] for day, row in days for j, name in enumerate(names)]
    else:
        fields = [field for field in ("Volume", "Close") for _ in names]
        header = [["Price", *fields], ["Ticker", *names, *names], ["Date"] + [""] * len(fields)]
        rows = [[day, *["70"] * len(names), *map(cell, row)] for day, row in days]
    if form["blank_row"]:
        rows.insert(5, [])
    end = form["separator"] * form["trailing_separator"] + form["line_end"]
    joint = form["separator"] + form["padding"]
    lines = [*form["title"], *header, *rows, *form["footer"]]
    return "".join(joint.join(map(field, line)) + end for line in lines).encode(form["encoding"])


def as_xlsx(prices):
    out = io.BytesIO()
    prices.to_excel(out, startrow=2, startcol=1)
    return out.getvalue()


def as_xls(prices):
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet, as_date = book.add_sheet("Prices"), xlwt.easyxf(num_format_str="DD/MM/YY")
    for j, name in enumerate(["Date", *prices.columns]):
        sheet.write(0, j, name)
    for i, (day, row) in enumerate(prices.iterrows(), 1):
        sheet.write(i, 0, day.to_pydatetime(), as_date)
        for j, value in enumerate(row, 1):
            sheet.write(i, j, None if np.isnan(value) else value)
    book.save(out)
    return out.getvalue()


def as_parquet(prices):
    return prices.tz_localize("Asia/Tokyo").to_parquet()


def as_gzip(prices):
    return gzip.compress(prices.to_csv().encode(), mtime=0)


def as_zip(prices):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", prices.to_csv())
    return out.getvalue()


BINARY_FORMS = [as_xlsx, as_xls, as_parquet, as_gzip, as_zip]
