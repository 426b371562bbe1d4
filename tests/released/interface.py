"""What users can write programs against, as plain data.

`python -m tests.released.interface FILE.json` records it for a release.
"""

import dataclasses
import inspect
import json
import sys
import tempfile
import types
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app

SAVED = Path(__file__).parent / "format1"
NUTS = "--chains 2 --warmup 20 --draws 10"
JSON_COMMANDS = {
    "analyze": "analyze {file} --starts 2 --horizon 4",
    "fit": "fit gjr {file}",
    "fit, Bayesian": f"fit svcj {{file}} --columns A --no-stochastic-volatility {NUTS}",
    "compare": "compare {file} --max-regimes 1 --starts 2",
    "compare --race": "compare {file} --models ccc --draws 1000 --holdout 0",
    "backtest": "backtest {file} --strategies static,1/N",
    "simulate": f"simulate {SAVED / 'gjr.npz'} --paths 100",
}


def parameters(function):
    """Each one's name, kind and default, without those that are private."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in found
        if p.name[0] != "_"
    ]


def members(kind):
    """The parameters of each method, and None for each attribute."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = dict.fromkeys(field.name for field in fields)
    for base in reversed(kind.__mro__):
        for name in vars(base) if base.__module__.startswith("jaxregime") else ():
            member = getattr(kind, name, None)
            found[name] = parameters(member) if callable(member) else None
    return {name: each for name, each in sorted(found.items()) if name[0] != "_"}


def describe(value):
    if isinstance(value, type):
        called = value.__init__ if "__init__" in vars(value) else value
        return {"parameters": parameters(called), "members": members(value)}
    return {"parameters": parameters(value), "members": {}}


def public_names(module=jr):
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, types.ModuleType):
            found |= {f"{name}.{inner}": each for inner, each in public_names(value).items()}
        else:
            found[name] = describe(value)
    return found


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in choices(inner)]


def flags():
    hints = {
        each.callback.__name__: each.callback.__annotations__ for each in app.registered_commands
    }
    return {
        name: {
            flag: {"default": repr(p.default), "choices": choices(hints[name][p.name])}
            for p in command.params
            for flag in (*p.opts, *p.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def weekly_returns(periods=256):
    """Calm and wild spells with a few crashes."""
    rng = np.random.default_rng(4)
    wild = np.repeat([0, 1, 0, 0, 1, 0, 1, 0], 32)[:, None]
    x = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1.3]], 256) * (0.012 + 0.016 * wild)
    x += 0.005 - 0.004 * wild + (rng.random((256, 1)) < 0.06) * rng.normal(-0.04, 0.04, (256, 2))
    dates = pd.date_range("2001-01-05", periods=256, freq="W-FRI")
    return pd.DataFrame(x, dates, ["A", "B"])[:periods]


def json_keys(command):
    """The path of every key that the command prints."""

    def paths(value, above):
        if isinstance(value, dict):
            for key, item in value.items():
                yield f"{above}/{key}"
                yield from paths(item, f"{above}/{key}")
        for item in value if isinstance(value, list) else ():
            yield from paths(item, above)

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "prices.csv"
        np.exp(weekly_returns().cumsum()).to_csv(file, index_label="date")
        result = CliRunner().invoke(app, [*command.format(file=file).split(), "--json"])
    assert result.exit_code == 0, result.output
    return sorted(set(paths(json.loads(result.stdout), "")))


if __name__ == "__main__":
    fit = jr.load(SAVED / "jump_hmm.npz")
    returned = {
        "Forecast": fit.forecast(),
        "ForecastChecks": jr.check_forecasts(fit),
        "Uncertainty": fit.uncertainty(),
        "Bootstrap": fit.bootstrap(8),
        "Optimum": fit.optima[0],
        "Summary": fit.summary(),
        "JumpDates": jr.detect_jumps(fit.returns),
        "Race": jr.race(fit.returns, {"fit": fit}, draws=1000, holdout=None, min_count=3),
    }
    recorded = {
        "names": public_names() | {name: describe(type(each)) for name, each in returned.items()},
        "flags": flags(),
        "json": {name: json_keys(command) for name, command in JSON_COMMANDS.items()},
    }
    lines = (
        f" {json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(item)}" for name, item in items.items())
        + "\n }"
        for part, items in recorded.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
