"""The manual keeps up with the package."""

import re

import nbformat
import pytest
import typer

import jaxregime as jr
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


def test_the_command_line_page_has_every_command():
    documented = re.findall(r"^\| `jaxregime (\w+)", text_of(ROOT / "docs/command-line.md"), re.M)
    assert set(documented) == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_holds_no_output_and_names_its_data_on_one_line(path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, as_version=4).cells)
    assert len(DATA_LINE.findall(text_of(path))) == text_of(path).count("example_returns") == 1
