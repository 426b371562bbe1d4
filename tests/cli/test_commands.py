import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app

NAMES = ["[red]A[/red]", "=cmd()"]


@pytest.fixture(scope="module")
def prices(returns, tmp_path_factory):
    path = tmp_path_factory.mktemp("prices") / "prices.csv"
    start = pd.DataFrame(0.0, [returns.index[0] - pd.Timedelta(weeks=1)], returns.columns)
    (100 * np.exp(pd.concat([start, returns]).cumsum())).set_axis(NAMES, axis=1).to_csv(
        path, index_label="date"
    )
    return path


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_analyze_prints_one_json_object_that_matches_the_library(prices, fit):
    result = json.loads(
        run("analyze", prices, "--json", "--risk-free", 0.01, "--risk-aversion", 8).stdout
    )
    assert (result["assets"], result["observations"], result["converged"]) == (NAMES, 1000, True)
    assert result["log_likelihood"] == pytest.approx(fit.log_likelihood)
    assert result["belief"] == pytest.approx(fit.belief.tolist(), abs=1e-4)
    weights = jr.allocate(fit, 8.0, 52, np.log1p(0.01) / 52).weights()
    assert result["weights"] == pytest.approx(dict(zip(NAMES, weights, strict=True)), abs=1e-3)
    at_risk = result["risk"]["equal mix"]["value_at_risk_1%"]
    assert at_risk == pytest.approx(fit.forecast().value_at_risk([0.5, 0.5]), rel=1e-3)
    assert result["regimes"][1]["jumps_a_year"] == pytest.approx(
        52 * fit.model.jump_rate[1], rel=1e-3
    )


def test_analyze_speaks_plainly_and_keeps_names_as_text(prices, returns):
    result = run("analyze", prices, "--short-sales")
    crash = returns.mean(axis=1).idxmin()
    for expected in (
        "weekly prices",
        "turbulent",
        "Filtered belief",
        "`jaxregime risk`",
        f"{crash:%Y-%m-%d}",
        f"\n  {NAMES[0]}  ",
    ):
        assert expected in result.stdout
    assert "\r" not in result.output


def test_analyze_draws_nothing_unless_asked():
    program = (
        "import sys\n"
        "from jaxregime.cli.app import app\n"
        "app(['analyze', 'missing.csv'], standalone_mode=False)\n"
        "assert 'jaxregime.report.terminal' in sys.modules\n"
        "assert not {'matplotlib', 'jaxregime.report.page'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
def test_compare_finds_the_true_model(prices):
    result = json.loads(run("compare", prices, "--json", "--holdout", 0).stdout)
    assert result["models"][0]["model"] == "2 regimes, jumps"
    assert "Best by AIC: 2 regimes, jumps" in run("compare", prices, "--holdout", 0).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.csv"], "missing.csv"),
        (["--regimes", 0], "--regimes"),
        (["--risk-free", 2], "--risk-free"),
        (["--starts", 0], "starts"),
    ],
)
def test_bad_input_is_one_message_with_status_2(arguments, cause):
    result = run("analyze", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_a_non_positive_price_is_named(prices, tmp_path):
    table = pd.read_csv(prices, index_col=0)
    table.iloc[10, 0] = -3
    table.to_csv(tmp_path / "bad.csv")
    result = run("analyze", tmp_path / "bad.csv")
    assert result.exit_code == 2
    assert table.index[10] in result.stderr


def test_importing_is_light_and_changes_no_setting():
    program = (
        "import sys, jaxregime.cli.app\n"
        "assert not {'jax', 'pandas', 'matplotlib'} & set(sys.modules)\n"
        "import jax; before = dict(jax.config.values); jaxregime.JumpHMM\n"
        "assert 'pandas' not in sys.modules\n"
        "[getattr(jaxregime, name) for name in jaxregime.__all__]\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
