"""Setting a posterior beside the returns: predictive checks, and what its jumps account for."""

import itertools
from collections.abc import Hashable, Mapping

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike

from jaxregime.diagnostics.monte_carlo import simulated_p_value
from jaxregime.process.contract import Process
from jaxregime.results.precision import in_float64

_LONG_LAG = 20
ByStatistic = dict[tuple[str, Hashable], np.ndarray]


@in_float64
def predictive_checks(models: Process, returns: pd.DataFrame, seed: int) -> pd.DataFrame:
    """`models` has one leading axis. Each simulates a sample with the gaps of `returns`."""
    x = returns.to_numpy()
    keys = jax.random.split(jax.random.key(seed), len(jax.tree.leaves(models)[0]))
    samples = np.asarray(_simulate(models, keys, len(x)))
    samples = np.where(np.isnan(x), np.nan, samples)
    rows = {}
    for label, value in _statistics(np.concatenate([x[None], samples]), returns.columns).items():
        data, simulated = value[0], value[1:]
        p_value = simulated_p_value(data, simulated)
        rows[label] = data, *np.quantile(simulated, [0.05, 0.5, 0.95]), p_value
    index = pd.MultiIndex.from_tuples(list(rows), names=["statistic", "asset"])
    return pd.DataFrame(list(rows.values()), index, ["data", "5%", "50%", "95%", "p_value"])


def moments_without_jumps(returns: pd.DataFrame, sizes: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """`sizes` holds the jumps to take out, by the name of the column that is left."""
    versions = {"returns": 0, **sizes}
    x = np.stack([returns.to_numpy() - np.asarray(size) for size in versions.values()])
    found = _moments(x, returns.columns)
    index = pd.MultiIndex.from_tuples(list(found), names=["statistic", "asset"])
    return pd.DataFrame(list(found.values()), index, list(versions))


def _statistics(x: np.ndarray, assets: pd.Index) -> ByStatistic:
    size, lag = np.abs(x), min(_LONG_LAG, x.shape[1] // 3)
    by_asset = {
        "worst return": np.nanmin(x, 1),
        "autocorrelation": _correlation(x[:, :-1], x[:, 1:]),
        "autocorrelation of size": _correlation(size[:, :-1], size[:, 1:]),
        f"autocorrelation of size, lag {lag}": _correlation(size[:, :-lag], size[:, lag:]),
        "correlation with the next size": _correlation(x[:, :-1], size[:, 1:]),
    }
    return _moments(x, assets) | _labelled(by_asset, assets)


def _moments(x: np.ndarray, assets: pd.Index) -> ByStatistic:
    """The moments of samples, which are by (sample, time, asset)."""
    scores = _scores(x)
    squares = scores**2
    by_asset = {
        "volatility": np.nanstd(x, 1),
        "skewness": np.nanmean(scores * squares, 1),
        "kurtosis": np.nanmean(squares**2, 1),
    }
    pairs = itertools.combinations(np.moveaxis(x, 2, 0), 2)
    found = _labelled(by_asset, assets)
    if len(assets) > 1:
        found["correlation", "mean of pairs"] = np.mean([_correlation(*p) for p in pairs], axis=0)
    return found


def _labelled(by_asset: Mapping[str, np.ndarray], assets: pd.Index) -> ByStatistic:
    return {
        (name, asset): values[:, column]
        for name, values in by_asset.items()
        for column, asset in enumerate(assets)
    }


def _scores(x: np.ndarray) -> np.ndarray:
    return (x - np.nanmean(x, 1, keepdims=True)) / np.nanstd(x, 1, keepdims=True)


def _correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    gaps = 0 * (a + b)
    return np.nanmean(_scores(a + gaps) * _scores(b + gaps), 1)


@jax.jit(static_argnums=2)
def _simulate(models: Process, keys: PRNGKeyArray, periods: int) -> Array:
    return jax.lax.map(lambda each: each[0].simulate(each[1], periods).returns, (models, keys))
