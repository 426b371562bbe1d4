"""A result as a folder: its page, its tables and its saved file."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxregime.report import analysis_page
from jaxregime.report.analysis import Analysis
from jaxregime.report.evidence import Evidence
from jaxregime.report.files import write_page, write_tables
from jaxregime.report.page import Page, Run

if TYPE_CHECKING:
    from jaxregime.backtesting.result import Backtest


def export_analysis(
    analysis: Analysis,
    folder: Path,
    *,
    warnings: Sequence[str] = (),
    command: str = "",
    files: Sequence[str] = (),
) -> None:
    fit, names = analysis.fit, analysis.regimes.index
    by_date = [
        fit.filtered.set_axis("filtered " + names, axis=1),
        fit.smoothed.set_axis("smoothed " + names, axis=1),
        fit.jump_probability,
    ]
    # The slow work is saved before the page is drawn.
    fit.save(folder / "fit.npz")
    evidence = Evidence.of(analysis)
    tables = {
        "regimes": (analysis.regimes, "Each regime's annual figures"),
        "probabilities": (
            pd.concat(by_date, axis=1).rename_axis("date"),
            "Of each regime and of a jump, by date",
        ),
        "smoothed_jump_sizes": (fit.jump_size.rename_axis("date"), "By date and asset"),
        "weights": (analysis.weights.rename_axis("asset"), "With their myopic and hedging parts"),
        "risk": (evidence.risk, f"Of the next {analysis.period}"),
        "optima": (evidence.optima, "The best few fits, and what each would hold"),
        "exceedance_correlation": (evidence.tails, "The data's and the model's, by threshold"),
    }
    page = Page(
        "Regimes, risk and weights",
        analysis_page.subtitle(analysis),
        analysis_page.opening(analysis, evidence),
        list(analysis_page.exhibits(analysis, evidence)),
        write_tables(tables, folder) | {"fit.npz": "The fit, with the returns that it saw"},
        'fit = jr.load("fit.npz")\nprint(fit.summary())  # with standard errors',
    )
    write_page(page, Run(analysis.notes, warnings, command, files), folder)


def export_backtest(
    result: "Backtest",
    folder: Path,
    *,
    risk_aversion: float = 5.0,
    benchmark: Hashable = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    command: str = "",
    files: Sequence[str] = (),
) -> None:
    from jaxregime.report import backtest_findings, backtest_page

    result.save(folder / "backtest.npz")
    benchmark = result._name(benchmark)
    summary = result.summary(benchmark, risk_aversion)
    checks = backtest_page.forecast_checks(result)
    found, weights = summary.tables.get, pd.concat(result.weights, names=["strategy", "date"])
    tables = {
        "measures": (found("measures"), "Of each strategy"),
        "differences": (found("differences"), "From the benchmark, with intervals"),
        "by_year": (found("by year"), "The measures in each calendar year"),
        "by_seed": (found("by seed"), "The measures under each seed"),
        "events": (found("events"), "Failed refits, cautions and ruin"),
        "forecast_checks": (checks, "P-values, by test and strategy"),
        "returns": (result.returns.rename_axis("date"), "Simple returns after costs, by date"),
        "weights": (weights, "Those held during each date's return"),
    }
    page = Page(
        "Backtest",
        backtest_page.subtitle(result, risk_aversion),
        backtest_findings.opening(backtest_findings.Comparison.of(result, summary, benchmark)),
        list(backtest_page.exhibits(result, benchmark, summary, checks)),
        write_tables(tables, folder) | {"backtest.npz": "The whole result"},
        'result = jr.load("backtest.npz")\nprint(result.summary())',
        {str(name): settings for name, settings in result.strategies.items()},
    )
    write_page(page, Run(notes, warnings, command, files), folder)
