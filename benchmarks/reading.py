"""How fast files are read, beside pandas.read_csv, and how the cost grows with the rows.

    python benchmarks/reading.py [--megabytes 50] [--repeats 3] [--only FORM ...]

Times are CPU seconds, the best of the repeats. Memory is the rise in a fresh process's peak
resident size. The exit status is 1 if a target is missed.
"""

import argparse
import io
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxregime.data.read import load_returns, read_table

MOST_TIMES_PANDAS = 3.0
MOST_GROWTH = 13.0


def prices(rows, assets, step="D"):
    shocks = np.random.default_rng(0).normal(0, 0.3 / np.sqrt(rows), (rows, assets))
    index = pd.date_range("1800-01-01", periods=rows, freq=step, name="date", unit="s")
    return pd.DataFrame(3000 * np.exp(shocks.cumsum(0)), index).round(3).add_prefix("A")


def as_csv(frame, date_format="%Y-%m-%d", separator=",", quoting="none"):
    frame = frame.set_axis(frame.index.strftime(date_format)).reset_index()
    out = io.BytesIO()
    options = pyarrow.csv.WriteOptions(delimiter=separator, quoting_style=quoting)
    pyarrow.csv.write_csv(pa.table(frame), out, options)
    return out.getvalue()


def wide(size):
    return as_csv(prices(size // 900, 100))


def very_wide(size):
    return as_csv(prices(size // 9000, 1000))


def minutes(size):
    return as_csv(prices(size // 62, 5, "min"), "%Y-%m-%d %H:%M")


def long(size):
    stacked = prices(size // 2400, 100).melt(ignore_index=False, var_name="ticker")
    return as_csv(stacked.rename(columns={"value": "price"}))


def european(size):
    text = as_csv(prices(size // 900, 100), "%d/%m/%Y", ";").replace(b".", b",")
    return b"Prices\n" + text + b"Source: made up\n"


def quoted_thousands(size):
    return as_csv(prices(size // 1100, 100).map("{:,.2f}".format), "%b %d, %Y", quoting="needed")


# What pandas needs to be told to give the same numbers. It is not asked to parse the dates.
FORMS = {
    wide: {},
    very_wide: {},
    minutes: {},
    long: {},
    european: {"sep": ";", "decimal": ",", "skiprows": 1, "low_memory": False},
    quoted_thousands: {"thousands": ","},
}


def cpu_seconds(repeats, function, *arguments, **keywords):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments, **keywords)
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes():
    # Not getrusage, whose peak a child process inherits from its parent.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1e3


def memory_rise(path, warm_up):
    read_table(warm_up)
    before = peak_megabytes()
    read_table(path)
    return peak_megabytes() - before


def memory(path, warm_up):
    if sys.platform != "linux":
        return np.nan
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(memory_rise, path, warm_up).result()


def measure(form, size, repeats, folder):
    large, small, tiny = (folder / name for name in ("large.csv", "small.csv", "tiny.csv"))
    large.write_bytes(form(size))
    small.write_bytes(form(size // 10))
    tiny.write_bytes(wide(9000))
    baseline = cpu_seconds(repeats, pd.read_csv, large, **FORMS[form])
    table = cpu_seconds(repeats, read_table, large)
    peak = memory(large, tiny)
    return {
        "MB": large.stat().st_size / 1e6,
        "pandas s": baseline,
        "read_table s": table,
        "x pandas": table / baseline,
        "load_returns s": cpu_seconds(repeats, load_returns, large),
        "peak MB": peak,
        "time growth": table / cpu_seconds(repeats, read_table, small),
        "memory growth": peak / max(memory(small, tiny), 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=50)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--only", nargs="+", choices=[form.__name__ for form in FORMS])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = {
            form.__name__: measure(form, options.megabytes * 10**6, options.repeats, Path(folder))
            for form in FORMS
            if not options.only or form.__name__ in options.only
        }
    results = pd.DataFrame(rows).T
    print(results.round(2).to_string())
    missed = (results["x pandas"] > MOST_TIMES_PANDAS) | (
        results[["time growth", "memory growth"]].max(axis=1) > MOST_GROWTH
    )
    if missed.any():
        sys.exit(f"Missed the targets: {', '.join(results.index[missed])}")


if __name__ == "__main__":
    main()
