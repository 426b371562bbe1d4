import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.backtesting.cash import read_annual_rates
from jaxregime.cli.app import app

QUICK = "--strategies", "static,1/n", "--start", "2016-01-01"


def run(*arguments):
    return CliRunner().invoke(app, ["backtest", *map(str, arguments)])


def test_json_holds_the_figures_of_the_same_call_in_python(tmp_path):
    returns = jr.example_returns()
    pd.Series(2.0, returns.index, name="rate").to_csv(tmp_path / "rates.csv")
    rule = jr.rules.TargetVolatility(0.1 / 52**0.5)
    strategy = jr.strategies.StaticMeanVariance(rule)
    expected = jr.backtest(returns, strategy, "2016", "yearly", np.log(1.02) / 52, 0.001).measures()
    for cash in (["--risk-free", 0.02], ["--risk-free-file", tmp_path / "rates.csv"]):
        found = run(*QUICK, *cash, "--target-volatility", 0.1, "--cost", 0.001, "--json")
        measures = json.loads(found.stdout)["measures"]["static"]
        assert measures == pytest.approx(expected.iloc[0].to_dict())


def write_rates(path, rates):
    pd.Series(rates, jr.example_returns().index, name="rate").to_csv(path)
    return "--risk-free-file", path


def test_cash_earns_the_rate_quoted_when_each_period_began(tmp_path):
    dates = pd.date_range("2020-01-31", periods=4, freq="ME")
    (tmp_path / "rates.csv").write_text("date,rate\n2020-01-31,1%\n2020-03-02,5%\n2020-04-30,9%\n")
    found = read_annual_rates(tmp_path / "rates.csv", dates)
    np.testing.assert_allclose(np.expm1(found), [0.01, 0.01, 0.01, 0.05])


def test_rates_that_are_decimals_or_prices_are_pointed_out(tmp_path):
    found = run(*QUICK, *write_rates(tmp_path / "rates.csv", 0.02))
    assert "multiply them by 100" in found.stderr
    assert "earned 0.02% a year" in " ".join(found.stdout.split())
    found = run(*QUICK, *write_rates(tmp_path / "rates.csv", 1250.0))
    assert found.exit_code == 2
    assert "but has 1250" in found.stderr


def test_a_strategy_that_ignores_the_cap_says_so():
    notes = json.loads(run(*QUICK, "--max-leverage", 0.5, "--json").stdout)["notes"]
    assert [note.split()[0] for note in notes if "fully invested" in note] == ["1/N"]


def test_the_terminal_shows_intervals_and_the_spread_over_seeds():
    found = run(*QUICK, "--repeats", 2)
    assert found.exit_code == 0
    assert all(
        words in " ".join(found.stdout.split())
        for words in ("Against 1/N", "break-even", "over 2 seeds")
    )


@pytest.mark.slow
def test_out_writes_the_report_and_a_result_that_opens(tmp_path):
    assert run(*QUICK, "--out", tmp_path).exit_code == 0
    assert "static" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert list(jr.load(tmp_path / "backtest.npz").weights) == ["static", "1/N"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--strategies", "momentum"], "not 'momentum'"),
        (["--target-volatility", 10], "a decimal"),
        (["--target-return", 0.1, "--minimum-variance"], "Give one of"),
        (["--benchmark", "mmsg"], "one of those run"),
        (["--strategies", "regimes", "--target-volatility", 0.1], "would change nothing"),
        (["--detector", "svcj"], "only to jump-timing"),
        (["--refit", "often"], "yearly"),
        (["--start", "2050"], "some to test on"),
    ],
)
def test_bad_input_is_one_message_and_status_two(arguments, words):
    found = run(*arguments)
    assert (found.exit_code, found.stdout) == (2, "")
    assert words in found.stderr


def test_a_volatility_index_among_the_assets_is_named(real_data):
    file = real_data / "vendor" / "yfinance_multi_ticker_3row_header.csv"
    command = ["backtest", str(file), "--strategies", "1/N"]
    assert "Column '^VIX' moves far more" in CliRunner().invoke(app, command).stderr
    assert "moves far" not in CliRunner().invoke(app, [*command, "--columns", "AAPL,SPY"]).stderr


def test_time_spent_wholly_in_cash_is_reported(returns):
    result = jr.backtest(returns[:40], {"shy": lambda past: [len(past) >= 25, 0]}, start=20)
    assert "held only cash in 5 of 20 weeks" in " ".join(result.summary().split())
