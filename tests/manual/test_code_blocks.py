import doctest

import pytest

from tests.manual.blocks import NOT_CODE, PAGES, blocks, run_page, write_readers_files
from tests.manual.public import FUNCTIONS

WITH_CODE = [page for page in PAGES if {language for language, *_ in blocks(page)} - NOT_CODE]


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_every_block_of_a_page_runs(page):
    write_readers_files()
    run_page(page)


@pytest.mark.parametrize(
    "block", ["python\nassert 0", "sh\njaxregime analyze missing.csv", "sh\nmake", "\nunlabelled"]
)
def test_a_broken_block_fails(block, tmp_path):
    (tmp_path / "page.md").write_text(f"```{block}\n```\n")
    with pytest.raises(AssertionError):
        run_page(tmp_path / "page.md")


@pytest.mark.slow
def test_the_examples_in_docstrings_hold():
    runner = doctest.DocTestRunner()
    for name, function in FUNCTIONS.items():
        runner.run(doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, 0))
    assert (runner.failures, runner.tries > 0) == (0, True)
