"""Tail dependence of data, and of any model by simulation."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxregime.data.checks import as_table
from jaxregime.diagnostics import dependence
from jaxregime.errors import InputError
from jaxregime.fitting import arguments
from jaxregime.fitting.fit import Fit
from jaxregime.fitting.precision import in_float64

Measure = Callable[[Any], Any]

_BURN_IN = 1000
_BAND_SAMPLES = 400
_MAX_NUMBERS = 10**8


def exceedance_correlation(
    returns: Any,
    thresholds: Any = (-1.5, -1.0, -0.5, -0.0, 0.0, 0.5, 1.0, 1.5),
    *,
    min_count: int = 3,
    draws: int = 500_000,
    coverage: float = 0.9,
    seed: int = 0,
) -> Any:
    """The correlation of two assets when both are beyond a threshold, averaged over pairs.

    Args:
        returns: Returns give a Series. A model gives a Series too, from `draws` simulated
            periods. A fit gives a DataFrame: the `data`, the `model`, and the `lower` and `upper`
            ends of the band that a sample of the data's length would fall in, with probability
            `coverage`, if the model were true.
        thresholds: In standard deviations from the mean. Negative ones, −0.0 included, select
            joint losses, and the others joint gains.
        min_count: The result is NaN where some pair has fewer joint exceedances than this.
            Solnik and Watewai ask for 20.
    """
    points = _points("thresholds", thresholds)
    min_count = arguments.whole_number("min_count", min_count, 3, 10**9)
    measure = functools.partial(
        dependence.exceedance_correlation, thresholds=points, min_count=min_count
    )
    index = pd.Index(points, name="threshold")
    return _measure(returns, measure, index, "exceedance correlation", draws, coverage, seed)


def quantile_dependence(
    returns: Any,
    quantiles: Any = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95),
    *,
    draws: int = 500_000,
    coverage: float = 0.9,
    seed: int = 0,
) -> Any:
    """The probability that one asset is in its tail given that another is, averaged over pairs.

    Quantiles up to 0.5 give the lower tail, and those above it the upper. The other arguments are
    as in `exceedance_correlation`.
    """
    points = _points("quantiles", quantiles)
    if ((points <= 0) | (points >= 1)).any():
        raise InputError(f"`quantiles` must lie strictly between 0 and 1, but are {points}.")
    measure = functools.partial(dependence.quantile_dependence, quantiles=points)
    index = pd.Index(points, name="quantile")
    return _measure(returns, measure, index, "quantile dependence", draws, coverage, seed)


def _points(name: str, values: Any) -> np.ndarray:
    return arguments.one_for_each(
        name, np.ravel(values), pd.RangeIndex(max(np.size(values), 1)), "point"
    )


@in_float64
def _measure(
    source: Any,
    measure: Measure,
    index: pd.Index,
    name: str,
    draws: int,
    coverage: float,
    seed: int,
) -> Any:
    fit = source if isinstance(source, Fit) else None
    model: Any = fit.model if fit else source if hasattr(source, "simulate") else None
    data: Any = np.asarray(fit.returns if fit else [] if model else as_table(source))
    assets = model.assets if model else data.shape[1]
    if assets < 2:
        raise InputError(f"The {name} needs at least two assets.")
    gappy = np.isnan(data).any()
    of_sample = functools.partial(dependence.on_shared_rows, measure) if gappy else measure
    if model is None:
        return pd.Series(np.asarray(of_sample(data)), index, name=name)

    draws = arguments.whole_number("draws", draws, 100, _MAX_NUMBERS // assets)
    tail = (1 - arguments.number("coverage", coverage, above=0, below=1)) / 2
    long_key, band_key = jax.random.split(jax.random.key(arguments.seed_number(seed)))

    def simulate(key: Any, periods: int) -> Any:
        return model.simulate(key, _BURN_IN + periods).returns[_BURN_IN:]

    implied = pd.Series(np.asarray(measure(simulate(long_key, draws))), index, name=name)
    if fit is None:
        return implied
    gaps, keys = np.where(np.isnan(data), np.nan, 0), jax.random.split(band_key, _BAND_SAMPLES)
    samples = np.asarray(jax.lax.map(lambda key: of_sample(simulate(key, len(data)) + gaps), keys))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        band = np.nanquantile(samples, [tail, 1 - tail], axis=0)
    # Where most samples have too few exceedances, the rest are not typical.
    lower, upper = np.where(np.isnan(samples).mean(0) > 0.5, np.nan, band)
    columns = {
        "data": np.asarray(of_sample(data)),
        "model": implied.to_numpy(),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns, index).rename_axis(columns=name)
