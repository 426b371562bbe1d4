import dataclasses
import inspect
import json
import typing

import pytest
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.catalog import CATALOG
from jaxregime.cli import fit as command
from jaxregime.cli.app import app


def run(*arguments):
    return CliRunner().invoke(app, ["fit", *map(str, arguments)])


def test_json_and_text_report_the_fit_that_is_saved(tmp_path):
    file, returns = tmp_path / "returns.csv", jr.example_returns("daily")[:1501]
    returns.to_csv(file)
    result = run(
        "gjr",
        file,
        "--kind",
        "log-returns",
        "--drop-gaps",
        "--json",
        "--save",
        tmp_path / "fit.npz",
    )
    found, saved = json.loads(result.stdout), jr.load(tmp_path / "fit.npz")
    assert found["log_likelihood"] == pytest.approx(jr.fit_gjr(returns.dropna()).log_likelihood)
    assert found["estimates"]["NASDAQ"]["memory"] == pytest.approx(saved.model.memory[0, 1])
    assert found["standard_errors"]["S&P 500"]["reaction"] is None
    assert (
        f"{saved.log_likelihood:,.2f}"
        in run("gjr", file, "--kind", "log-returns", "--drop-gaps").stdout
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["dcc", "--regimes", 3], "--regimes does not apply to dcc"),
        (["mmsg", "--no-jumps"], "--jumps does not apply to mmsg"),
        (["gjr", "--orders", "one"], "--orders must be numbers"),
        (["mmsg", "--orders", "1,1,1"], "must be the lags of (reaction, memory)"),
        (["jump-hmm", "--regimes", 0], "`regimes` must be"),
        (["garji"], "Pick one column"),
        (["gjr", "--save", "no/such/folder/fit.npz"], "folder does not exist"),
    ],
)
def test_bad_input_is_one_message_with_status_two(arguments, message):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_every_model_option_is_an_argument_of_some_fit():
    kinds = [CATALOG[name].kind for name in typing.get_args(command.Name)]
    taken = {field.name for kind in kinds for field in dataclasses.fields(kind)}
    own = set(inspect.signature(command.fit.__wrapped__).parameters)
    assert own - taken == {"read", "drivers_delay", "drop_gaps", "save", "as_json"}
