"""Results in plain words and small tables, for a terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from jaxregime.errors import InputError
from jaxregime.report.wording import Columns, Section, formatted, p_value
from jaxregime.results.summary import printable

if TYPE_CHECKING:
    from jaxregime.report.analysis import Analysis
    from jaxregime.report.risk_report import RiskReport

_POSITIONS_SHOWN = 5


def show_risk(report: "RiskReport") -> None:
    _show(report.answer())
    if said := report.since():
        show_section(
            f"Since {report.changes['since']}" if report.changes else "Fit", " ".join(said)
        )
    record = report.record() if report.with_record else None
    for section in filter(None, (record, report.trade())):
        _show(section)
    if len(report.risk.holdings) > 1:
        _show(report.sources(_POSITIONS_SHOWN))
    _show(report.stresses())
    if said := report.markets():
        show_section("Markets", " ".join(said))
    show_section("Notes", " ".join(report.brief_notes()))


def show_analysis(analysis: "Analysis") -> None:
    from jaxregime.report import sections

    fit = analysis.fit
    show_section("Data", " ".join(analysis.notes))
    _show(sections.regimes(analysis))
    if len(fit.belief) > 1:
        show_section("Now", sections.belief(analysis))
    if analysis.has_jumps:
        _show(sections.jumps(analysis))
    _show(sections.weights(analysis))
    try:
        _show(sections.risk(analysis))
    except InputError as error:
        show_section("Risk", f"{error} `jaxregime risk` is the command for risk figures.")


def show_comparison(table: pd.DataFrame, pairs: pd.DataFrame, notes: Sequence[str]) -> None:
    show_section("Data", " ".join(notes))
    columns: dict[str, tuple] = {
        "n_params": ("parameters", "{:,}".format),
        "log_likelihood": ("log-likelihood", "{:,.1f}".format),
        "aic": ("AIC", "{:,.1f}".format),
        "bic": ("BIC", "{:,.1f}".format),
    }
    text = f"Best by AIC: {table['aic'].idxmin()}. Best by BIC: {table['bic'].idxmin()}."
    if "held_out_log_score" in table:
        columns["held_out_log_score"] = ("held out", "{:.3f}".format)
        text += f" Best by held-out log score per period: {table['held_out_log_score'].idxmax()}."
    failed = table.index[~table["converged"].to_numpy()]
    text += "".join(f" {name} DID NOT CONVERGE." for name in failed)
    show_section("Models", text, table, columns)
    tests: Columns = {
        "against": ("against", str),
        "test": ("test", str),
        "p_value": ("p-value", p_value),
    }
    text = "A small p-value favours the model on the left. Each is an upper bound:"
    show_section("Tests", text, pairs.set_index("model"), tests)


def show_section(
    title: str, text: str, table: pd.DataFrame | None = None, columns: Columns | None = None
) -> None:
    """Every string is shown as it is, so a user's names are never read as markup."""
    console = Console()
    console.print()
    console.print(Text(title, "bold"))
    if text:
        _say(text)
    if table is None or columns is None or table.empty:
        return
    shown = formatted(table, columns)
    grid = Table("", box=None, pad_edge=False, header_style="dim")
    grid.columns[0].overflow = "fold"
    for heading in shown.columns:
        grid.add_column(Text(heading), justify="right", overflow="fold")
    for row in shown.itertuples():
        grid.add_row(*map(Text, row))
    console.print(Padding.indent(grid, 2))


def _show(section: Section) -> None:
    show_section(section.title, section.text, section.table, section.columns)
    if section.footnote:
        _say(section.footnote)


def _say(text: str) -> None:
    console = Console()
    for line in Text(printable(text)).wrap(console, min(console.width, 100) - 2):
        console.print(Text("  " + line.plain.rstrip()))
