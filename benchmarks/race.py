"""Section 5.3 of Solnik and Watewai: which model gives the ten countries' correlation in losses.

    python benchmarks/race.py [--figure docs/race.png] [STAGE ...]

`main` times the two factor models' fits, compilation included, and runs the race. `variants` races
the paper's other forms of those two and of DCC. `calmer` refits the models without the worst week.
"""

import argparse
import functools
import resource
import sys
import time

from timing import TEN_COUNTRIES, finish, read, target

import jaxregime as jr

REGIONS = {
    "Asia-Pacific": ["AU", "HK", "JP"],
    "Europe": ["FR", "GE", "SP", "SW", "UK"],
    "North America": ["CA", "US"],
}
# The race needs only the posterior's mean.
short_sv = functools.partial(jr.fit_factor_sv, chains=2, warmup=200, draws=500)


def timed(name, fit, returns, most):
    """CPU time is the time on one core, so it bounds the time on any idle machine."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = fit(returns)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    target(f"{name}, CPU seconds ({wall:.0f} s on the clock)", cpu, most=most)
    return result


def show(result):
    print(result.summary(), result.loss_correlation.round(3), sep="\n")
    print(result.exceedance_correlation.round(3).to_string())
    for name, fit in result.fits.items():
        if isinstance(fit, jr.Posterior):
            print(f"{name}: R-hat {fit.max_rhat:.3f}, {fit.min_ess:.0f} effective samples")
    print(f"{time.process_time():.0f} CPU seconds so far.\n", flush=True)
    return result


def main(returns):
    copula = timed("factor copula", jr.fit_factor_copula, returns, most=120)
    volatility = timed("factor SV", jr.fit_factor_sv, returns, most=600)
    target("factor SV, R-hat", volatility.max_rhat, most=1.05)
    target("factor SV, divergences", volatility.divergences, most=0)
    models = {name: name for name in ("jump-hmm", "ccc", "adcc")}
    models |= {"factor-copula": copula, "factor-sv": volatility, "hmm": "hmm", "jumps": "jumps"}
    result = show(jr.race(returns, models, draws=500_000))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    target("peak memory, GB", peak * (1 if sys.platform == "darwin" else 1024) / 1e9, most=2)
    return result


def variants(returns):
    models = {
        "copula, equal loadings": "factor-copula-equal",
        "copula, 3 regions": functools.partial(jr.fit_factor_copula, regions=REGIONS),
        "SV, 3 factors": functools.partial(short_sv, factors=3, warmup=150, draws=250),
        "SV, 5 factors": functools.partial(short_sv, factors=5, warmup=150, draws=250),
        "DCC(2, 0, 2)": functools.partial(jr.fit_dcc, orders=(2, 0, 2)),
    }
    return show(jr.race(returns, models, holdout=None))


def calmer(returns):
    worst = returns.mean(axis=1).idxmin()
    print(f"Without {worst:%Y-%m-%d}, when the mean return was {returns.loc[worst].mean():.1%}:")
    models = {name: name for name in ("jump-hmm", "hmm", "jumps", "adcc", "factor-copula")}
    return show(jr.race(returns.drop(worst), models | {"factor-sv": short_sv}, holdout=None))


if __name__ == "__main__":
    stages = {stage.__name__: stage for stage in (main, variants, calmer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", help="where to write the first stage's")
    parser.add_argument("stages", nargs="*", metavar="STAGE", help=", ".join(stages))
    arguments = parser.parse_args()
    results = [stages[name](read(TEN_COUNTRIES)) for name in arguments.stages or stages]
    if arguments.figure:
        results[0].plot().savefig(arguments.figure, dpi=100)
    finish()
