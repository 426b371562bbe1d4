"""Check a device's answers against the CPU's, and time both.

    python benchmarks/device.py [--periods N] [MODEL ...]

For each model, the log-density and its gradient are computed on the CPU and on JAX's default
device, in float64. Times leave out compilation. With no accelerator, the CPU also runs the programs
that one would be given, which checks their answers and says nothing of their speed there.
"""

import argparse
import contextlib

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from timing import best_seconds, finish, target
from zoo import MODELS, log_density

from jaxregime.numerics.backend import as_accelerator

jax.config.update("jax_enable_x64", True)
CPU, DEVICE = jax.devices("cpu")[0], jax.devices()[0]


def compiled_for(device, accelerated, inputs):
    with contextlib.ExitStack() as settings:
        settings.enter_context(jax.default_device(device))
        settings.enter_context(as_accelerator(accelerated))
        inputs = jax.device_put(inputs, device)
        program = jax.jit(jax.value_and_grad(log_density)).lower(*inputs).compile()
    return lambda: program(*inputs)


def check(name, periods):
    with jax.default_device(CPU):
        model = MODELS[name](3)
        path = jax.jit(lambda model: model.simulate(jax.random.key(0), periods))(model)
    inputs = jax.device_get((model, path.returns, path))
    runs = {"CPU": compiled_for(CPU, False, inputs), "device": compiled_for(DEVICE, True, inputs)}
    seconds = best_seconds(runs, rounds=2)
    print(f"{name}:", ", ".join(f"{where} {1e3 * t:.3g} ms" for where, t in seconds.items()))
    expected, found = (np.asarray(ravel_pytree(jax.device_get(run()))[0]) for run in runs.values())
    gaps = np.abs(found - expected) / (np.abs(expected) + 1e-6 * np.abs(expected).max())
    target("largest relative gap", gaps.max(), most=1e-6)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, default=2500)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(MODELS))
    arguments = parser.parse_args()
    if unknown := set(arguments.models) - set(MODELS):
        parser.error(f"No model is called {unknown.pop()}. Choose from {', '.join(MODELS)}.")
    stand_in = "the CPU again, with an accelerator's programs"
    print(f"The device is {stand_in if DEVICE == CPU else DEVICE.device_kind}.")
    for name in arguments.models or MODELS:
        check(name, arguments.periods)
    finish()
