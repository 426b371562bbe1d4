"""A backtest in one page of text."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxregime.backtesting.ledger import Ledger
from jaxregime.backtesting.run import FAILED_REFIT, RUIN
from jaxregime.data.calendar import period_name
from jaxregime.data.new_rows import is_dated
from jaxregime.data.remarks import counted, quoted, when
from jaxregime.results.summary import Summary, summarize

LABELS = {
    "excess_return": ("excess return", "{:z.1%}"),
    "volatility": ("volatility", "{:z.1%}"),
    "sharpe_ratio": ("Sharpe ratio", "{:z.2f}"),
    "growth": ("growth", "{:z.1%}"),
    "certainty_equivalent": ("certainty equivalent", "{:z.1%}"),
    "max_drawdown": ("largest drawdown", "{:z.1%}"),
    "turnover": ("turnover", "{:z.1f}"),
    "costs": ("costs", "{:z.2%}"),
    "performance_fee": ("performance fee", "{:z.1%}"),
    "break_even_cost": ("break-even cost", "{:.2%}"),
}

_DIFFERENCES = {"sharpe_ratio": ", gain", "performance_fee": "", "break_even_cost": ""}


def summarize_backtest(result: Ledger, benchmark: Hashable, risk_aversion: float) -> Summary:
    tables = {"measures": result.measures(risk_aversion)}
    names = tables["measures"].index
    rows = {
        LABELS[str(measure)][0]: [shown(measure, x) for x in values]
        for measure, values in tables["measures"].items()
    }
    notes = [f"Figures are {'annual' if result.periods_per_year else 'per period'}, after costs."]

    if len(result.seeds) > 1:
        tables["by seed"] = result.by_seed(benchmark, risk_aversion)
        for measure in ("sharpe_ratio", "certainty_equivalent"):
            by_seed = tables["by seed"][measure].to_numpy().reshape(len(names), -1)
            spans = [span(measure, values.min(), values.max()) for values in by_seed]
            rows[f"{LABELS[measure][0]} over {len(result.seeds)} seeds"] = spans
        notes.append(f"All but the ranges over seeds are of seed {result.seeds[0]}.")

    if len(names) > 1:
        found = tables["differences"] = result.differences(benchmark, risk_aversion)
        by_name = found.to_dict("index")
        for measure in LABELS:
            cells = [by_name.get((name, measure)) for name in names]
            label = LABELS[measure][0] + _DIFFERENCES.get(measure, ", difference")
            rows[label] = [shown(measure, c["estimate"]) if c else "" for c in cells]
            rows[f"{label}: 95% interval"] = [
                span(measure, c["lower"], c["upper"]) if c else "" for c in cells
            ]
        notes.append(
            f"Differences, the gain, fee and break-even cost are against {quoted(benchmark)}."
        )

    if is_dated(result.dates):
        tables["by year"] = result.by_year(benchmark, risk_aversion)
    if len(result.events):
        tables["events"] = result.events
    facts = describe_settings(result) | {"Risk aversion": f"{risk_aversion:g}"}
    table = pd.DataFrame(list(rows.values()), list(rows), names.rename(None))
    return summarize("Backtest", facts, table, [*notes, *cautions(result)], tables)


def describe_settings(result: Ledger) -> dict[str, str]:
    dates, period, refit = result.dates, period_name(result.dates), result.refit

    def every(periods: int) -> str:
        return f"every {period if periods == 1 else counted(periods, period)}"

    schedule = "never" if refit is None else refit if isinstance(refit, str) else every(refit)
    cash = math.expm1((result.periods_per_year or 1) * np.log1p(result.cash_returns).mean())
    window = (
        "all the past" if result.window is None else f"the last {counted(result.window, period)}"
    )
    return {
        "Traded": f"{when(dates[0])} to {when(dates[-1])}, {counted(len(dates), period)}, "
        f"{counted(len(result.assets), 'asset')}",
        "Refits": f"{schedule}, on {window}",
        "Trades": f"{every(result.rebalance)}, at a cost of {100 * result.cost:g}%"
        + f", {counted(result.delay, period)} after the signal" * bool(result.delay),
        "Cash": f"earned {cash:z.2%} a {'year' if result.periods_per_year else 'period'}",
    }


def cautions(result: Ledger) -> list[str]:
    """What a reader must know before trusting the figures."""
    sentences = [
        f"LOOK-AHEAD: {quoted(name)} used the whole sample, so nobody could have traded it."
        for name in result.look_ahead
    ]
    for name, held in result.weights.items():
        if (idle := int((held.abs() < 1e-6).to_numpy().all(1).sum())) > len(held) / 20:
            periods = counted(len(held), period_name(result.dates))
            sentences.append(f"Strategy {quoted(name)} held only cash in {idle:,} of {periods}.")
    return [*sentences, *result.notes] + [sentence for _, sentence in describe_events(result)]


def describe_events(result: Ledger) -> list[tuple[str, str]]:
    """One sentence for each strategy and kind of event, with that kind."""
    described = []
    for _, found in result.events.groupby(["strategy", "kind"], sort=False):
        date, name, _, kind, message = found.iloc[0]
        what = counted(len(found), "ruined run" if kind == RUIN else kind)
        what += ", and kept its last good model" * (kind == FAILED_REFIT)
        sentence = f"Strategy {quoted(name)} had {what} (see `events`). On {when(date)}: {message}"
        described.append((kind, sentence))
    return described


def shown(measure: Hashable, value: float) -> str:
    if math.isfinite(value):
        return LABELS[str(measure)][1].format(value)
    return "n/a" if math.isnan(value) else "no limit" if value > 0 else "-inf"


def span(measure: str, low: float, high: float) -> str:
    ends = shown(measure, low), shown(measure, high)
    return ends[0] if ends[0] == ends[1] else " to ".join(ends)
