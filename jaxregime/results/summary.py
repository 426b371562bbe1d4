"""Summaries of results, as text, HTML, LaTeX or a DataFrame."""

import abc
from collections.abc import Iterable, Mapping

import jax
import pandas as pd

from jaxregime.data.checks import observed_rows
from jaxregime.data.remarks import counted, when
from jaxregime.results.typesetting import Page, as_html, as_latex, as_text


class Summary(str):
    """Text that shows as itself at a prompt, and as a table in a notebook.

    `tables` holds its numbers as DataFrames.
    """

    tables: dict[str, pd.DataFrame]
    _page: Page

    def to_frame(self) -> pd.DataFrame:
        """The main table, unrounded. Standard errors get a column beside each estimate's."""
        main = next(iter(self.tables.values()))
        if "standard errors" not in self.tables:
            return main.copy()
        both = {"estimate": main, "standard error": self.tables["standard errors"]}
        columns = {(column, kind): both[kind][column] for column in main.columns for kind in both}
        return pd.DataFrame(columns)

    def to_latex(self) -> str:
        """A `table` environment, rounded as the text is. It needs the booktabs package."""
        return as_latex(self._page)

    def _repr_html_(self) -> str:
        return as_html(self._page)

    def __repr__(self) -> str:
        return str(self)


class Summarized(abc.ABC):
    """A result that a notebook shows as its summary."""

    @abc.abstractmethod
    def summary(self) -> Summary:
        """The result in one page."""

    def _repr_html_(self) -> str | None:
        return self.summary()._repr_html_()


def summarize(
    title: str,
    facts: Mapping[str, str],
    shown: pd.DataFrame,
    notes: Iterable[str],
    tables: dict[str, pd.DataFrame],
) -> Summary:
    """`shown` is the table as it is to be read, and `tables` holds the numbers, main one first."""
    page = Page(title, dict(facts), shown.rename(index=printable, columns=printable), list(notes))
    summary = Summary(as_text(page))
    summary.tables, summary._page = tables, page
    return summary


def describe_sample(returns: pd.DataFrame) -> str:
    periods = counted(int(observed_rows(returns).sum()), "period")
    span = f"{when(returns.index[0])} to {when(returns.index[-1])}"
    return f"{span}, {periods}, {counted(returns.shape[1], 'asset')}"


def path_name(path: jax.tree_util.KeyPath) -> str:
    """A field of a model, such as "local_jumps.mean"."""
    return jax.tree_util.keystr(path, simple=True, separator=".")


def printable(name: object) -> str:
    """A user's label, with any control characters spelled out so that a terminal shows them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))
