"""Fits of simulated returns: whether they converge, hold the truth, and are in time.

python benchmarks/sv_recovery.py [svcj] [table2] [three] [ten]
"""

import dataclasses
import sys
import time

import numpy as np
import pandas as pd
import sv_truths
from scipy import stats
from timing import finish, target

import jaxregime as jr


def recover(fit, truth, periods, **settings):
    returns = sv_truths.simulated(truth, periods)
    wall, cpu = time.perf_counter(), time.process_time()
    posterior = fit(returns, **settings)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    summary = posterior.summary()
    table = summary.tables["estimates"]
    rows = posterior.estimator.statistics(truth, returns)
    table["truth"] = [float(rows[row][column]) for row, column in table.index]
    print(summary.split("\n\n")[0], table.to_string(float_format="{:.4g}".format), sep="\n")
    print(f"Median effective samples: {np.median(posterior._mixing[1]):.0f}")
    print(f"{wall:.0f} s, {cpu:.0f} core-seconds, compilation included; {posterior.diagnostics}")
    outside = ~table["truth"].between(table["2.5%"], table["97.5%"])
    target("largest R-hat", posterior.max_rhat, most=1.01)
    target("fewest effective samples", posterior.min_ess, least=400)
    # One interval in twenty should miss.
    target("95% intervals that miss", outside.sum(), most=stats.binom.ppf(0.95, len(table), 0.05))
    target(
        "largest miss, in standard deviations",
        ((table["mean"] - table["truth"]) / table["std"]).abs().max(),
        most=max(3.5, stats.norm.isf(0.01 / len(table))),
    )
    return posterior, wall, cpu


def svcj():
    posterior, seconds, cpu = recover(jr.fit_svcj, sv_truths.svcj(), 2500, draws=600)
    target("divergences", posterior.divergences, most=0)
    target("seconds", seconds, most=60)
    return posterior, cpu


def table2():
    settings = {"warmup": 300, "draws": 4500, "target_acceptance": 0.85}
    target("seconds", recover(jr.fit_msvsij, sv_truths.msvsij(), 5000, **settings)[1], most=600)


def three():
    target("seconds", recover(jr.fit_msvsij, sv_truths.msvsij(3), 1000)[1], most=120)


def ten():
    truth = dataclasses.replace(sv_truths.msvsij(10), max_coincident_jumps=2)
    recover(jr.fit_msvsij, truth, 1000, warmup=300, draws=1000, target_acceptance=0.85)


if __name__ == "__main__":
    pd.set_option("display.width", 200)
    parts = {part.__name__: part for part in (svcj, table2, three, ten)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    finish()
