"""Wall time and peak memory of whole jobs, each in a new process, compilation included."""

import tempfile

from timing import DATA, TEN_COUNTRIES, finish, read, run_python, target

STANDARD_ERRORS = """
import sys, time, jaxregime as jr
fit = jr.fit_jump_hmm(jr.read_returns(sys.argv[1]))
start = time.perf_counter()
fit.standard_errors
print(time.perf_counter() - start)
"""


def main():
    read(TEN_COUNTRIES)
    with tempfile.TemporaryDirectory() as cache:
        analyze = "-m", "jaxregime", "analyze", "--json"
        for name, limit in [("first", 30), ("second", 10)]:
            _, seconds, gigabytes = run_python(cache, *analyze, TEN_COUNTRIES)
            target(f"analyze, {name} run, seconds", seconds, most=limit)
            target(f"analyze, {name} run, GB", gigabytes, most=1.5)
        seconds, _, gigabytes = run_python(cache, "-c", STANDARD_ERRORS, TEN_COUNTRIES)
        target("265 standard errors, seconds", seconds, most=20)
        target("265 standard errors, GB with the fit", gigabytes, most=2)
        result, seconds, gigabytes = run_python(
            cache, *analyze, DATA / "clean" / "world7_local_daily_prices.csv"
        )
        print(f"7 markets, {result['observations']} days: {seconds:.0f} s, {gigabytes:.2f} GB")
        target("converged", result["converged"], least=1)
    finish()


if __name__ == "__main__":
    main()
