"""One self-contained HTML page: findings, then evidence, then how it was made."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from types import MappingProxyType
from typing import NamedTuple

import jinja2
import pandas as pd

from jaxregime.report.charts import Chart
from jaxregime.report.wording import Section, formatted
from jaxregime.results.summary import printable


class Finding(NamedTuple):
    topic: str
    headline: str
    sentences: Sequence[str]
    doubtful: bool = False


class Exhibit(NamedTuple):
    title: str
    text: str
    chart: Chart | None = None
    table: pd.DataFrame | None = None
    """A table whose cells are strings."""
    footnote: str = ""
    half: bool = False
    """Whether it shares its row with another, on a wide screen."""


class Run(NamedTuple):
    """Where a result came from."""

    notes: Sequence[str] = ()
    """How the data was read."""
    warnings: Sequence[str] = ()
    command: str = ""
    files: Sequence[str] = ()
    """The names of the files that were read."""


class Page(NamedTuple):
    title: str
    subtitle: str
    findings: Sequence[Finding]
    exhibits: Sequence[Exhibit]
    files: Mapping[str, str]
    """From the name of each file beside the page to what it holds."""
    python: str
    """Code that goes on from those files."""
    settings: Mapping[str, str] = MappingProxyType({})


def plotted(chart: Chart, text: str) -> Exhibit:
    return Exhibit(chart.title, text, chart, half=chart.wide is None)


def tabled(section: Section, *, half: bool = False, transpose: bool = False) -> Exhibit:
    table = None if section.table.empty else formatted(section.table, section.columns)
    table = table.T if transpose and table is not None else table
    return Exhibit(section.title, section.text, None, table, section.footnote, half)


def render(page: Page, run: Run) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxregime.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    versions = [f"{name} {version(name)}" for name in ("jaxregime", "jax")]
    software = ", ".join([*versions, f"Python {platform.python_version()}"])
    return environment.get_template("page.html").render(page=page, run=run, software=software)
