"""What can be shown without a GPU: its programs lower for CUDA, and are right in float32."""

import re
import types
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxregime as jr
from benchmarks.zoo import MODELS, log_density
from jaxregime.inference import chain, mode, nuts, surrogate
from jaxregime.models.jump_hmm.starts import draw_start
from jaxregime.numerics.backend import as_accelerator

pytestmark = pytest.mark.slow

SAVED = Path(__file__).parents[1] / "released" / "format1" / "jump_hmm.npz"
KEY = jax.random.key(0)
ON_THE_HOST = re.compile(r"callback|lapack_|stablehlo\.(infeed|outfeed|send|recv)|annotate_device")


def lower_for_cuda(function, *arguments):
    leaves, structure = jax.tree.flatten(arguments)

    def flat(*leaves):
        return jax.tree.leaves(function(*structure.unflatten(leaves)))

    with as_accelerator(True):
        text = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves).mlir_module()
    assert not ON_THE_HOST.search(re.sub(r"#loc.*", "", text))
    in_tf32 = [x for x in re.findall(r"stablehlo\.dot_general.*f32>", text) if "HIGHEST" not in x]
    assert not in_tf32
    return text


def in_float32(tree):
    return jax.tree.map(lambda x: np.asarray(x, np.float32) if x.dtype.kind == "f" else x, tree)


def assert_right_in_float32(function, *arguments, tolerance):
    """The GPU's program in float32 against the CPU's in float64, by each result's largest entry."""
    program = jax.jit(function)
    exact = program(*arguments)
    with jax.enable_x64(False), as_accelerator(True):
        rough = program(*in_float32(arguments))
    for a, b in zip(jax.tree.leaves(rough), jax.tree.leaves(exact), strict=True):
        assert a.dtype.itemsize == 4
        assert_allclose(a, b, rtol=0, atol=tolerance * np.abs(b).max(initial=0))


class Paths(NamedTuple):
    returns: np.ndarray
    variances: np.ndarray
    log_variances: np.ndarray
    mixing: np.ndarray
    variance_jumps: np.ndarray | None = None


def made_up_paths(assets, periods=64):
    rng = np.random.default_rng(0)
    moods = 0.1 * rng.normal(size=(periods, assets + 2))
    returns = 0.02 * rng.standard_t(4, (periods, assets))
    return Paths(returns, 4e-4 * np.exp(moods[:, 2:]), moods[:, 1:], np.exp(moods[:, 0]))


def value_and_slopes(model, simulated):
    return jax.value_and_grad(log_density)(model, simulated.returns, simulated)


def test_the_check_refuses_work_on_the_host():
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        lower_for_cuda(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2))


def test_the_check_refuses_a_product_at_the_default_precision():
    with pytest.raises(AssertionError):
        lower_for_cuda(lambda x: x @ x, np.eye(2, dtype=np.float32))


@pytest.mark.parametrize("name", ["RegimeDCC", "JumpHMM", "DCC"])
def test_forecasts_lower_for_cuda_in_float32(name):
    def risk(model, x):
        made = model.forecast(x, 3)
        return made.cov, made.portfolio(x[0]).cdf(x[0, 0])

    with jax.enable_x64(False):
        lower_for_cuda(risk, *in_float32((MODELS[name](2), made_up_paths(2, 4).returns)))


@pytest.mark.parametrize("name", MODELS)
def test_each_log_density_and_simulator_lowers_for_cuda_in_float32(name):
    def everything(model, simulated, key):
        x = simulated.returns
        blocks = [
            each.draw(key, 4, 8)
            for each in (model.sampler_from_start(), model.sampler(model.state_after(x)))
        ]
        return value_and_slopes(model, simulated), model.log_prob(x), model.simulate(key, 4), blocks

    model = MODELS[name](2)
    with jax.enable_x64(False):
        model = in_float32(model)
        shapes = in_float32(made_up_paths(model.assets, 4))
        assert "xf64>" not in lower_for_cuda(everything, model, shapes, KEY)


@pytest.mark.parametrize("name", MODELS)
def test_each_log_density_is_right_in_float32(name):
    def density(model, paths):
        return log_density(model, paths.returns, paths)

    model = MODELS[name](2)
    assert_right_in_float32(density, model, made_up_paths(model.assets), tolerance=2e-5)


@pytest.mark.parametrize("name", ["JumpHMM", "DCC", "GARJI"])
def test_float32_simulates_the_paths_of_float64(name):
    def draw(model):
        return model.sampler_from_start().draw(KEY, 20, 8)

    assert_right_in_float32(draw, MODELS[name](2), tolerance=1e-5)


def test_em_lowers_for_cuda_and_its_step_is_right_in_float32():
    def step(x, model):
        return jr.JumpHMMProblem(x).step(model)[:2]

    def fit(x, key):
        return jr.run_em(problem := jr.JumpHMMProblem(x), draw_start(problem, key, 2))

    x = made_up_paths(2, 1000).returns
    with jax.enable_x64(False):
        lower_for_cuda(fit, in_float32(x[:8]), KEY)
    assert_right_in_float32(step, x, MODELS["JumpHMM"](2), tolerance=1e-4)


def test_the_bellman_solve_lowers_for_cuda():
    with jax.enable_x64(False):
        model = in_float32(MODELS["JumpHMM"](2))
        lower_for_cuda(lambda model: jr.solve_bellman(model).weights([0.5, 0.5]), model)


class StartedError(Exception):
    pass


@pytest.mark.parametrize("name", ["sample_jump_hmm", "fit_svcj", "fit_msvsij", "fit_factor_sv"])
def test_each_nuts_step_lowers_for_cuda(name, monkeypatch):
    def stop(key, starts, *rest):
        raise StartedError(starts[0])

    monkeypatch.setattr(nuts, "sample", stop)
    monkeypatch.setattr(surrogate, "sample", lambda key, start, *rest: stop(key, [start]))
    monkeypatch.setattr(nuts, "start_at_mode", lambda t, x: chain.Start(t, x, np.eye(len(x))))
    monkeypatch.setattr(mode, "find_mode", lambda start: types.SimpleNamespace(start=start))
    monkeypatch.setattr(chain, "evaluate", lambda start, position: (position[0], position))
    source = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)) / 100)
    if name == "sample_jump_hmm":
        source = jr.load(SAVED)
    with pytest.raises(StartedError) as started:
        getattr(jr, name)(source[[0]], points=16) if name == "fit_svcj" else getattr(jr, name)(
            source
        )
    state = jax.eval_shape(chain.begin, KEY, started.value.args[0])
    lower_for_cuda(lambda state: chain.step(state, np.True_, np.float64(0.8), 8), state)
    if state.start.latent:
        lower_for_cuda(chain.refresh, state)
