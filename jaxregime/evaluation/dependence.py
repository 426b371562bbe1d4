"""Tail dependence of data, and of any model by simulation."""

import functools
import warnings
from collections.abc import Callable
from typing import cast

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.data.checks import as_table
from jaxregime.diagnostics import dependence
from jaxregime.errors import InputError
from jaxregime.numerics.blocks import map_in_blocks
from jaxregime.process.contract import Process, Simulator
from jaxregime.results.posterior import Posterior
from jaxregime.results.precision import in_float64
from jaxregime.results.result import Result

Measure = Callable[..., Array]
Source = ArrayLike | Simulator | Result

_BURN_IN = 1000
_PATHS, _PATHS_AT_ONCE = 32, 8
_LEAST_SAMPLES = 400
_MAX_NUMBERS = 10**8


def exceedance_correlation(
    returns: Source,
    thresholds: ArrayLike = (-1.5, -1.0, -0.5, -0.0, 0.0, 0.5, 1.0, 1.5),
    *,
    min_count: int = 3,
    draws: int = 500_000,
    coverage: float = 0.9,
    seed: int = 0,
) -> pd.Series | pd.DataFrame:
    """The correlation of two assets when both are beyond a threshold, averaged over pairs.

    Args:
        returns: Log returns of two or more assets, or a model, fit or posterior of them. A
            posterior is simulated at its mean.
        thresholds: The thresholds, in standard deviations from the mean. Negative ones, −0.0
            included, select joint losses, and the others joint gains.
        min_count: The result is NaN where some pair has fewer joint exceedances than this. Solnik
            and Watewai ask for 20.
        draws: The number of periods to simulate from a model.
        coverage: The probability of a fit's band.
        seed: The seed of the simulation.

    Returns:
        For returns or a model, a Series by threshold. For a fit or posterior, a DataFrame of the
        `data`, the `model`, and the `lower` and `upper` ends of the band that a sample of the
        data's length would fall in if the model were true.

    Raises:
        InputError: There are fewer than two assets, or an argument is not valid.

    Examples:
        >>> import jaxregime as jr
        >>> jr.exceedance_correlation(jr.example_returns(), [-1, -0.5, 0.5, 1]).shape
        (4,)
    """
    points = as_points("thresholds", thresholds)
    min_count = arguments.whole_number("min_count", min_count, 3, 10**9)
    measure = functools.partial(
        dependence.exceedance_correlation, thresholds=points, min_count=min_count
    )
    index = pd.Index(points, name="threshold")
    return _measure(returns, measure, index, "exceedance correlation", draws, coverage, seed)


def quantile_dependence(
    returns: Source,
    quantiles: ArrayLike = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95),
    *,
    draws: int = 500_000,
    coverage: float = 0.9,
    seed: int = 0,
) -> pd.Series | pd.DataFrame:
    """The probability that one asset is in its tail given that another is, averaged over pairs.

    Args:
        returns: Log returns of two or more assets, or a model, fit or posterior of them.
        quantiles: Probabilities. Those up to 0.5 select the lower tail, and the others the upper.
        draws: The number of periods to simulate from a model.
        coverage: The probability of a fit's band.
        seed: The seed of the simulation.

    Returns:
        A Series or a DataFrame by quantile, as `exceedance_correlation` gives by threshold.

    Raises:
        InputError: There are fewer than two assets, or a quantile is not between 0 and 1.
    """
    points = quantile_points(quantiles)
    measure = functools.partial(dependence.quantile_dependence, quantiles=points)
    index = pd.Index(points, name="quantile")
    return _measure(returns, measure, index, "quantile dependence", draws, coverage, seed)


def quantile_points(quantiles: ArrayLike) -> np.ndarray:
    points = as_points("quantiles", quantiles)
    if ((points <= 0) | (points >= 1)).any():
        raise InputError(f"`quantiles` must lie strictly between 0 and 1, but are {points}.")
    return points


