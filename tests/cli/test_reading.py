import inspect
import subprocess
import sys

import numpy as np
import pytest
import typer

from jaxregime.cli.reading import read_input, reads_returns, without_gaps
from jaxregime.data.read import Reading, load_returns
from jaxregime.errors import DataWarning, InputError


def run(*arguments):
    app, seen = typer.Typer(), []

    @app.command()
    @reads_returns
    def command(read, seed: int = 0):
        seen.extend([read().returns, seed])

    app(list(map(str, arguments)), standalone_mode=False)
    return seen


def test_without_a_file_a_command_gets_the_example_and_its_own_options():
    returns, seed = run("--frequency", "monthly", "--seed", 3)
    assert (returns.shape, seed) == ((239, 2), 3)


def test_flags_reach_the_reader(tmp_path):
    paths = [tmp_path / "one.txt", tmp_path / "two.txt"]
    for path, names in zip(paths, ["A\tB", "C\tD"], strict=True):
        path.write_text(f"day\t{names}\n01/02/2024\t1,000\t2,000\n02/02/2024\t3,000\t4,000\n")
    flags = "--dayfirst --decimal , --separator tab --kind log-returns --percent --columns D,A"
    returns, _ = run(*paths, *flags.split())
    assert list(returns) == ["D", "A"]
    assert list(returns.index.month) == [2, 2]
    np.testing.assert_allclose(returns, [[0.02, 0.01], [0.04, 0.03]])


def test_flags_settle_zones_trading_dates_and_gaps(tmp_path):
    path = tmp_path / "bars.csv"
    days = {"01-04": 100, "01-05": 101, "01-06": 103, "03-01": 90, "03-02": 91}
    path.write_text("time,A\n" + "".join(f"2021-{d}T15:00Z,{x}\n" for d, x in days.items()))
    assert list(run(path)[0].index.day) == [5, 6, 1, 2]
    assert list(run(path, "--timezone", "Asia/Tokyo")[0].index.day) == [6, 7, 2, 3]
    assert list(run(path, "--day-shift", 1)[0].index.day) == [6, 7, 2, 3]
    assert list(run(path, "--max-gap", 30)[0]["A"].isna()) == [False, False, True, False]


def test_dropping_gaps_warns_only_if_an_asset_cuts_the_sample_short():
    returns = read_input().returns
    returns.iloc[500, 0] = np.nan
    assert len(without_gaps(Reading(returns, (), ())).returns) == len(returns) - 1
    returns.iloc[100:, 1] = np.nan
    with pytest.warns(DataWarning, match="cuts the sample to 100 of .*'NASDAQ'"):
        without_gaps(Reading(returns, (), ()))


def test_every_argument_of_the_reader_has_a_flag():
    flags, arguments = (list(inspect.signature(f).parameters) for f in (read_input, load_returns))
    assert flags[1:] == [*arguments[1:], "book"]


def test_a_reading_flag_without_a_file_is_refused():
    with pytest.raises(InputError, match=r"--date-column .* no FILE"):
        run("--date-column", "day")


def test_importing_the_options_loads_neither_pandas_nor_jax():
    code = "import sys, jaxregime.cli.reading; assert not {'pandas', 'jax'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
