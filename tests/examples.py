"""Models to test with, and slow, plain references that share no code with the package."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import jaxregime as jr
from benchmarks import zoo
from jaxregime.data.checks import looks_like_percent
from jaxregime.results import forecast as labelled
from jaxregime.results.history import History

paper_model = zoo.jump_hmm


def clear_model(**changes):
    """Two assets whose regimes and jumps are easy to tell apart."""
    fields = {
        "initial": [0.7, 0.3],
        "transition": [[0.97, 0.03], [0.06, 0.94]],
        "mean": [[0.004, 0.003], [-0.002, 0.001]],
        "cov": [[[1e-4, 4e-5], [4e-5, 1.5e-4]], [[7e-4, 5e-4], [5e-4, 9e-4]]],
        "jump_rate": [0.08, 0.2],
        "jump_mean": [[-0.03, -0.02], [-0.06, -0.07]],
        "jump_cov": [[[9e-4, 5e-4], [5e-4, 8e-4]], [[4e-3, 3e-3], [3e-3, 5e-3]]],
    }
    return jr.JumpHMM(**fields | changes)


def local_jumps():
    """For `clear_model`: the second asset also jumps alone."""
    return jr.LocalJumps(
        [[1]], [[0.06], [0.1]], np.full((2, 1, 2), 0.12), np.full((2, 1, 2, 2), 4e-4)
    )


def forecast(models, returns, horizon, cumulative):
    """The labelled forecast of models that were never fitted."""
    histories = [History.of(model, returns.to_numpy()) for model in models]
    in_percent = looks_like_percent(returns)
    return labelled.forecast(histories, returns.columns, horizon, cumulative, in_percent)


def random_model(seed, regimes=2, assets=2):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(2, regimes, assets, assets + 1))
    cov, jump_cov = roots @ roots.mT + 0.05 * np.eye(assets)
    mean, jump_mean = rng.normal(size=(2, regimes, assets))
    initial, *transition = rng.dirichlet(np.ones(regimes), regimes + 1)
    return jr.JumpHMM(
        initial, np.array(transition), mean, cov, rng.uniform(0, 2, regimes), jump_mean, jump_cov
    )


def log_terms(model, row, regime, most_jumps=60):
    """log p(row, number of jumps | regime), with the missing entries dropped."""
    seen = ~np.isnan(row)
    mean, cov, rate, jump_mean, jump_cov = (
        np.asarray(getattr(model, name), float)[regime]
        for name in ("mean", "cov", "jump_rate", "jump_mean", "jump_cov")
    )
    terms = stats.poisson.logpmf(np.arange(most_jumps), rate)
    for count in range(most_jumps * seen.any()):
        gap, spread = (
            (row - mean - count * jump_mean)[seen],
            (cov + count * jump_cov)[seen][:, seen],
        )
        terms[count] -= (
            np.linalg.slogdet(2 * np.pi * spread)[1] + gap @ np.linalg.solve(spread, gap)
        ) / 2
    return terms


def log_emissions(model, x, most_jumps=60):
    regimes = range(model.regimes)
    return np.array(
        [[logsumexp(log_terms(model, row, k, most_jumps)) for k in regimes] for row in x]
    )


def enumerate_paths(model, emissions):
    """The log-likelihood, each period's regime probabilities, and the best path."""
    periods, regimes = emissions.shape
    paths = np.array(list(itertools.product(range(regimes), repeat=periods)))
    with np.errstate(divide="ignore"):
        initial, transition = (
            np.log(np.asarray(model.initial, float)),
            np.log(np.asarray(model.transition, float)),
        )
    joint = initial[paths[:, 0]] + transition[paths[:, :-1], paths[:, 1:]].sum(1)
    joint += emissions[np.arange(periods), paths].sum(1)
    total = logsumexp(joint)
    return (
        total,
        np.einsum("p,ptk->tk", np.exp(joint - total), np.eye(regimes)[paths]),
        paths[joint.argmax()],
    )
