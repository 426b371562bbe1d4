"""Wall time and peak memory of whole jobs, each in a new process, compilation included."""

import os
import tempfile
from pathlib import Path
from statistics import median

from timing import DATA, TEN_COUNTRIES, finish, read, run_python, target

STANDARD_ERRORS = """
import sys, time, jaxregime as jr
fit = jr.fit_jump_hmm(jr.read_returns(sys.argv[1]))
start = time.perf_counter()
fit.standard_errors
print(time.perf_counter() - start)
"""


def main():
    returns = read(TEN_COUNTRIES)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as cache:
        analyze, file = ("-m", "jaxregime", "analyze", "--json"), Path(cache) / "log_returns.csv"
        returns[:-3].to_csv(file)
        _, seconds, gigabytes = run_python(cache, *analyze, file)
        target("analyze, empty cache, seconds", seconds, most=10)
        target("analyze, empty cache, GB", gigabytes, most=1.5)
        runs, imports = [], []
        for end in (-2, -1, None):
            returns[:end].to_csv(file)
            runs.append(run_python(cache, *analyze, file)[1])
            imports.append(run_python(cache, "-c", "import jax, pandas; print(0)")[1])
        print(f"With one more row: {median(runs):.1f} s. Importing: {median(imports):.1f} s.")
        target("analyze over importing", median(runs) / median(imports), most=3)
        seconds, _, gigabytes = run_python(cache, "-c", STANDARD_ERRORS, TEN_COUNTRIES)
        target("265 standard errors, seconds", seconds, most=20)
        target("265 standard errors, GB with the fit", gigabytes, most=2)
        prices, file = (
            read(DATA / "clean" / "world7_local_daily_prices.csv"),
            Path(cache) / "prices.csv",
        )
        prices[:-1].to_csv(file)
        result, seconds, gigabytes = run_python(cache, *analyze, file)
        print(f"7 markets, {result['observations']} days: {seconds:.0f} s, {gigabytes:.2f} GB")
        prices.to_csv(file)
        print(f"With one more row: {run_python(cache, *analyze, file)[1]:.0f} s")
        target("converged", result["converged"], least=1)
    finish()


if __name__ == "__main__":
    main()
