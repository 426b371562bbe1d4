"""Text summaries of results."""

from collections.abc import Iterable, Mapping

import pandas as pd


class Summary(str):
    """Text that shows as itself at a prompt. `tables` holds its tables as DataFrames."""

    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return str(self)


def summarize(
    title: str,
    facts: Mapping[str, str],
    shown: pd.DataFrame,
    notes: Iterable[str],
    tables: dict[str, pd.DataFrame],
) -> Summary:
    width = max(map(len, facts))
    head = "\n".join([title, "=" * len(title), *(f"{k:<{width}}  {v}" for k, v in facts.items())])
    table = shown.rename(index=printable, columns=printable).to_string()
    summary = Summary("\n\n".join(part for part in (head, table, "\n".join(notes)) if part))
    summary.tables = tables
    return summary


def printable(name: object) -> str:
    """A user's label, with any control characters spelled out so that a terminal shows them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))
