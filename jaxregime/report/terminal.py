"""Results in plain words and small tables, for a terminal."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from jaxregime.data.calendar import period_name
from jaxregime.data.remarks import counted, when
from jaxregime.fitting.summary import printable
from jaxregime.report.analysis import Analysis

Columns = Mapping[str, tuple[str, Callable[[Any], str]]]
"""From a table's column to its heading and its format."""


def show_analysis(analysis: Analysis) -> None:
    fit, policy = analysis.fit, analysis.policy
    period = period_name(fit.returns.index)
    show_section("Data", " ".join(analysis.notes))

    state = "converged" if fit.converged else "DID NOT CONVERGE"
    found = f"The fit {state}, at a log-likelihood of {fit.log_likelihood:,.1f}."
    if len(fit.optima) > 1:
        found += f" It is the best of {len(fit.optima)} distinct optima."
    regimes: Columns = {
        "annual_mean": ("mean", "{:+.1%}".format),
        "annual_volatility": ("volatility", "{:.1%}".format),
        "correlation": ("correlation", "{:.2f}".format),
        "duration_periods": ("lasts", lambda value: counted(round(min(value, 1e9)), period)),
        "jumps_a_year": ("jumps a year", "{:.1f}".format),
    }
    show_section(
        "Regimes", f"{found} Annual figures, averaged over the assets:", analysis.regimes, regimes
    )

    if analysis.regimes["jumps_a_year"].to_numpy().max() > analysis.periods_per_year / 2:
        _say("Jumps this frequent stand for fat tails in general, not for rare crashes.")

    if len(fit.belief) > 1:
        odds = zip(analysis.regimes.index, fit.belief, strict=True)
        belief = ", ".join(f"{name} {_probability(p)}" for name, p in odds)
        show_section("Now", f"Filtered belief on {when(fit.returns.index[-1])}: {belief}.")

    if analysis.regimes["jumps_a_year"].to_numpy().any():
        jumps: Columns = {
            "smoothed_probability": ("probability", _probability),
            "smoothed_mean_size": ("jump", "{:+.1%}".format),
            "mean_return": ("whole return", "{:+.1%}".format),
        }
        text = "Smoothed, in log returns averaged over the assets:"
        text = text if len(analysis.largest_jumps) else f"No {period} is likely to have had a jump."
        show_section("Largest jumps", text, analysis.largest_jumps.rename(index=when), jumps)

    held = analysis.weights.loc[analysis.weights.abs().max(axis=1) >= 5e-4]
    held = held.sort_values("weights", ascending=False)
    cash = pd.DataFrame({"weights": [1 - analysis.weights["weights"].sum()]}, ["cash"])
    cap = "no cap" if policy.max_leverage is None else f"at most {policy.max_leverage:.0%} invested"
    shorts = "short sales allowed" if policy.short_sales else "no short sales"
    rate = math.expm1(policy.risk_free * analysis.periods_per_year)
    text = (
        f"For risk aversion {policy.risk_aversion:g} over {counted(policy.horizon, period)}, with "
        f"cash at {rate:.1%} a year, {shorts} and {cap}:"
    )
    weights: Columns = {
        "weights": ("weight", "{:z.1%}".format),
        "myopic": ("myopic", "{:z.1%}".format),
        "hedging": ("hedging", "{:+z.1%}".format),
    }
    show_section("Weights", text, pd.concat([held, cash]), weights)
    unheld = len(analysis.weights) - len(held)
    _say(
        f"{counted(unheld, 'other asset')} not held. "
        * (0 < unheld < len(analysis.weights))
        + f"If the model is right, this policy is worth a sure "
        f"{math.expm1(analysis.certainty_equivalent):.1%} a year. Weights lean on estimated "
        "means, which are far less certain than risks."
    )


def show_comparison(table: pd.DataFrame, pairs: pd.DataFrame, notes: Sequence[str]) -> None:
    show_section("Data", " ".join(notes))
    columns: dict[str, Any] = {
        "n_params": ("parameters", "{:,}".format),
        "log_likelihood": ("log-likelihood", "{:,.1f}".format),
        "aic": ("AIC", "{:,.1f}".format),
        "bic": ("BIC", "{:,.1f}".format),
    }
    text = f"Best by AIC: {table['aic'].idxmin()}. Best by BIC: {table['bic'].idxmin()}."
    if "held_out_log_score" in table:
        columns["held_out_log_score"] = ("held out", "{:.3f}".format)
        text += f" Best by held-out log score a period: {table['held_out_log_score'].idxmax()}."
    failed = table.index[~table["converged"].to_numpy()]
    text += "".join(f" {name} DID NOT CONVERGE." for name in failed)
    show_section("Models", text, table, columns)
    tests: Columns = {
        "against": ("against", str),
        "test": ("test", str),
        "p_value": ("p-value", lambda p: "<0.0001" if p < 1e-4 else f"{p:.4f}"),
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
    _say(text)
    if table is None or columns is None or table.empty:
        return
    shown = {
        name: column for name, column in columns.items() if table[name].notna().to_numpy().any()
    }
    grid = Table("", box=None, pad_edge=False, header_style="dim")
    grid.columns[0].overflow = "fold"
    for heading, _ in shown.values():
        grid.add_column(Text(heading), justify="right", overflow="fold")
    for label, row in zip(table.index, table.to_dict("records"), strict=True):
        cells = ("" if pd.isna(row[name]) else form(row[name]) for name, (_, form) in shown.items())
        grid.add_row(*(Text(printable(cell)) for cell in (label, *cells)))
    console.print(Padding.indent(grid, 2))


def _say(text: str) -> None:
    console = Console()
    for line in Text(printable(text)).wrap(console, min(console.width, 100) - 2):
        console.print(Text("  " + line.plain.rstrip()))


def _probability(p: float) -> str:
    return ">99%" if p > 0.99 else "<1%" if p < 0.01 else f"{p:.0%}"
