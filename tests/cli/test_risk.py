"""`jaxregime risk` as a morning routine, and the league on the command line."""

import json
import threading
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app
from jaxregime.decisions import revaluation

BOOK = {"S&P 500": 600_000, "NASDAQ": -200_000, "WTI": 150_000}
HELD = "--holdings", "S&P 500=600k,NASDAQ=-200k,WTI=150k"
CHEAP = "--model", "riskmetrics"
STATE = "--state", "state.npz"


@pytest.fixture(autouse=True)
def own_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def prices():
    return 100 * np.exp(jr.example_returns("daily", oil=True).loc["2006":"2008-10-20"].cumsum())


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def morning(prices, *arguments):
    prices.to_csv("prices.csv")
    result = run("risk", "--json", *STATE, *arguments)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_the_json_is_the_librarys_answer(prices):
    found = morning(prices, "prices.csv", *HELD, *CHEAP, "--horizon", 10, "--trade", "WTI=-50k")
    risk = jr.assess_risk(jr.read_returns("prices.csv"), BOOK, 10, model="riskmetrics")
    assert (found["as_of"], found["holdings"], found["belief"]) == ("2008-10-20", BOOK, [1])
    for name in ("value_at_risk", "expected_shortfall"):
        assert found[name] == {str(k): pytest.approx(x) for k, x in getattr(risk, name).items()}
    assert sum(found["contributions"].values()) == pytest.approx(risk.expected_shortfall[0.025])
    for model, row in risk.track_record[["periods", "breaches", "fz0"]].iterrows():
        assert [found["track_record"][model][name] for name in row.index] == pytest.approx(row)
    assert found["after_trade"]["holdings"]["WTI"] == 100_000


@pytest.mark.slow
def test_thirty_mornings_equal_filtering_the_whole_file(prices, monkeypatch):
    monkeypatch.setattr(revaluation, "_MOST_SCENARIOS", 2**12)
    morning(prices[:-30], "prices.csv", *HELD, "--no-track-record")
    fit, flagged, due = jr.load("state.npz").fit, [], []
    returns = np.log(prices).ffill().diff().where(prices.notna())
    before = jr.assess_risk(fit, BOOK)
    for end in range(len(prices) - 29, len(prices) + 1):
        found = morning(prices[:end], "--no-track-record")
        risk = jr.assess_risk(fit.update(returns[len(prices) - 30 : end]), BOOK)
        assert list(found["value_at_risk"].values()) == pytest.approx(risk.value_at_risk, rel=1e-8)
        assert found["contributions"] == pytest.approx(risk.contributions[0.025].to_dict())
        assert found["belief"] == pytest.approx(risk.belief)
        gain = np.expm1(returns.iloc[end - 1].fillna(0)) @ pd.Series(BOOK)
        assert found["changes"]["gain"] == pytest.approx(gain)
        flagged.append(any("BREACH" in line for line in found["warnings"]))
        due.append(-gain > before.value_at_risk[0.01])
        before = risk
    assert flagged == due
    assert any(due)
    assert found["fitted_to"] == f"{prices.index[-31]:%Y-%m-%d}"


def test_running_twice_changes_nothing(prices):
    morning(prices[:-1], "prices.csv", *HELD, *CHEAP)
    first, saved = morning(prices), Path("state.npz").read_bytes()
    assert morning(prices) == first
    assert Path("state.npz").read_bytes() == saved
    assert first["changes"]["since"] == f"{prices.index[-2]:%Y-%m-%d}"


def test_a_file_of_only_the_latest_days_carries_on(prices):
    morning(prices[:-2], "prices.csv", *HELD, *CHEAP)
    short = morning(prices[-3:], "--kind", "prices")
    Path("state.npz").unlink()
    whole = morning(prices, "prices.csv", *HELD, *CHEAP)
    assert short["value_at_risk"] == pytest.approx(whole["value_at_risk"])


@pytest.mark.slow
def test_the_fit_is_renewed_when_due_or_when_prices_are_revised(prices):
    morning(prices[:-9], "prices.csv", *HELD, *CHEAP)
    assert morning(prices[:-5], "--refit", 5)["fitted_to"] == f"{prices.index[-10]:%Y-%m-%d}"
    assert "5 days old" in morning(prices[:-4], "--refit", 5)["notes"][0]
    revised = prices.copy()
    revised.loc["2007-03-05", "WTI"] *= 1.01
    found = morning(revised)
    assert "filled in, first those of 'WTI' on 2007-03-05" in found["notes"][0]
    assert found["fitted_to"] == found["as_of"]
    prices[:-1].to_csv("prices.csv")
    assert "has seen them up to" in run("risk", *STATE).stderr


