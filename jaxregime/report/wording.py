"""The words and number formats that the terminal, the plots and the pages share."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxregime.data.remarks import counted
from jaxregime.results.summary import printable

LEAST_WEIGHT = 5e-4
"""A smaller one would show as 0.0%, and counts as not held."""

Columns = Mapping[str, tuple[str, Callable[..., str]]]
"""From a table's column to its heading and its format."""


class Section(NamedTuple):
    """A table, with the words around it."""

    title: str
    text: str
    table: pd.DataFrame
    columns: Columns
    footnote: str = ""


def regime_names(regimes: int) -> list[str]:
    if regimes == 1:
        return ["single"]
    middle = ["middle"] if regimes == 3 else [f"middle {k}" for k in range(1, regimes - 1)]
    return ["calm", *middle, "turbulent"]


def probability(p: float) -> str:
    return ">99%" if p > 0.99 else "<1%" if p < 0.01 else f"{p:.0%}"


def p_value(p: float) -> str:
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def holdings(weights: pd.Series, most: int = 3) -> str:
    """The largest positions, in words. Empty if there are none."""
    held = weights.loc[weights.abs() >= LEAST_WEIGHT].sort_values(key=abs, ascending=False)
    named = ", ".join(f"{name} {share:.1%}" for name, share in held.iloc[:most].items())
    return named + f", and {counted(len(held) - most, 'smaller position')}" * (len(held) > most)


def largest(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """The rows whose first column is largest in size, in falling order, and the rest added up."""
    order = np.argsort(-np.abs(table.iloc[:, 0].to_numpy()), kind="stable")
    count = len(table) if len(table) <= most else most - 1
    shown, rest = table.iloc[order[:count]], table.iloc[order[count:]]
    shown = shown.sort_values(table.columns[0], ascending=False)
    return (
        pd.concat([shown, rest.sum().to_frame(f"{len(rest):,} others").T]) if len(rest) else shown
    )


def annual_rate(log_return: float, periods_per_year: float = 1) -> str:
    return f"{math.expm1(log_return * periods_per_year):z.1%}"


def formatted(table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """The table as text, under its headings, without the columns that are empty."""
    cells = {
        printable(heading): [
            "" if pd.isna(cell) else printable(form(cell)) for cell in table[name].tolist()
        ]
        for name, (heading, form) in columns.items()
        if table[name].notna().to_numpy().any()
    }
    return pd.DataFrame(cells, [printable(label) for label in table.index])


def records(table: pd.DataFrame) -> list[dict]:
    """The rows with their labels, for JSON."""
    return table.reset_index().to_dict("records")
