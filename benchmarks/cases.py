"""The cases of `run.py`. Each runs in a process of its own, and prints its figures as JSON."""

import functools
import json
import logging
import resource
import sys
import time
from pathlib import Path

import jax
import numpy as np
import zoo

import jaxregime as jr

PATHS, WEEKS, ASSETS, FITS = 1_000_000, 52, 10, 1000


def timed(run):
    start = time.perf_counter()
    result = jax.block_until_ready(run())
    return time.perf_counter() - start, result


def compile_and_run(run, small=None, rounds=2):
    """A `small` job compiles the same programs, and shows their cost with less noise."""
    first = timed(small or run)[0]
    runs = [timed(run) for _ in range(rounds)]
    fastest = min(seconds for seconds, _ in runs)
    return {"compile": first - (timed(small)[0] if small else fastest), "run": fastest}, runs[0][1]


def peak_gigabytes():
    if statistics := jax.devices()[0].memory_stats():
        return statistics["peak_bytes_in_use"] / 1e9
    if (status := Path("/proc/self/status")).exists():
        # Not getrusage, whose peak a child process inherits from its parent.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def means_and_errors(wealth, drawdown, totals):
    outcomes = {"wealth": wealth, "drawdown": drawdown, "variance": totals**2}
    return {name: (x.mean(), x.std() / len(x) ** 0.5) for name, x in outcomes.items()}


def simulate(source=None):
    source, function = source or zoo.jump_hmm(ASSETS), jr.simulate

    def run(paths=PATHS):
        found = function(source, WEEKS, paths)
        return means_and_errors(found.wealth, found.drawdown, found.total_returns[0])

    figures, outcomes = compile_and_run(run, small=lambda: run(100), rounds=1)
    return figures | outcomes


def simulate_policy():
    return simulate(jr.allocate(zoo.jump_hmm(ASSETS), horizon=WEEKS))


def numpy_paths(chunk=4000):
    """All paths of a chunk step together, in the cache. Only periods with a jump draw one."""
    model, rng = jax.device_get(zoo.jump_hmm(ASSETS)), np.random.default_rng(0)
    roots, jump_roots = (np.linalg.cholesky(cov).mT.copy() for cov in (model.cov, model.jump_cov))
    weights, ones = np.full(ASSETS, 1 / ASSETS), np.ones(chunk)

    def reduce_chunk(sums):
        total, (wealth, peak, lowest) = np.zeros((chunk, ASSETS)), np.ones((3, chunk))
        bad_next = model.initial[1]
        for week in range(WEEKS):
            regime = (rng.random(chunk) < bad_next).astype(np.intp)
            bad_next, counts = model.transition[:, 1][regime], rng.poisson(model.jump_rate[regime])
            returns = np.empty((chunk, ASSETS))
            for k in range(2):
                rows = np.flatnonzero(regime == k)
                drawn = rng.standard_normal((len(rows), ASSETS)) @ roots[k] + model.mean[k]
                hit = np.flatnonzero(own := counts[rows])
                size, noise = own[hit, None], rng.standard_normal((len(hit), ASSETS))
                drawn[hit] += size * model.jump_mean[k] + np.sqrt(size) * (noise @ jump_roots[k])
                returns[rows] = drawn
            total += returns
            sums[week] += ones @ total, ones @ total**2
            wealth *= np.exp(returns) @ weights
            np.minimum(lowest, wealth / np.maximum(peak, wealth, out=peak), out=lowest)
        return wealth, 1 - lowest, total

    def run():
        sums = np.zeros((WEEKS, 2, ASSETS))
        chunks = [reduce_chunk(sums) for _ in range(PATHS // chunk)]
        wealth, drawdown, totals = map(np.concatenate, zip(*chunks, strict=True))
        return means_and_errors(wealth, drawdown, totals[:, 0])

    seconds, outcomes = timed(run)
    return {"run": seconds} | outcomes


def numpy_normals():
    rng, buffer = np.random.default_rng(0), np.empty(100 * WEEKS * ASSETS)
    return {
        "run": timed(lambda: [rng.standard_normal(out=buffer)[0] for _ in range(PATHS // 100)])[0]
    }


def samples():
    """In percent, which suits hmmlearn's floor on a variance."""
    return jr.simulate(zoo.jump_hmm(ASSETS), 639, FITS, statistic=lambda x: 100 * x).statistic


def fit_many():
    data, function, fit = samples(), jr.fit_many, jr.fit_jump_hmm

    def run(count=FITS):
        fits = function(fit, data[:count], jumps=False, starts=1, trials=1)
        return fits.table.log_likelihood.tolist()

    figures, levels = compile_and_run(run, small=lambda: run(2), rounds=3)
    return figures | {"levels": levels}


def hmmlearn_loop():
    """One start each, like ours. Its tolerance is 100 times looser, which favours it."""
    from hmmlearn.hmm import GaussianHMM
    from threadpoolctl import threadpool_limits

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    settings = {"covars_prior": 0, "n_iter": 1000, "tol": 1e-4, "implementation": "scaling"}

    def level(x):
        return GaussianHMM(2, "full", random_state=0, **settings).fit(x).monitor_.history[-1]

    data = samples()
    with threadpool_limits(1):  # Threads only slow it, at this size.
        seconds, levels = timed(lambda: [level(x) for x in data])
    return {"run": seconds, "levels": levels}


def one_fit(name):
    if name == "garji":
        x = jr.example_returns("daily").iloc[-2000:, 0]
    else:
        assets = 3 if name == "mmsg" else ASSETS
        x = jr.simulate(zoo.jump_hmm(assets), 639, 2, statistic=lambda x: x).statistic[0]
    fit = getattr(jr, f"fit_{name}")
    return compile_and_run(lambda: fit(x).log_likelihood)[0]


def gradient(name):
    """Memory is by the compiler's account: all that the program takes besides its arguments."""
    model, lengths, runs = zoo.MODELS[name](3), [], []
    slopes = jax.jit(jax.grad(zoo.log_density))
    whole = jax.device_get(model.simulate(jax.random.key(0), 10_000))
    for periods in 1000, 10_000:
        path = jax.tree.map(lambda leaf, periods=periods: leaf[:periods], whole)
        inputs = jax.device_put((model, path.returns, path))
        seconds, program = timed(lambda inputs=inputs: slopes.lower(*inputs).compile())
        needs = program.memory_analysis()
        size = needs.temp_size_in_bytes + needs.output_size_in_bytes
        lengths.append({"compile": seconds, "bytes": size, "run": np.inf})
        runs.append(functools.partial(program, *inputs))
    end = time.perf_counter() + 2
    while time.perf_counter() < end:
        for figures, run in zip(lengths, runs, strict=True):
            figures["run"] = min(figures["run"], *(timed(run)[0] for _ in range(3)))
    return {"lengths": lengths}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:]) | {"peak": peak_gigabytes()}))
