import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app

BOOK = "--holdings", "A=150000,B=30000,cash=20000"


@pytest.fixture(scope="module")
def prices(returns, tmp_path_factory):
    path = tmp_path_factory.mktemp("prices") / "prices.csv"
    (100 * np.exp(returns[:41].cumsum())).to_csv(path, index_label="date")
    return path


def run(prices, *arguments, command="rebalance"):
    return CliRunner().invoke(
        app, [command, *map(str, (prices, "--model", "riskmetrics", *arguments))]
    )


def test_json_and_the_file_of_orders_hold_the_trades_of_the_same_call_in_python(prices, tmp_path):
    aim = "--rule target-volatility --target 0.05 --means A=6%,B=5% --risk-free 0.01 --cost 0.1%"
    limits = "--min-weight B=0.1 --group one=A::0.2 --max-turnover 0.9 --payback 4"
    found = run(prices, *BOOK, *aim.split(), *limits.split(), "--json", "--out", tmp_path / "o.csv")
    plan = jr.rebalance(
        jr.estimators.RiskMetrics().fit(jr.read_returns(prices)),
        jr.rules.TargetVolatility(0.05 / 52**0.5),
        {"A": 0.75, "B": 0.15},
        0.001,
        {"A": (0, 0.2), "B": (0.1, None)},
        max_turnover=0.9,
        means=np.array([0.06, 0.05]) / 52,
        risk_free=np.log(1.01) / 52,
        payback=4,
    )
    said, orders = json.loads(found.stdout), pd.read_csv(tmp_path / "o.csv", index_col=0)
    assert said["trades"] == pytest.approx((200_000 * plan.trades).to_dict(), abs=1)
    assert (said["status"], said["cost"]) == ("optimal", pytest.approx(200_000 * plan.cost, 1e-4))
    last = jr.read_table(prices).iloc[-1]
    assert orders.loc["A", "quantity"] == pytest.approx(said["trades"]["A"] / last["A"])


def test_the_terminal_lists_the_trades_and_the_risk(prices):
    said = " ".join(run(prices, *BOOK, "--max-weight", 0.5).stdout.split())
    assert "A sell 50,000" in said
    assert "B buy 70,000" in said
    assert "Shortfall, 2.5%" in said


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--max-weight 0.3", "cannot all hold"),
        ("--max-weight C=0.3", "It names 'C'"),
        ("--cost ten", "--cost takes a number"),
        ("--cost 10", "basis points"),
        ("--group A,B", "NAME=A,B:LOW:HIGH"),
        ("--target 0.1", "would change nothing"),
        ("--rule target-volatility", "--target"),
        ("--means 6", "annual and decimal"),
        ("--holdings A=100,B=-100", "Add the cash"),
    ],
)
def test_bad_input_is_one_message(prices, arguments, words):
    found = run(prices, *arguments.split())
    assert found.exit_code == 2
    assert words in found.stderr


def test_backtest_trades_a_models_forecast_through_a_delisting(prices, tmp_path):
    table = jr.read_table(prices)
    table.iloc[33:, 1] = np.nan
    table.to_csv(tmp_path / "gone.csv")
    flags = "--start 28 --cost 0.001 --delay 1 --delisting-return -0.5"
    said = json.loads(
        run(tmp_path / "gone.csv", *flags.split(), "--json", command="backtest").stdout
    )
    assert said["last_weights"]["minimum-variance"] == {"A": pytest.approx(1), "B": 0}
    assert "delisting return of -50%" in said["notes"][-1]
    assert "in place of regimes" in " ".join(said["notes"])
