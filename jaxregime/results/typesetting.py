"""One summary in three forms. In each, a user's names stay as they were written."""

import html
import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these two would be read as arguments of the line break before.
        "[": "{[}",
        "*": "{*}",
    }
)


class Page(NamedTuple):
    title: str
    facts: dict[str, str]
    table: pd.DataFrame
    notes: list[str]


def as_text(page: Page) -> str:
    width = max(map(len, page.facts), default=0)
    facts = (f"{name:<{width}}  {value}" for name, value in page.facts.items())
    head = "\n".join([page.title, "=" * len(page.title), *facts])
    return "\n\n".join(filter(None, (head, page.table.to_string(), "\n".join(page.notes))))


def as_html(page: Page) -> str:
    left = 'style="text-align: left"'
    facts = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(value)}</td></tr>"
        for name, value in page.facts.items()
    )
    notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in page.notes)
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(page.title)}</b></p>'
        f"<table>{facts}</table>{page.table.to_html(border=0, na_rep='')}{notes}</div>"
    )


def as_latex(page: Page) -> str:
    table, stubs = page.table, page.table.index.nlevels
    headings = (table.columns.get_level_values(level) for level in range(table.columns.nlevels))
    labels = table.index.to_frame().to_numpy()
    rows = zip(labels, table.astype(object).fillna("").to_numpy(), strict=True)
    notes = [*(f"{name}: {value.rstrip('.')}." for name, value in page.facts.items()), *page.notes]
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_latex(page.title)}}}",
        rf"\begin{{tabular}}{{{'l' * stubs}{'r' * table.shape[1]}}}",
        r"\toprule",
        *(_row([""] * stubs, map(_latex, heading)) for heading in headings),
        r"\midrule",
        *(_row(label, map(_latex_number, cells)) for label, cells in rows),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\par\smallskip{{\footnotesize {_latex(' '.join(notes))}\par}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _row(labels: Iterable[object], cells: Iterable[str]) -> str:
    return " & ".join([*map(_latex, labels), *cells]) + r" \\"


def _latex(text: object) -> str:
    # An empty group stops two marks from joining into one, as -- would into a dash.
    return re.sub(r"([-`',!?])(?=[-`',])", r"\1{}", str(text).translate(_LATEX))


def _latex_number(cell: object) -> str:
    return re.sub(r"(?<![^\s(\[}e])-(?=\d)", "$-$", _latex(cell))