def test_a_price_that_has_not_arrived_is_named(prices):
    late = prices.copy()
    late.iloc[-1, 2] = np.nan
    found = morning(late, "prices.csv", *HELD, *CHEAP, "--no-track-record")
    assert "no price for 'WTI' on 2008-10-20" in " ".join(found["notes"])


def test_a_run_that_dies_while_it_saves_leaves_the_state_whole(prices, monkeypatch):
    morning(prices[:-1], "prices.csv", *HELD, *CHEAP)
    saved = Path("state.npz").read_bytes()

    def die(file, **arrays):
        file.write(b"half")
        file.flush()
        assert Path("state.npz").read_bytes() == saved  # as a kill would leave it
        raise KeyboardInterrupt

    prices.to_csv("prices.csv")
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez_compressed", die)
        assert run("risk", *STATE).exit_code == 130
    assert Path("state.npz").read_bytes() == saved
    assert morning(prices)["as_of"] == "2008-10-20"


def test_runs_that_save_at_once_leave_one_of_their_states(prices):
    states = []
    for end in (-1, None):
        morning(prices[:end], "prices.csv", *HELD, *CHEAP)
        states.append(jr.load("state.npz"))
    writers = [threading.Thread(target=each.save, args=["state.npz"]) for each in 10 * states]
    for writer in writers:
        writer.start()
        assert len(jr.load("state.npz").fit.returns) in (len(prices) - 2, len(prices) - 1)
    for writer in writers:
        writer.join()
    assert sorted(path.name for path in Path().iterdir()) == ["prices.csv", "state.npz"]


def test_the_answer_and_any_doubt_come_first_on_one_screen(prices):
    prices.to_csv("prices.csv")
    lines = run("risk", "prices.csv", *HELD, "--model", "historical").stdout.strip().splitlines()
    assert "1% chance of losing more than" in lines[1]
    assert "WORSE" in " ".join(lines[:16])
    assert len(lines) <= 45
    assert max(map(len, lines)) <= 80


def test_names_stay_text_in_the_page_and_its_tables(prices):
    names = ["=cmd()", "<script>x</script>", "$a_b$"]
    prices.set_axis(names, axis=1).to_csv("prices.csv")
    assert run("risk", "prices.csv", *CHEAP, "--out", "out").exit_code == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert pd.read_csv("out/positions.csv")["asset"].tolist() == ["'=cmd()", *names[1:]]
    cell = openpyxl.load_workbook("out/risk.xlsx")["positions"]["A2"]
    assert (cell.value, cell.data_type) == ("=cmd()", "s")
    again = jr.assess_risk(jr.load("out/fit.npz"), "out/positions.csv")
    written = pd.read_csv("out/measures.csv")["value_at_risk"]
    assert again.value_at_risk.tolist() == pytest.approx(written)


def test_compare_prints_the_league(prices):
    prices.to_csv("prices.csv")
    models = ["riskmetrics", "historical"]
    command = "compare", "prices.csv", "--out-of-sample", "--models", ",".join(models)
    found = json.loads(run(*command, "--start", "2008", "--weights", "WTI=5", "--json").stdout)
    league = jr.walk_forward(jr.read_returns("prices.csv"), models, "2008", "yearly", {"WTI": 1})
    scores = {row["model"]: row["fz0"] for row in found["models"]}
    assert scores == pytest.approx(league.record["fz0"].to_dict())
    assert "Kupiec p" in run(*command).stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["risk", "--holdings", "NASDAK=5"], "Did you mean 'NASDAQ'"),
        (["risk", "--holdings", "missing.csv"], "missing.csv"),
        (["risk", "--shock", "WTI=-10"], "above -100%"),
        (["risk", "--model", "garch"], "regime-dcc"),
        (["risk", "--state", "no/folder.npz"], "folder does not exist"),
        (["risk", "--state", "mistyped.npz"], "There is no mistyped.npz yet"),
        (["risk", "--holdings", "AAPL=5"], "the example data were used"),
        (["risk", "--quantities"], "Quantities need holdings"),
        (["compare", "--start", "2010"], "need --out-of-sample"),
        (["compare", "--out-of-sample", "--race"], "takes no --race"),
    ],
)
def test_bad_input_is_one_message_with_status_2(arguments, words):
    result = run(*arguments)
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert words in result.stderr


def test_a_file_that_is_no_state_is_left_alone():
    Path("state.npz").write_text("my notes")
    assert run("risk", *STATE).exit_code == 2
    assert Path("state.npz").read_text() == "my notes"
