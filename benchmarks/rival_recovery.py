"""Whether the factor copula and factor stochastic volatility recover known parameters.

    python benchmarks/rival_recovery.py [--samples N] [NAME ...]

For each parameter it prints the truth, the mean estimate and the share of 95% intervals that
cover the truth. A vector's entries are pooled. The chains are short, so here they count as
converged at an R-hat under 1.1.
"""

import argparse
import functools
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from timing import finish, target

import jaxregime as jr

sys.path.append(str(Path(__file__).parents[1]))
from tests.rivals import known_copula, known_volatility

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")


def copula_parameters(model):
    """The tail is identified as 1 / dof, which unlike dof has a nearly normal estimate."""
    fields = {name: getattr(model, name) for name in ("loadings", "region_loadings", "skew")}
    return fields | {"1 / dof": 1 / model.dof}


def copula(truth, seed, **settings):
    x = truth.simulate(jax.random.key(seed), 2000).returns
    fit = jr.fit_factor_copula(x, seed=seed, starts=2, **settings)
    found, errors, _ = fit.uncertainty().delta(copula_parameters, with_cov=False)
    ends = {
        name: found[name] + np.multiply.outer([0, -1.96, 1.96], errors[name]) for name in errors
    }
    return fit.converged, copula_parameters(truth), ends


def volatility(truth, seed):
    x = truth.simulate(jax.random.key(seed), 1000).returns
    settings = {"anchors": list(range(truth.factors)), "chains": 2, "warmup": 150, "draws": 250}
    posterior = jr.fit_factor_sv(x, truth.factors, seed=seed, **settings)
    ends = {
        name: np.quantile(draws, [0.5, 0.025, 0.975], axis=(0, 1))
        for name, draws in posterior.draws.items()
    }
    return posterior.max_rhat < 1.1, {name: getattr(truth, name) for name in ends}, ends


REGIONS = {"regions": [[0, 1], [2, 3]], "region_loadings": [0.6, 0.6, 1.0, 1.0, 0, 0]}
TWO_FACTORS = [[1, 0], [0.3, 1], [0.8, 0.1], [1.2, -0.4], [0.5, 0.9], [0.9, 0.6]]

# The truth, how it is fitted, and how many samples by default.
CASES = {
    "free": (known_copula((0.8, 1.2, -1.6, 2.0)), copula, 16),
    "equal": (known_copula((1.2,) * 4), functools.partial(copula, loadings="equal"), 16),
    "regions": (
        known_copula((0.8, 1.2, 1.6, 1.0, 1.4, 0.9), **REGIONS),
        functools.partial(copula, regions={"east": [0, 1], "west": [2, 3]}),
        16,
    ),
    "one-factor": (known_volatility((1.0, 0.7, 1.3, 0.9)), volatility, 8),
    "two-factors": (known_volatility(TWO_FACTORS), volatility, 3),
}


def study(name, samples):
    truth, estimate, usual = CASES[name]
    runs = [estimate(truth, seed) for seed in range(samples or usual)]
    rows = [
        (field, *values)
        for _, true, ends in runs
        for field in true
        for values in zip(np.ravel(true[field]), *np.reshape(ends[field], (3, -1)), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["field", "truth", "estimate", "low", "high"])
    # An entry with no interval at all counts as a miss, and a fixed one not at all.
    table = table[table["low"] != table["high"]]
    table["covered"] = table["truth"].between(table["low"], table["high"])
    print(f"{name}, {len(runs)} samples")
    print(table.groupby("field")[["truth", "estimate", "covered"]].mean().round(3).to_string())
    target("share of fits converged", np.mean([run[0] for run in runs]), least=1)
    target("coverage of 95% intervals", table["covered"].mean(), least=0.88)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    arguments = parser.parse_args()
    for name in arguments.names or CASES:
        study(name, arguments.samples)
    finish()
