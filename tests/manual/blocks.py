"""Running the code blocks of the README and the manual, as a reader would."""

import re
import shlex
from pathlib import Path

import jax
import numpy as np
from markdown_it import MarkdownIt
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOT_CODE = {"text", "json"}
# `.ci/run` installs and tests in these ways itself, and the benchmarks are too long for it.
RUN_ELSEWHERE = re.compile(r"python3 -m venv |\S*pip install |\S*python benchmarks/")


def blocks(page):
    """Each fenced block's language, first line number and code."""
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    return [(t.info, t.map[0] + 1, t.content) for t in tokens if t.type == "fence"]


def write_readers_files():
    """The files that the pages name, in the current folder."""
    weekly, daily = (np.exp(jr.example_returns(each).cumsum()) for each in ("weekly", "daily"))
    daily = daily.loc[: weekly.index[-1]]  # so that the last week is whole
    daily.to_csv("prices.csv")
    np.exp(jr.example_returns("daily", oil=True).cumsum()).to_csv("closes.csv")
    Path("positions.csv").write_text("Symbol,Market Value\nS&P 500,600000\nWTI,150000")
    weekly.to_excel("prices.xlsx")
    for name, (_, column) in zip(("spx", "dax"), daily.items(), strict=True):
        column.rename("Close").to_csv(f"{name}.csv")


def run_page(page):
    """From top to bottom, in one namespace, and in JAX's default precision."""
    namespace = {"__name__": "__main__"}
    with jax.enable_x64(False):
        for language, line, code in blocks(page):
            if language == "python":
                exec(compile("\n" * line + code, str(page), "exec"), namespace)
            elif language == "sh":
                for command in filter(None, code.replace("\\\n", "").splitlines()):
                    run_command(command)
            else:
                assert language in NOT_CODE, f"{page.name}:{line}: name this block's language"


def run_command(command):
    if RUN_ELSEWHERE.match(command):
        return
    program, *arguments = shlex.split(command, comments=True)
    assert Path(program).name == "jaxregime", f"Nothing runs this command: {command}"
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
