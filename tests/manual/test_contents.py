"""The manual keeps up with the package."""

import re

import nbformat
import pytest
import typer

import jaxregime as jr
from jaxregime.catalog import CATALOG
from jaxregime.cli.app import app
from tests.manual.blocks import PAGES, ROOT
from tests.manual.notebooks import DATA_LINE, NOTEBOOKS


def text_of(path):
    if path.suffix == ".ipynb":
        return "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    return path.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)


def test_the_readme_leads_to_every_page_and_notebook():
    paths = [path.relative_to(ROOT).as_posix() for path in PAGES[1:] + NOTEBOOKS]
    assert [path for path in paths if f"]({path})" not in text_of(PAGES[0])] == []


def test_the_api_page_has_every_public_name():
    names = [*jr.__all__, *jr.rules.__all__, *jr.strategies.__all__]
    words = set(re.findall(r"`(\w+)", text_of(ROOT / "docs" / "api.md")))
    assert set(names) - words == set()
    assert set(jr.plots.__all__) <= set(
        re.findall(r"`(\w+)\(", text_of(ROOT / "docs" / "plots.md"))
    )


def test_the_table_of_models_is_the_catalog():
    def row(name, entry):
        settings = ", ".join(f"{key}={value!r}" for key, value in entry.settings.items())
        return f"| `{name}` | {entry.description} | `{entry.estimator}({settings})` |"

    table = text_of(ROOT / "docs" / "models.md").partition("## Names")[2]
    assert re.findall(r"^\| `.*", table, re.M) == [row(*each) for each in CATALOG.items()]


def test_the_manual_shows_the_outside_model_that_is_tested():
    assert text_of(ROOT / "tests" / "own_model.py") in text_of(ROOT / "docs" / "architecture.md")


def test_the_command_line_page_has_every_command():
    documented = re.findall(r"^\| `jaxregime (\w+)", text_of(ROOT / "docs/command-line.md"), re.M)
    assert set(documented) == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_holds_no_output_and_names_its_data_on_one_line(path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, as_version=4).cells)
    assert len(DATA_LINE.findall(text_of(path))) == text_of(path).count("example_returns") == 1
