"""How often each forecast check rejects the model that made the data, and how often a wrong one."""

import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from studies import options
from timing import finish, target

import jaxregime as jr

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.backtesting.examples import MODELS


def constant_normal(x):
    return jr.JumpHMM([1.0], [[1.0]], [x.mean(0)], [np.atleast_2d(np.cov(x.T))])


def main():
    settings = options(__doc__, samples=200, periods=500)
    jax.config.update("jax_enable_x64", True)
    keys, rates = jax.random.split(jax.random.key(0), (3, settings.samples)), {}
    for name, own in zip(("jump hmm", "mmsg", "garji"), keys, strict=True):
        model = MODELS[name]()
        samples = np.array([model.simulate(key, settings.periods).returns for key in own])
        for label, judged in {"true": model, "normal": constant_normal(np.vstack(samples))}.items():
            tests = [jr.check_forecasts(judged, x).tests["p_value"] < 0.05 for x in samples]
            rates[label, name] = pd.concat(tests, axis=1).mean(axis=1)
    table = pd.DataFrame(rates).sort_index(axis=1, ascending=False)
    print((100 * table).round(1).to_string())
    error = (0.05 * 0.95 / (3 * settings.samples)) ** 0.5
    target(
        "largest size, over the three models",
        table["true"].mean(axis=1).max(),
        most=0.05 + 3 * error,
    )
    target("least power of the best test", table["normal"].max().min(), least=0.8)
    finish()


if __name__ == "__main__":
    main()
