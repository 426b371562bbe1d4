import json

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app
from tests.rivals import saved


@pytest.fixture(autouse=True)
def prices_in_the_current_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (100 * np.exp(saved("factor_copula").returns.cumsum())).to_csv("prices.csv")


def compare(options):
    return CliRunner().invoke(app, ["compare", "prices.csv", *options.split()])


@pytest.mark.slow
def test_the_command_matches_the_library_and_writes_the_figure(tmp_path):
    options = "--models jumps,ccc --draws 20000 --holdout 0"
    printed = json.loads(compare(f"{options} --json --plot race.svg").stdout)
    expected = jr.race(jr.read_returns("prices.csv"), ["jumps", "ccc"], draws=20_000, holdout=None)
    distances = {row["model"]: row["losses"] for row in printed["models"]}
    assert distances == pytest.approx(expected.table["losses"].to_dict())
    assert len(printed["quantile_dependence"]) == 19
    assert "<svg" in (tmp_path / "race.svg").read_text()
    assert expected.summary() in compare(options).stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--models ccc,garch", "no model"),
        ("--draws 1000", "Add --race"),
        ("--race --max-regimes 3", "leave out --max-regimes"),
        ("--race --plot race.txt", ".png, .svg or .pdf"),
        ("--race --plot nowhere/race.png", "folder does not exist"),
    ],
)
def test_a_bad_option_is_one_message(options, cause):
    result = compare(options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
