"""A backtest in plain words and small tables, or as one JSON object."""

from collections.abc import Hashable, Sequence

import pandas as pd

from jaxregime.backtesting import summary
from jaxregime.backtesting.result import Backtest
from jaxregime.data.remarks import when
from jaxregime.report.terminal import Columns, show_section
from jaxregime.report.wording import records

_HEADINGS = {
    "excess_return": "excess",
    "volatility": "volatility",
    "sharpe_ratio": "Sharpe",
    "certainty_equivalent": "as sure as",
    "max_drawdown": "drawdown",
    "turnover": "turnover",
    "costs": "costs",
}
_COMPARED = {
    "sharpe_ratio": "Sharpe gain",
    "performance_fee": "fee a year",
    "break_even_cost": "break-even cost",
}
_RISKS = {"volatility": "volatility", "max_drawdown": "drawdown", "turnover": "turnover"}


def show_backtest(
    result: Backtest, benchmark: Hashable, risk_aversion: float, notes: Sequence[str]
) -> None:
    benchmark = result._name(benchmark)
    settings = (f"{name}: {text}." for name, text in summary.describe_settings(result).items())
    show_section("Data", " ".join(notes))
    show_section("Backtest", " ".join(settings))
    columns: Columns = {
        measure: (heading, lambda value, measure=measure: summary.shown(measure, value))
        for measure, heading in _HEADINGS.items()
    }
    text = (
        f"Annual, after costs. At risk aversion {risk_aversion:g}, each strategy was as good as "
        "the sure return shown:"
    )
    show_section("Results", text, result.measures(risk_aversion), columns)

    if len(result.strategies) > 1:
        cells = {name: {} for name in result.strategies if name != benchmark}
        for row in records(result.differences(benchmark, risk_aversion)):
            name, measure = row["strategy"], row["measure"]
            span = summary.span(measure, row["lower"], row["upper"])
            estimate = summary.shown(measure, row["estimate"])
            cells[name][measure] = estimate + f" ({span})" * (span != estimate)
        text = "With 95% block-bootstrap intervals. One that reaches zero is no evidence of skill:"
        headings = {measure: (heading, str) for measure, heading in _COMPARED.items()}
        show_section(f"Against {benchmark}", text, pd.DataFrame(cells).T, headings)
        headings = {measure: (heading, str) for measure, heading in _RISKS.items()}
        show_section(
            f"Risk and trading, less those of {benchmark}", "", pd.DataFrame(cells).T, headings
        )

    if len(result.seeds) > 1:
        by_seed = result.by_seed(benchmark, risk_aversion)["sharpe_ratio"].to_numpy()
        spread = pd.DataFrame(by_seed.reshape(len(result.strategies), -1), list(result.strategies))
        ends = spread.quantile([0, 0.5, 1], axis=1).T.set_axis(["low", "median", "high"], axis=1)
        text = (
            "Full searches often agree on one optimum; --starts 1 finds more of the others. The "
            f"tables above are of the first seed. Sharpe ratios over {len(result.seeds)} seeds:"
        )
        show_section("Luck", text, ends, {end: (end, "{:z.2f}".format) for end in ends.columns})
    if cautions := summary.cautions(result):
        show_section("Cautions", " ".join(cautions))


def as_dict(result: Backtest, benchmark: Hashable, risk_aversion: float) -> dict[str, object]:
    return {
        "assets": [str(asset) for asset in result.assets],
        "start": when(result.dates[0]),
        "end": when(result.dates[-1]),
        "periods": len(result.dates),
        "strategies": result.strategies,
        "benchmark": result._name(benchmark),
        "measures": result.measures(risk_aversion).to_dict("index"),
        "differences": records(result.differences(benchmark, risk_aversion)),
        "by_year": records(result.by_year(benchmark, risk_aversion)),
        "by_seed": records(result.by_seed(benchmark, risk_aversion)),
        "last_weights": {name: w.iloc[-1].to_dict() for name, w in result.weights.items()},
        "events": [row | {"date": when(row["date"])} for row in result.events.to_dict("records")],
    }
