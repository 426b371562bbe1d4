"""Whether each GARCH model's fit recovers the parameters of simulated data, with honest errors.

    python benchmarks/garch_recovery.py [--samples 20] [--gaps] [NAME ...]

Each sample is fitted from the default starts. A miss is the gap from the truth, in the fit's own
standard errors, so about 95% of misses should be under 1.96. `--gaps` hides 4% of the returns, and
the first half of the last asset's.
"""

import argparse
import warnings

import jax
import numpy as np
from timing import finish, target

import jaxregime as jr

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")

PERIODS = 4_000
NOT_ESTIMATED = ("initial_cov", "initial_variance")


def mmsg(**changes):
    fields = {
        "transition": [[0.97, 0.03], [0.1, 0.9]],
        "mean": [0.05, 0.1],
        "intercept": [[[0.05, 0.02], [0.02, 0.08]], [[1.0, 0.6], [0.6, 1.2]]],
        "reaction": [[[0.25, 0.3]], [[0.4, 0.35]]],
        "memory": [[[0.9, 0.88]], [[0.8, 0.82]]],
        "initial_cov": np.eye(2),
    }
    return jr.MMSG(**fields | changes)


def gjr(**changes):
    lags = {
        "reaction": [0.05, 0.08, 0.04],
        "leverage": [0.1, 0.06, 0.12],
        "memory": [0.85, 0.8, 0.87],
    }
    levels = {"mean": [0.05, 0.1, 0], "intercept": [0.05, 0.1, 0.03], "initial_variance": [1, 1, 1]}
    return jr.GJR(**lags, **levels, **changes)


def dcc(**weights):
    return jr.DCC(margins=gjr(), target=[[1, 0.5, 0.3], [0.5, 1, 0.6], [0.3, 0.6, 1]], **weights)


def garji(**changes):
    noise = {"mean": 0.05, "intercept": 0.02, "reaction": 0.04, "memory": 0.9}
    rate = {"jump_rate": 0.15, "rate_reaction": 0.4, "rate_memory": 0.85}
    return jr.GARJI(**noise, **rate, jump_mean=-0.8, jump_std=1.5, initial_variance=0.7, **changes)


SPILLOVER = {
    "reaction": [[[[0.25, 0.05], [0, 0.3]]], [[[0.4, -0.1], [0.1, 0.35]]]],
    "memory": [[[[0.9, -0.03], [0.02, 0.88]]], [[[0.8, 0], [0.05, 0.78]]]],
}
CASES = {
    "mmsg": (mmsg(), jr.fit_mmsg, {"starts": 2}),
    "full": (mmsg(**SPILLOVER), jr.fit_mmsg, {"bekk": "full", "starts": 2}),
    "t-leverage": (
        mmsg(dof=8.0, leverage=[[0.5, 0.3], [1.0, 0.8]]),
        jr.fit_mmsg,
        {"shocks": "t", "leverage": True, "starts": 2},
    ),
    "skewed-mixture": (
        mmsg(transition=[[0.8, 0.2]] * 2, mean=[[0.2, 0.2], [-0.6, -0.5]]),
        jr.fit_mmsg,
        {"mixture": True, "regime_means": True, "starts": 2},
    ),
    "gjr": (gjr(autoregression=[0.1, -0.1, 0.2]), jr.fit_gjr, {"autoregression": 1}),
    "gjr-skewed-t": (gjr(dof=[6, 8, 10], skew=[-0.3, 0, 0.2]), jr.fit_gjr, {"shocks": "skewed-t"}),
    "dcc-t": (dcc(reaction=0.05, memory=0.92, dof=8.0), jr.fit_dcc, {"shocks": "t"}),
    "ccc": (dcc(), jr.fit_dcc, {"orders": (0, 0, 0)}),
    "dcc": (dcc(reaction=0.05, memory=0.92), jr.fit_dcc, {}),
    "adcc": (dcc(reaction=0.03, leverage=0.06, memory=0.9), jr.fit_dcc, {"orders": (1, 1, 1)}),
    "agdcc": (
        dcc(reaction=[[0.2, 0.25, 0.15]], leverage=[[0.3, 0.2, 0.25]], memory=[[0.93, 0.92, 0.94]]),
        jr.fit_dcc,
        {"orders": (1, 1, 1), "diagonal": True},
    ),
    "garji": (garji(), jr.fit_garji, {"starts": 2}),
    "garji-feedback": (
        garji(feedback=[-0.5, 0.5, 0.2]),
        jr.fit_garji,
        {"feedback": True, "starts": 2},
    ),
}


def misses(truth, fit):
    """By field, for the entries that have a standard error."""
    fields = zip(
        jax.tree.leaves_with_path(truth),
        *map(jax.tree.leaves, (fit.model, fit.standard_errors)),
        strict=True,
    )
    return {
        jax.tree_util.keystr(path)[1:]: (np.array(found - true)[error > 0] / error[error > 0])
        for (path, true), found, error in fields
        if path[-1].name not in NOT_ESTIMATED and np.any(error > 0)
    }


def study(name, samples, gaps):
    truth, fit_to, settings = CASES[name]
    by_field, converged = {}, 0
    for seed in range(samples):
        x = np.array(truth.simulate(jax.random.key(seed), PERIODS).returns)
        if gaps:
            x[np.random.default_rng(seed).random(x.shape) < 0.04] = x[: PERIODS // 2, -1] = np.nan
        fit = fit_to(x, **settings)
        converged += fit.converged
        for field, values in misses(truth, fit).items():
            by_field.setdefault(field, []).extend(np.abs(values))
    print(name, {field: f"{np.mean(np.less(m, 1.96)):.0%}" for field, m in by_field.items()})
    pooled = np.concatenate(list(by_field.values()))
    target("share of fits converged", converged / samples, least=1)
    target("coverage of 95% intervals", np.mean(pooled < 1.96), least=0.88, most=0.99)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--gaps", action="store_true")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    arguments = parser.parse_args()
    for name in arguments.names or CASES:
        study(name, arguments.samples, arguments.gaps)
    finish()
