import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app

SAVED = Path(__file__).parents[1] / "released" / "format1"
FIT = SAVED / "jump_hmm.npz"


def invoke(*arguments):
    return CliRunner().invoke(app, ["simulate", *map(str, arguments)], catch_exceptions=False)


def test_the_command_gives_the_librarys_figures_for_a_year_at_an_annual_rate(tmp_path):
    options = FIT, "--paths", 500, "--seed", 2, "--weights", "0.5,0.2", "--risk-free", 0.03
    printed = json.loads(invoke(*options, "--json", "--out", tmp_path / "paths.csv").stdout)
    assert (printed["paths"], printed["steps"]) == (500, 52)
    expected = jr.simulate(
        jr.load(FIT), 52, 500, 2, weights=[0.5, 0.2], risk_free=np.log(1.03) / 52
    )
    wealth = printed["outcomes"]["portfolio wealth"]
    assert wealth["5%"] == pytest.approx(expected.wealth.quantile(0.05), rel=1e-4)
    written = pd.read_csv(tmp_path / "paths.csv", index_col=0)
    assert_allclose(written.iloc[:, :2], expected.total_returns)
    assert f"{wealth['mean']:.4f}" in invoke(*options).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.npz"], "Cannot read"),
        ([FIT, "--weights", "half,half"], "must be numbers"),
        ([FIT, "--weights", "1,0", "--policy", FIT], "not both"),
        ([FIT, "--policy", FIT], "not a policy"),
        ([SAVED / "svcj_by_asset.npz"], "Pick one with --asset"),
        ([FIT, "--asset", "A"], "only to separate posteriors"),
        ([FIT, "--risk-free", 3], "a decimal"),
        ([FIT, "--out", "no/such/folder.csv"], "folder does not exist"),
        ([SAVED / "policy.npz", "--risk-free", 0.02], "no dates"),
    ],
)
def test_bad_input_ends_with_one_message(arguments, message):
    result = invoke(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_one_of_separate_posteriors_can_be_simulated():
    asset = list(jr.load(file := SAVED / "svcj_by_asset.npz"))[1]
    printed = invoke(
        file, "--asset", asset, "--paths", 100, "--posterior-draws", 2, "--json"
    ).stdout
    assert next(iter(json.loads(printed)["outcomes"])) == asset
