"""The benchmark table, on whatever back end JAX finds, in float64.

    python benchmarks/run.py [simulation] [fits] [models] [gradients] [imports]

Each case runs in a new process, with no compilation cache. "Compile" is what its first call takes
over its fastest later one, "run" is that later one, and "peak" is the most memory that the process
held, or on an accelerator its device. The exit status is 1 if a target is missed.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
from timing import finish, target
from zoo import MODELS

ON_CPU = jax.default_backend() == "cpu"
CAN_PIN = ON_CPU and shutil.which("taskset") is not None


def measure(case, *arguments, cores=None):
    """The figures that a function of `cases.py` returns."""
    environment = os.environ | {
        "JAX_ENABLE_X64": "1",
        "JAX_ENABLE_COMPILATION_CACHE": "0",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    }
    command = [sys.executable, Path(__file__).with_name("cases.py"), case, *map(str, arguments)]
    if cores:
        chosen = sorted(os.sched_getaffinity(0))[:cores]
        command = ["taskset", "--cpu-list", ",".join(map(str, chosen)), *command]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def heading(*columns):
    print("\n|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")


def row(name, case, *arguments, cores=None):
    found = measure(case, *arguments, cores=cores)
    compiled = f"{found['compile']:.1f}" if "compile" in found else ""
    print(f"| {name} | {compiled} | {found['run']:.3g} | {found['peak']:.2f} |", flush=True)
    return found


COLUMNS = "Compile, s", "Run, s", "Peak, GB"


def simulation():
    heading("A million jump-HMM paths, 52 weeks, 10 assets", *COLUMNS)
    ours = row("`simulate`", "simulate")
    alone = row("The same on one core", "simulate", cores=1) if CAN_PIN else ours
    peer = row("NumPy, the same reductions", "numpy_paths")
    floor = row("NumPy, only drawing 520 million normal numbers", "numpy_normals")
    policy = row("`simulate` under a Bellman policy", "simulate_policy")
    target("peak GB", max(ours["peak"], policy["peak"]), most=1)
    target("speed over NumPy", peer["run"] / ours["run"], least=2)
    print(f"  on one core, {peer['run'] / alone['run']:.2f} times NumPy's speed")
    print(f"  on one core, {alone['run'] / floor['run']:.2f} times the time of the normal numbers")
    for name in ("wealth", "drawdown", "variance"):
        (a, error), (b, other) = ours[name], peer[name]
        target(f"gap in {name}, in errors", abs(a - b) / (error**2 + other**2) ** 0.5, most=4)


def fits():
    heading("1,000 two-regime Gaussian fits, 639 weeks, 10 assets", *COLUMNS)
    ours = row("`fit_many`", "fit_many")
    if CAN_PIN and len(os.sched_getaffinity(0)) > 1:
        one = row("The same on one core", "fit_many", cores=1)
        many = len(os.sched_getaffinity(0)) > 2
        two = row("The same on two cores", "fit_many", cores=2) if many else ours
    else:
        one = two = None
    peer = row("hmmlearn in a loop", "hmmlearn_loop")
    gaps = sorted(a - b for a, b in zip(ours["levels"], peer["levels"], strict=True))
    target("speed over hmmlearn", peer["run"] / ours["run"], least=15)
    print(f"  with compilation, {peer['run'] / (ours['run'] + ours['compile']):.1f} times")
    target("mean log-likelihood over hmmlearn's", sum(gaps) / len(gaps), least=-1e-3)
    higher, lower = sum(gap > 0.01 for gap in gaps), sum(gap < -0.01 for gap in gaps)
    print(f"  median {gaps[len(gaps) // 2]:.1e}; by over 0.01, {higher} higher and {lower} lower")
    if one:
        target("two cores over one", one["run"] / two["run"], least=1.6)


def models():
    heading("One fit, with default settings", *COLUMNS)
    for name, data in {
        "jump_hmm": "10 assets, 639 weeks",
        "mmsg": "3 assets, 639 weeks",
        "gjr": "10 assets, 639 weeks",
        "dcc": "10 assets, 639 weeks",
        "garji": "2,000 days",
    }.items():
        row(f"`fit_{name}`, {data}", "one_fit", name)


def gradients():
    heading(
        "Gradient, 3 assets", "Compile, s", "1,000 periods, ms", "MB", "10 times: time", "memory"
    )
    ratios, compiling = {}, {}
    for name in MODELS:
        short, long = measure("gradient", name)["lengths"]
        compiling[name] = short["compile"]
        slower, larger = ratios[name] = [long[key] / short[key] for key in ("run", "bytes")]
        figures = f"{short['compile']:.1f} | {1e3 * short['run']:.3g} | {short['bytes'] / 1e6:.2g}"
        print(f"| {name} | {figures} | {slower:.1f} | {larger:.1f} |", flush=True)
    for name, (slower, larger) in ratios.items():
        target(f"{name}, time", slower, most=12)
        target(f"{name}, memory", larger, most=12)
    for name in ("JumpHMM", "SVCJ", "FactorCopula"):
        target(f"{name}, seconds to compile", compiling[name], most=3)


def imports():
    def seconds(*arguments):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], check="--mistyped" not in arguments, capture_output=True
        )
        return time.perf_counter() - start

    jobs = {
        "import jax": ("-c", "import jax"),
        "import jax, jaxregime": ("-c", "import jax, jaxregime"),
        "import jax, jaxregime; jaxregime.JumpHMM": (
            "-c",
            "import jax, jaxregime; jaxregime.JumpHMM",
        ),
        "jaxregime --help": ("-m", "jaxregime", "--help"),
        "jaxregime risk --mistyped": ("-m", "jaxregime", "risk", "--mistyped"),
    }
    rounds = [[seconds(*job) for job in jobs.values()] for _ in range(5)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    heading("A new process", "Seconds")
    for name, value in zip(jobs, best, strict=True):
        print(f"| `{name}` | {value:.2f} |")
    target("seconds added to importing JAX", max(best[1:3]) - best[0], most=0.5)
    target("seconds for --help", max(best[3:]), most=0.3)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulation, fits, models, gradients, imports)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No part is called {unknown.pop()}. Choose from {', '.join(parts)}.")
    print(f"JAX {jax.__version__} on {jax.device_count()} × {jax.devices()[0].device_kind}")
    for name in sys.argv[1:] or parts:
        parts[name]()
    finish()
