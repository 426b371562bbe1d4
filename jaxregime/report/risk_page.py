"""The daily risk report as a folder: a page, its tables, and the fit."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from jaxregime.data.remarks import when
from jaxregime.report.charts import chart
from jaxregime.report.files import write_page, write_tables, write_workbook
from jaxregime.report.page import Exhibit, Finding, Page, Run, plotted, tabled
from jaxregime.report.plots import history, league, risk, style
from jaxregime.report.risk_report import RiskReport

_MOST_ROWS = 100


def export_risk(report: RiskReport, folder: Path, run: Run) -> None:
    found = report.risk
    found.result.save(folder / "fit.npz")
    parts = found.contributions.rename(columns="contribution_{:g}".format)
    tables = {
        "measures": (found.measures, "Value at risk and expected shortfall, by horizon and level"),
        "positions": (
            pd.concat([found.holdings, parts], axis=1).rename_axis("asset"),
            "The money in each, and its part of the expected shortfall",
        ),
        "stress": (found.stress, "The loss in each case"),
    }
    if report.with_record and (past := found.league) is not None:
        at_risk = {f"{model} VaR": x[min(past.levels)] for model, x in past.value_at_risk.items()}
        by_date = pd.DataFrame({"return": past.returns, **at_risk}).rename_axis("date")
        tables["track_record"] = found.track_record, "Each model's breaches and scores"
        tables["forecasts"] = by_date, "Past forecasts, as shares of the gross exposure"
    write_workbook({name: table for name, (table, _) in tables.items()}, folder / "risk.xlsx")
    others = {"risk.xlsx": "The same tables, as sheets", "fit.npz": "The fit, with its returns"}
    page = Page(
        f"Risk on {when(found.as_of)}",
        f"{report.book} The model is {found.result.estimator.name}.",
        list(_findings(report)),
        list(_exhibits(report)),
        write_tables(tables, folder) | others,
        'risk = jr.assess_risk(jr.load("fit.npz"), "positions.csv")\nprint(risk.summary())',
    )
    write_page(page, run, folder)


def _findings(report: RiskReport) -> Iterator[Finding]:
    found = report.risk
    yield Finding("At risk", report.headline, [report.shortfall, *found._question.book.notes])
    if said := report.since():
        topic = f"Since {report.changes['since']}" if report.changes else "This run"
        yield Finding(topic, said[0], said[1:], said[0].startswith("BREACH"))
    if report.with_record:
        first, *rest = found.verdict.split(". ", 1)
        yield Finding("Track record", first.rstrip(".") + ".", rest, found._record[2])
    if said := report.markets():
        yield Finding("Markets", said[0], said[1:])


def _exhibits(report: RiskReport) -> Iterator[Exhibit]:
    found = report.risk
    yield tabled(report.answer()._replace(title="Money at risk", text=""))
    if trade := report.trade():
        yield tabled(trade)
    if len(found.holdings):
        height = style.rows_height(min(len(found.holdings), risk.MOST_BARS))
        text = "Each position's mean loss in the book's worst cases. A hedge's is negative."
        yield plotted(chart(partial(risk.contributions, found), height, half=True), text)
        yield tabled(report.sources(_MOST_ROWS), half=True)
    text = (
        "Today's positions in each case. In the file's worst stretches, an asset that had not "
        "listed yet moves by its beta to the others."
    )
    yield tabled(report.stresses()._replace(text=text))
    if report.with_record and (past := found.league) is not None:
        yield tabled(report.record())
        text = "With today's weights. Each forecast used only earlier returns."
        yield plotted(chart(partial(league.breaches, past), 3.2), text)
        text = "The FZ0 loss judges the value at risk and the expected shortfall together."
        yield plotted(chart(partial(league.score_difference, past), 2.6), text)
    if len(found.belief) > 1:
        text = "With hindsight: each date's shading uses later returns too."
        yield plotted(chart(partial(history.regimes, found.result), 3.4), text)
