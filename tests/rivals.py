"""Known factor copulas and factor volatility models, for tests and benchmarks."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import stats

import jaxregime as jr


def known_copula(loadings=(0.8, 1.2, 1.6, 2.0), **changes):
    ones = np.ones(len(loadings))
    margins = jr.GJR(
        mean=0.001 * ones,
        autoregression=0.1 * ones,
        intercept=4e-5 * ones,
        reaction=0.05 * ones,
        leverage=0.1 * ones,
        memory=0.8 * ones,
        initial_variance=4e-4 * ones,
    )
    residuals = stats.t.ppf((np.arange(2000) + 0.5) / 2000, 9)
    residuals = np.outer(residuals / residuals.std(), ones)
    fields = {"loadings": np.array(loadings), "dof": 4.0, "skew": -0.4} | changes
    return jr.FactorCopula(margins=margins, residuals=residuals, **fields)


def known_volatility(loadings=(1.0, 0.7, 1.3), **changes):
    loadings = np.reshape(loadings, (len(loadings), -1))
    own, shared = map(np.ones, loadings.shape)
    fields = {
        "mean": 0.001 * own,
        "scale": np.append(0.01 * own, 0.02 * shared),
        "persistence": np.append(0.9 * own, 0.95 * shared),
        "vol_of_log_variance": np.append(0.25 * own, 0.28 * shared),
        "leverage": np.append(-0.2 * own, -0.6 * shared),
        "dof": 7.0,
    }
    return jr.FactorSV(loadings=loadings, **fields | changes)


def sample_of(model, periods, seed=0):
    x = np.array(model.simulate(jax.random.key(seed), periods).returns)
    dates = pd.date_range("2000-01-07", periods=periods, freq="W-FRI", name="date")
    return pd.DataFrame(x, dates, list("ABCDEFGH"[: model.assets]))


def noise(periods, assets):
    """For refusals, which need no model."""
    x = np.random.default_rng(0).normal(0, 0.02, (periods, assets))
    return pd.DataFrame(x, columns=list("ABCDEFGH"[:assets]))


def saved(name):
    """Fitted to 200 periods of `known_copula((1.0, 1.8))` or of `known_volatility((1.0, 0.7))`.
    These files stand for an earlier release's, so they must never be written again."""
    return jr.load(Path(__file__).parent / "released" / "format1" / f"{name}.npz")
