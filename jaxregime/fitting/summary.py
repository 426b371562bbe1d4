"""Text summaries of results."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import pandas as pd

from jaxregime.data.remarks import counted, when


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


def describe_sample(returns: pd.DataFrame) -> str:
    periods = counted(int(returns.notna().to_numpy().any(axis=1).sum()), "period")
    span = f"{when(returns.index[0])} to {when(returns.index[-1])}"
    return f"{span}, {periods}, {counted(returns.shape[1], 'asset')}"


def path_name(path: Any) -> str:
    """A field of a model, such as "local_jumps.mean"."""
    return jax.tree_util.keystr(path, simple=True, separator=".")


def printable(name: object) -> str:
    """A user's label, with any control characters spelled out so that a terminal shows them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))
