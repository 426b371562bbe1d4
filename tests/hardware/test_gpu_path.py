"""What can be shown without a GPU: its programs lower for CUDA, and are right in float32."""

import functools
import re
import types
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxregime as jr
from benchmarks.zoo import MODELS, log_density
from jaxregime.inference import chain, mode, nuts
from jaxregime.models.jump_hmm.starts import draw_start
from jaxregime.numerics.backend import as_accelerator
from jaxregime.numerics.samplers import sampler

pytestmark = pytest.mark.slow

SAVED = Path(__file__).parents[1] / "fitting" / "saved" / "format1" / "jump_hmm.npz"
KEY, PERIODS = jax.random.key(0), 64
ON_THE_HOST = re.compile(r"callback|lapack_|stablehlo\.(infeed|outfeed|send|recv)|annotate_device")


def lower_for_cuda(function, *arguments):
    leaves, structure = jax.tree.flatten(arguments)

    def flat(*leaves):
        return jax.tree.leaves(function(*structure.unflatten(leaves)))

    with as_accelerator(True):
        text = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves).mlir_module()
    assert not ON_THE_HOST.search(re.sub(r"#loc.*", "", text))
    return text


def in_float32(tree):
    return jax.tree.map(lambda x: np.asarray(x, np.float32) if x.dtype.kind == "f" else x, tree)


@functools.cache
def example(name):
    model = jax.device_get(MODELS[name](2))
    return model, jax.device_get(model.simulate(KEY, PERIODS))


def value_and_slopes(model, simulated):
    return jax.value_and_grad(log_density)(model, simulated.returns, simulated)


def test_the_check_refuses_work_on_the_host():
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        lower_for_cuda(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2))


@pytest.mark.parametrize("name", MODELS)
def test_each_log_density_and_simulator_lowers_for_cuda_in_float32(name):
    def everything(model, simulated, key):
        x = simulated.returns
        blocks = [sampler(model, past).draw(key, 4, 8) for past in (None, x)]
        return value_and_slopes(model, simulated), model.log_prob(x), model.simulate(key, 4), blocks

    model = MODELS[name](2)
    with jax.enable_x64(False):
        model = in_float32(model)
        shapes = jax.eval_shape(lambda: model.simulate(KEY, 4))
        assert "xf64>" not in lower_for_cuda(everything, model, shapes, KEY)


@pytest.mark.parametrize("name", MODELS)
def test_each_log_density_is_right_in_float32_on_the_gpu_path(name):
    model, simulated = example(name)
    density = jax.jit(lambda model, simulated: log_density(model, simulated.returns, simulated))
    exact = log_density(model, simulated.returns, simulated)
    with jax.enable_x64(False), as_accelerator(True):
        rough = density(*in_float32((model, simulated)))
    assert rough.dtype == np.float32
    assert float(rough) == pytest.approx(float(exact), abs=1e-4 * PERIODS)


def test_em_lowers_for_cuda_and_its_step_is_right_in_float32(returns):
    def step(x, model):
        return jr.JumpHMMProblem(x).step(model)

    def fit(x, key):
        return jr.run_em(problem := jr.JumpHMMProblem(x), draw_start(problem, key, 2))

    inputs = returns.to_numpy(), example("JumpHMM")[0]
    lower_for_cuda(fit, inputs[0][:8], KEY)
    exact = jax.jit(step)(*inputs)
    with jax.enable_x64(False), as_accelerator(True):
        rough = jax.jit(step)(*in_float32(inputs))
    for a, b in zip(jax.tree.leaves(rough), jax.tree.leaves(exact), strict=True):
        assert_allclose(a, b, atol=1e-4 * np.abs(b).max())


def test_the_bellman_solve_lowers_for_cuda():
    lower_for_cuda(lambda model: jr.solve_bellman(model).weights([0.5, 0.5]), MODELS["JumpHMM"](2))


class StartedError(Exception):
    pass


@pytest.mark.parametrize("name", ["sample_jump_hmm", "fit_svcj", "fit_msvsij", "fit_factor_sv"])
def test_each_nuts_step_lowers_for_cuda(name, monkeypatch):
    def stop(key, starts, *rest):
        raise StartedError(starts[0])

    monkeypatch.setattr(nuts, "sample", stop)
    monkeypatch.setattr(nuts, "start_at_mode", lambda t, x: chain.Start(t, x, np.eye(len(x))))
    monkeypatch.setattr(mode, "climb", lambda start: types.SimpleNamespace(start=start))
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
