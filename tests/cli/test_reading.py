import inspect
import subprocess
import sys

import numpy as np
import pytest
import typer

from jaxregime.cli.reading import read_input, reads_returns
from jaxregime.data.read import load_returns
from jaxregime.errors import InputError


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


def test_every_argument_of_the_reader_has_a_flag():
    flags, arguments = (list(inspect.signature(f).parameters) for f in (read_input, load_returns))
    assert flags[1:] == arguments[1:]


def test_a_reading_flag_without_a_file_is_refused():
    with pytest.raises(InputError, match=r"--date-column .* no FILE"):
        run("--date-column", "day")


def test_importing_the_options_loads_neither_pandas_nor_jax():
    code = "import sys, jaxregime.cli.reading; assert not {'pandas', 'jax'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
