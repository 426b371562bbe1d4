"""The regime DCC's fit and the daily risk job, each in a new process.

python benchmarks/risk_speed.py [fits] [daily]
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import DATA, finish, read, run_python, target

FIT = """
import json, sys, time, numpy as np, jaxregime as jr
x, seconds, fit = np.load(sys.argv[1]), [], jr.fit_regime_dcc  # imported before the clock starts
for _ in range(int(sys.argv[2])):
    start = time.perf_counter()
    assert fit(x).converged
    seconds.append(time.perf_counter() - start)
print(json.dumps(seconds))
"""


def simulated(assets, periods):
    """One factor and Student's t shocks, with volatility that swings together and alone."""
    rng, level, rows = np.random.default_rng(0), np.zeros(assets + 1), []
    loadings = rng.uniform(0.3, 0.8, assets)
    for _ in range(periods):
        level = 0.98 * level + 0.06 * rng.normal(size=assets + 1)
        shocks = np.exp(level) * rng.standard_t(6, assets + 1)
        rows.append(loadings * shocks[0] + np.exp(level[0]) * shocks[1:] * (1 - loadings**2) ** 0.5)
    return np.array(rows) / 100


def fits(folder):
    def fit(assets, periods, times=1):
        np.save(folder / "x.npy", simulated(assets, periods))
        seconds, _, gigabytes = run_python(folder, "-c", FIT, folder / "x.npy", str(times))
        print(f"{assets} assets, {periods} periods: {np.round(seconds, 2)} s, {gigabytes:.2f} GB")
        return seconds, gigabytes

    for assets, periods, most in [(10, 640, 10), (100, 4000, 60), (500, 2500, 300)]:
        (seconds,), gigabytes = fit(assets, periods)
        target("seconds, with compilation", seconds, most=most)
        target("GB", gigabytes, most=4)
    short, long = fit(20, 2000, 2), fit(20, 20_000, 2)
    target("times the time, once compiled", long[0][1] / short[0][1], most=12)
    target("times the memory", long[1] / short[1], most=12)


def daily(folder):
    prices = read(DATA / "clean" / "us20_ragged_daily_prices.csv")[-5006:]
    file, state, book = folder / "prices.csv", folder / "state.npz", "AAPL=120k,GE=-40k,BABA=30k"
    risk, mornings, imports = ("-m", "jaxregime", "risk", "--json", "--state", state), [], []
    shutil.rmtree(folder / "jaxregime", ignore_errors=True)
    prices[:5001].to_csv(file)
    _, seconds, gigabytes = run_python(folder, *risk, file, "--holdings", book)
    target(f"the first run, in {gigabytes:.2f} GB; seconds", seconds, most=45)
    for end in range(5002, 5007):
        prices[:end].to_csv(file)
        mornings.append(run_python(folder, *risk)[1])
        imports.append(run_python(folder, "-c", "import jax, pandas; print(0)")[1])
    print(f"Mornings: {np.round(mornings, 2)} s. Importing: {np.round(imports, 2)} s.")
    target("a morning over importing", np.median(mornings) / np.median(imports), most=3)


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as name:
        for part in sys.argv[1:] or ("fits", "daily"):
            {"fits": fits, "daily": daily}[part](Path(name))
    finish()
