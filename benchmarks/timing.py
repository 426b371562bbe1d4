"""What the benchmarks share: the real data, fair timing, and a verdict on each target."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import jax
import pandas as pd

DATA = Path(os.environ.get("JAXREGIME_DATA", Path(__file__).parents[2] / "shared" / "data"))
TEN_COUNTRIES = DATA / "clean" / "msci10_usd_weekly_logreturns_2001_2013.csv"

_missed = []


def read(path):
    if not path.is_file():
        sys.exit(f"Skipped: no {path.name} in {path.parent}. Set JAXREGIME_DATA.")
    return pd.read_csv(path, index_col=0, parse_dates=True)


def best_seconds(contenders, rounds=7):
    """Each contender's fastest run after a warm-up. They take turns, so noise hits them alike."""
    times = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, run in contenders.items():
            time.sleep(0.2)  # lets the last contender's threads stop spinning
            start = time.perf_counter()
            jax.block_until_ready(run())
            times[name].append(time.perf_counter() - start)
    return {name: min(seconds[1:]) for name, seconds in times.items()}


def run_python(cache, *arguments):
    """In a new process: what it printed, its seconds, and its peak gigabytes."""
    start, environment = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": str(cache)}
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, env=environment
    ) as job:
        printed = job.stdout.read()
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"{arguments} failed.")
    return json.loads(printed), time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def target(name, value, *, least=float("-inf"), most=float("inf")):
    met = least <= value <= most
    bounds = [f"{word} {x:g}" for word, x in [("≥", least), ("≤", most)] if abs(x) != float("inf")]
    print(f"  {'ok    ' if met else 'MISSED'} {name}: {value:.6g} (target {', '.join(bounds)})")
    if not met:
        _missed.append(name)


def finish():
    sys.exit(f"{len(_missed)} target(s) missed." if _missed else 0)
