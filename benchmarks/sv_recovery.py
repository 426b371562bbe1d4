"""Default fits of simulated returns: whether they converge, hold the truth, and are in time.

python benchmarks/sv_recovery.py [svcj] [table2] [three]
"""

import sys
import time

import pandas as pd
import sv_truths
from scipy import stats
from timing import finish, target

import jaxregime as jr


def recover(fit, truth, periods, rhat):
    returns = sv_truths.simulated(truth, periods)
    wall, cpu = time.perf_counter(), time.process_time()
    posterior = fit(returns)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    summary = posterior.summary()
    table = summary.tables["estimates"]
    rows = posterior.estimator.statistics(truth, returns)
    table["truth"] = [float(rows[row][column]) for row, column in table.index]
    print(summary.split("\n\n")[0], table.to_string(float_format="{:.4g}".format), sep="\n")
    print(f"{wall:.0f} s, {cpu:.0f} core-seconds, compilation included; {posterior.diagnostics}")
    outside = ~table["truth"].between(table["2.5%"], table["97.5%"])
    target("largest R-hat", posterior.max_rhat, most=rhat)
    # One interval in twenty should miss.
    target("95% intervals that miss", outside.sum(), most=stats.binom.ppf(0.95, len(table), 0.05))
    target(
        "largest miss, in standard deviations",
        ((table["mean"] - table["truth"]) / table["std"]).abs().max(),
        most=3.5,
    )
    return posterior, wall, cpu


def svcj():
    posterior, seconds, cpu = recover(jr.fit_svcj, sv_truths.svcj(), 2500, 1.02)
    target("fewest effective samples", posterior.min_ess, least=300)
    target("divergences", posterior.divergences, most=0)
    target("seconds", seconds, most=300)
    return posterior, cpu


def table2():
    recover(jr.fit_msvsij, sv_truths.msvsij(), 5000, 1.05)


def three():
    target("seconds", recover(jr.fit_msvsij, sv_truths.msvsij(3), 1000, 1.05)[1], most=600)


if __name__ == "__main__":
    pd.set_option("display.width", 200)
    for name in sys.argv[1:] or ["svcj", "table2", "three"]:
        {"svcj": svcj, "table2": table2, "three": three}[name]()
    finish()
