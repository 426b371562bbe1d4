"""The evidence on a backtest's page."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from functools import partial

import pandas as pd

from jaxregime.backtesting.result import Backtest
from jaxregime.backtesting.summary import describe_settings
from jaxregime.errors import InputError
from jaxregime.report.charts import chart
from jaxregime.report.page import Exhibit, plotted, tabled
from jaxregime.report.plots import performance
from jaxregime.report.wording import Section, p_value
from jaxregime.results.summary import Summary

_GLOSSARY = (
    "The certainty equivalent is the sure return that this investor would take instead. The "
    "performance fee is what they would pay to switch from the benchmark, and the break-even cost "
    "is the trading cost that would cancel it."
)
_TESTS = (
    "Berkowitz and Jarque-Bera test the whole distribution, and ARCH-LM whether large moves "
    "clustered more than forecast. The rest test the value at risk (VaR) and the expected "
    "shortfall (ES). Even a true model fails one test in twenty."
)


def subtitle(result: Backtest, risk_aversion: float) -> str:
    settings = (f"{name} {value}." for name, value in describe_settings(result).items())
    return " ".join([*settings, f"Risk aversion {risk_aversion:g}."])


def forecast_checks(result: Backtest) -> pd.DataFrame | None:
    """Each test's p-value, for the strategies that have a model and enough forecasts."""
    columns = {}
    for name in result.runs:
        with contextlib.suppress(InputError):
            columns[name] = result.check_forecasts(name).tests["p_value"]
    return pd.DataFrame(columns) if columns else None


def exhibits(
    result: Backtest, benchmark: Hashable, summary: Summary, checks: pd.DataFrame | None
) -> Iterator[Exhibit]:
    key_room, few = 0.12 * len(result.runs), len(result.runs) < 4

    def through_time(plot: Callable, height: float, text: str) -> Exhibit:
        return plotted(chart(partial(plot, result, benchmark=benchmark), height + key_room), text)

    text = "Each date's weights were chosen from the dates before it"
    text += ", but for those marked as looking ahead." if result.look_ahead else "."
    yield through_time(performance.wealth, 3.1, text)
    page = summary._page
    yield Exhibit("Measures", " ".join(page.notes), table=page.table, footnote=_GLOSSARY)
    text = "How far wealth stood below its highest so far."
    yield through_time(performance.drawdown, 2.1, text)
    text = "The sum of the risky weights. The rest was in cash."
    yield through_time(performance.exposure, 2.1, text)
    if "by year" in summary.tables:
        by_year = (1 + result.returns).groupby(lambda date: date.year).prod(min_count=1) - 1
        columns: dict = {name: (str(name), "{:+z.1%}".format) for name in result.runs}
        text = "After costs. The first and last years may be partial:"
        yield tabled(Section("Return by year", text, by_year, columns), half=few)
    if checks is not None:
        columns = {name: (str(name), p_value) for name in checks.columns}
        counts = (checks < 0.05).sum().items()
        failed = ", ".join(f"“{name}” failed {count}" for name, count in counts)
        text = (
            "These p-values test each model's forecasts of its own portfolio. Of "
            f"{len(checks)} tests at 5%, {failed}."
        )
        section = Section("Were the risk forecasts right?", text, checks, columns, _TESTS)
        yield tabled(section, half=few)
