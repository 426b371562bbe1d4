import dataclasses
import json
import os
import subprocess
import sys
from datetime import timedelta, timezone
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from hypothesis import given
from hypothesis import strategies as st

import jaxregime as jr
from jaxregime.results import storage

# Written by earlier releases, from simulated returns. They must never be written again.
RELEASED = Path(__file__).parents[1] / "released" / "format1"
DATES = pd.date_range("2000-01-07", periods=1000, freq="W-FRI", name="date")


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.npz"
    fit.save(path)
    return path


def released(kind):
    return jr.load(RELEASED / f"{kind}.npz"), json.loads((RELEASED / "expected.json").read_text())[
        kind
    ]


@pytest.mark.parametrize("kind", ["jump_hmm", "local_jumps", "mmsg", "dcc", "gjr", "garji"])
def test_fits_saved_in_format_1_open_whole(kind):
    fit, expected = released(kind)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-8)
    assert (fit.n_params, fit.specification.name) == (expected["n_params"], expected["name"])
    assert fit.returns.index.equals(DATES[:150])


def test_a_policy_saved_in_format_1_opens_whole():
    policy, expected = released("policy")
    assert policy.weights([1, 0]).to_dict() == pytest.approx(expected["weights"], abs=1e-3)


def test_a_posterior_saved_in_format_1_opens_whole():
    posterior, expected = released("posterior")
    assert posterior.draws["jump_rate"].mean((0, 1)) == pytest.approx(expected["mean_jump_rate"])
    assert posterior.forecast().mean.to_dict() == pytest.approx(expected["forecast_mean"])


@pytest.mark.slow
def test_a_fit_loaded_in_a_new_process_gives_identical_forecasts(fit, saved):
    program = (
        "import sys, jaxregime\n"
        "print(jaxregime.load(sys.argv[1]).forecast(4).value_at_risk([0.6, 0.4]))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program, saved], capture_output=True, text=True, check=True
    )
    assert float(printed.stdout) == fit.forecast(4).value_at_risk([0.6, 0.4])


@pytest.mark.parametrize(
    ("index", "columns"),
    [
        (DATES, ["<b>é</b>", "=1+1"]),
        (DATES.tz_localize("Asia/Tokyo"), [3, 7]),
        (DATES.tz_localize(timezone(timedelta(hours=-4), "EDT")), ["A", "B"]),
        (DATES.tz_localize("+05:30"), [1.5, "B"]),
        (DATES.to_period(), pd.MultiIndex.from_tuples([("x", 1), ("x", 2)], names=["a", "b"])),
        (pd.RangeIndex(1000), pd.RangeIndex(2)),
    ],
)
def test_labels_and_float64_survive_in_a_float32_process(fit, tmp_path, index, columns):
    labelled = dataclasses.replace(
        fit, returns=pd.DataFrame(fit.returns.to_numpy(), index, columns)
    )
    with jax.enable_x64(False):
        labelled.save(tmp_path / "any name")
        loaded = jr.load(tmp_path / "any name")
    pd.testing.assert_frame_equal(
        loaded.returns, labelled.returns, check_exact=True, check_freq=False
    )
    assert (loaded.specification, loaded.status) == (fit.specification, fit.status)
    assert jax.tree.all(jax.tree.map(np.array_equal, loaded.model, fit.model))


@pytest.mark.parametrize(
    "zone",
    [
        tz.gettz("America/New_York"),
        tz.tzutc(),
        tz.tzoffset("X", 19800),
        timezone(timedelta(hours=3), "BST"),
    ],
)
def test_any_time_zone_that_saves_loads_with_its_local_times(fit, tmp_path, zone):
    dataclasses.replace(fit, returns=fit.returns.tz_localize(zone)).save(tmp_path / "fit.npz")
    index = jr.load(tmp_path / "fit.npz").returns.index
    assert index.tz_localize(None).equals(DATES)
    assert (index == DATES.tz_localize(zone)).all()


def test_a_loaded_policy_gives_the_same_weights(fit, tmp_path):
    policy = jr.allocate(fit, risk_aversion=10.0)
    policy.save(tmp_path / "policy.npz")
    assert jr.load(tmp_path / "policy.npz").weights([1, 0]).equals(policy.weights([1, 0]))
    traced = jax.jit(jr.load(tmp_path / "policy.npz").weights)(np.array([1.0, 0.0]))
    assert traced == pytest.approx(policy.weights([1, 0]).to_numpy())


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_save_that_is_killed_half_way_leaves_the_old_file_whole(saved, tmp_path):
    target = tmp_path / "fit.npz"
    target.write_bytes(saved.read_bytes())
    program = (
        "import os, sys, numpy, jaxregime\n"
        "def die(file, **arrays): file.write(b'PK half'); file.flush(); os.kill(os.getpid(), 9)\n"
        "numpy.savez_compressed = die\n"
        "jaxregime.load(sys.argv[1]).save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", program, target]).returncode == -9
    assert target.read_bytes() == saved.read_bytes()


@given(share=st.floats(0, 0.999), flip=st.booleans())
def test_a_damaged_file_is_refused_or_unharmed(fit, saved, share, flip):
    content = bytearray(saved.read_bytes())
    at = int(share * len(content))
    content[at] ^= 0xFF
    damaged = saved.with_name("damaged.npz")
    damaged.write_bytes(content if flip else content[:at])
    try:
        outcome = jr.load(damaged).returns.equals(fit.returns) and flip
    except jr.InputError as error:
        outcome = "damaged" in str(error)
    assert outcome


def rewritten(saved, target, change):
    arrays = dict(np.load(saved))
    manifest = json.loads(arrays["manifest"].tobytes())
    change(manifest, arrays)
    np.savez(
        target, **arrays | {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)}
    )
    return target


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda manifest, _: manifest.update(version=storage.FORMAT_VERSION + 1), "Upgrade"),
        (lambda manifest, _: manifest["content"].update({"class": "Unknown"}), "Upgrade"),
        (lambda manifest, _: manifest["content"]["fields"].update(extra=1), "Upgrade"),
        (lambda _, arrays: arrays.update(array0=np.array([{}])), "allow_pickle=False"),
    ],
)
def test_a_newer_or_pickled_file_is_refused(saved, tmp_path, change, cause):
    with pytest.raises(jr.InputError, match=cause):
        jr.load(rewritten(saved, tmp_path / "other.npz", change))


def test_a_missing_file_or_folder_is_named(fit, tmp_path):
    with pytest.raises(jr.InputError, match=r"Cannot read .*nowhere"):
        jr.load(tmp_path / "nowhere")
    with pytest.raises(jr.InputError, match=r"Cannot write .*nowhere"):
        fit.save(tmp_path / "nowhere" / "fit.npz")
