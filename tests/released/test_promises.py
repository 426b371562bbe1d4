"""Programs written for a release keep working, and what they saved opens.

Each record here was made by the commit that it names, and is never made again.
"""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import jaxregime as jr
from tests.released import interface
from tests.released.strategies import REFIT, START, STRATEGIES

RELEASE = json.loads((Path(__file__).parent / "b9c0bff.json").read_text())
SAVED = interface.SAVED


def assert_still_callable(old, new):
    """Each parameter keeps its name, its default and any position. New ones are optional."""
    old, new = ([each for each in side if each[0] != "self"] for side in (old, new))
    kinds = {name: kind for name, kind, _ in new}
    defaults = {name: default for name, _, default in new}
    for position, (name, kind, default) in enumerate(old):
        assert default is None or defaults[name] == default
        assert kinds[name] in (kind, "POSITIONAL_OR_KEYWORD")
        assert not kind.startswith("POSITIONAL") or new[position][0] == name
    added = kinds.keys() - {name for name, *_ in old}
    assert all(defaults[name] is not None or kinds[name].startswith("VAR") for name in added)


def test_every_public_name_keeps_its_members_and_signatures():
    fit = jr.load(SAVED / "jump_hmm.npz")
    from jaxregime.results.bootstrap import Bootstrap

    returned = {
        "Bootstrap": Bootstrap,
        "Optimum": type(fit.optima[0]),
        "Summary": type(fit.summary(False)),
    }
    now = interface.public_names() | {name: interface.describe(x) for name, x in returned.items()}
    for name, old in RELEASE["names"].items():
        assert_still_callable(old["parameters"], now[name]["parameters"])
        assert old["members"].keys() <= now[name]["members"].keys(), name
        for member, parameters in old["members"].items():
            assert (parameters is None) == (now[name]["members"][member] is None), (name, member)
            assert_still_callable(parameters or [], now[name]["members"][member] or [])


def test_the_import_paths_in_the_manual_still_work():
    from jaxregime.data.read import load_returns

    assert callable(load_returns)


def test_every_flag_keeps_its_default_and_choices():
    now = interface.flags()
    for command, flags in RELEASE["flags"].items():
        for flag, old in flags.items():
            assert now[command][flag]["default"] == old["default"], (command, flag)
            assert set(old["choices"]) <= set(now[command][flag]["choices"]), (command, flag)


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASE["json"])
def test_every_command_keeps_its_json_keys(name, monkeypatch):
    assert set(RELEASE["json"][name]) <= set(interface.json_keys(interface.JSON_COMMANDS[name]))


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.npz")), ids=lambda path: path.stem)
def test_every_file_of_format_1_opens_and_saves_again(path, tmp_path):
    (old := jr.load(path)).save(tmp_path / "again.npz")
    new = jr.load(tmp_path / "again.npz")
    assert type(new) is type(old)
    if isinstance(old, jr.Result):
        assert new.estimator == old.estimator == old.estimator._settled(old.returns)
        assert new.returns.equals(old.returns)


@pytest.mark.slow
def test_the_settings_in_format_1_become_those_of_estimators():
    expected = json.loads((SAVED / "expected_log_likelihoods.json").read_text())
    found = {name: jr.load(SAVED / f"{name}.npz") for name in expected}
    assert {name: x.log_likelihood for name, x in found.items()} == pytest.approx(expected)
    model = jr.estimators.JumpHMM(
        1, starts=2, seed=3, local_jumps={"second": ["B"]}, groups=((1,),)
    )
    run = {"chains": 2, "warmup": 20, "draws": 10, "seed": 3, "target_acceptance": 0.9}
    assert found["updated_posterior"].estimator == jr.estimators.BayesianJumpHMM(model, **run)
    assert len(found["updated_posterior"].sample) == 120
    copula = jr.estimators.FactorCopula(regions={"north": ["A", "C"]}, draws=1024, starts=1)
    assert found["regional_copula"].estimator == copula
    assert jr.load(SAVED / "dcc.npz").estimator == jr.estimators.DCC()


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.slow] * (x not in ("own", "static"))) for x in STRATEGIES],
)
def test_a_backtest_resumes_from_a_checkpoint_of_format_1(name, tmp_path):
    folder = shutil.copytree(SAVED / "checkpoints", tmp_path / "checkpoints")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    returns = interface.weekly_returns(START + 2 * REFIT)
    result = jr.backtest(returns, {name: STRATEGIES[name]}, START, REFIT, checkpoint=folder)
    assert_allclose(
        result.weights[name], json.loads(before[folder / "expected.json"])[name], atol=1e-6
    )
    assert {path: path.read_bytes() for path in folder.iterdir()} == before  # Nothing was refitted.