def as_points(name: str, values: ArrayLike) -> np.ndarray:
    labels = pd.RangeIndex(max(np.size(values), 1))
    return arguments.one_for_each(name, np.ravel(values), labels, "point")


@in_float64
def _measure(
    source: Source,
    measure: Measure,
    index: pd.Index,
    name: str,
    draws: int,
    coverage: float,
    seed: int,
) -> pd.Series | pd.DataFrame:
    fit = source if isinstance(source, Result) else None
    model = point_model(fit) if fit else source if isinstance(source, Simulator) else None
    data = np.asarray(fit.returns if fit else [] if model else as_table(cast(ArrayLike, source)))
    assets = model.assets if model else data.shape[1]
    if assets < 2:
        raise InputError(f"The {name} needs at least two assets.")
    if model is None:
        return pd.Series(np.asarray(for_sample(measure, data)(data)), index, name=name)

    draws, seed = draw_count(draws, assets), arguments.seed_number(seed)
    tail = (1 - arguments.number("coverage", coverage, above=0, below=1)) / 2
    if fit is None:
        paths = _paths(model, jax.random.key(seed), -(-draws // _PATHS))
        return pd.Series(np.asarray(measure(paths.reshape(-1, assets)[:draws])), index, name=name)
    of_sample = for_sample(measure, data)
    long_run, samples = implied(model, measure, of_sample, data, draws, seed)
    lower, upper = sampling_quantiles(samples, [tail, 1 - tail])
    columns = {"data": np.asarray(of_sample(data)), "model": long_run}
    columns |= {"lower": lower, "upper": upper}
    return pd.DataFrame(columns, index).rename_axis(columns=name)


def point_model(result: Result) -> Process:
    """The estimate, or the model at the posterior mean."""
    if isinstance(result, Posterior):
        return jax.tree.map(lambda draws: draws.mean((0, 1)), result.models)
    return result._models()[0]


def draw_count(draws: object, assets: int) -> int:
    return arguments.whole_number("draws", draws, 100, _MAX_NUMBERS // assets)


def for_sample(measure: Measure, data: np.ndarray) -> Measure:
    """`measure`, for samples with the gaps of `data`."""
    gappy = np.isnan(data).any()
    return jax.jit(functools.partial(dependence.on_shared_rows, measure)) if gappy else measure


@in_float64
def implied(
    model: Simulator, measure: Measure, of_sample: Measure, data: np.ndarray, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The measure on `draws` simulated periods, and on each of many samples shaped like `data`.

    The samples are cut from the same paths, and from more if those give too few.
    """
    (periods, assets), gaps = data.shape, np.where(np.isnan(data), np.nan, 0)
    length, long_run, samples = periods * -(-draws // (_PATHS * periods)), [], []
    while len(samples) < _LEAST_SAMPLES:
        key = jax.random.fold_in(jax.random.key(seed), len(samples))
        paths = np.asarray(_paths(model, key, length))
        long_run = long_run or [np.asarray(measure(paths.reshape(-1, assets)[:draws]))]
        samples += [np.asarray(of_sample(x + gaps)) for x in paths.reshape(-1, periods, assets)]
    return long_run[0], np.stack(samples)


def sampling_quantiles(samples: np.ndarray, levels: list[float]) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = np.nanquantile(samples, levels, axis=0)
    # Where most samples have too few exceedances, the rest are not typical.
    return np.where(np.isnan(samples).mean(0) > 0.5, np.nan, found)


@jax.jit(static_argnums=2)
def _paths(model: Simulator, key: PRNGKeyArray, length: int) -> Array:
    """A few side by side: faster than one long path, and their hidden paths take little memory."""

    def simulate(key: PRNGKeyArray) -> Array:
        return model.simulate(key, _BURN_IN + length).returns[_BURN_IN:]

    return map_in_blocks(simulate, jax.random.split(key, _PATHS), _PATHS_AT_ONCE)
