"""Choosing among fits of the same returns."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxregime.diagnostics.selection import davies_bound, rivers_vuong
from jaxregime.errors import InputError
from jaxregime.fitting import arguments
from jaxregime.fitting.fit import Fit, fit_model


def compare(fits: Mapping[Hashable, Fit] | Sequence[Fit], *, holdout: Any = None) -> pd.DataFrame:
    """Criteria and tests for fits of the same returns, one row a fit, best AIC first.

    Each row is tested against the best smaller model that it nests, by Davies' bound, or else
    against the row below it, by Rivers and Vuong's test. `compare_pairs` tests every pair.

    Args:
        fits: By name, or as a list.
        holdout: Adds `held_out_log_score`, the mean log predictive density a period. Pass later
            returns to score the fits on them. Pass a share, such as 0.2, to refit each model
            without that last part of the sample and score it there.
    """
    fits = _comparable(fits)
    pairs = compare_pairs(fits)
    names = list(fits)
    rows = []
    for place, (name, fit) in enumerate(fits.items()):
        row = {
            key: getattr(fit, key)
            for key in ("n_params", "log_likelihood", "aic", "bic", "converged")
        }
        if holdout is not None:
            row["held_out_log_score"] = _held_out_score(fit, holdout)
        own = [pair for pair in pairs.to_dict("records") if pair["model"] == name]
        nested = [pair for pair in own if pair["test"] == "Davies"]
        below = [pair for pair in own if [pair["against"]] == names[place + 1 : place + 2]]
        nested.sort(key=lambda pair: fits[pair["against"]].aic)
        test = next(iter(nested + below), {})
        rows.append(row | {key: test.get(key, math.nan) for key in ("against", "test", "p_value")})
    return pd.DataFrame(rows, pd.Index(names, name="model", tupleize_cols=False))


def compare_pairs(fits: Mapping[Hashable, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """A test for each pair of fits. A small `p_value` favours `model` over `against`.

    Where `model` nests `against`, `statistic` is the likelihood ratio and `p_value` is Davies'
    upper bound. Otherwise they are Rivers and Vuong's z, which charges nothing for parameters,
    and its one-sided p-value.
    """
    named, rows = _comparable(fits), []
    for pair in itertools.combinations(named, 2):
        name, against = pair[::-1] if _nests(named[pair[1]], named[pair[0]]) else pair
        rows.append((name, against, *_test(named[name], named[against])))
    return pd.DataFrame(rows, columns=["model", "against", "test", "statistic", "p_value"])


def _test(fit: Fit, other: Fit) -> tuple[str, float, float]:
    if _nests(fit, other):
        ratio = 2 * (fit.log_likelihood - other.log_likelihood)
        return "Davies", ratio, davies_bound(ratio, fit.n_params - other.n_params)
    gains = fit.log_likelihoods.to_numpy() - other.log_likelihoods.to_numpy()
    return "Rivers-Vuong", *rivers_vuong(gains[fit.returns.notna().to_numpy().any(axis=1)])


def _nests(fit: Fit, other: Fit) -> bool:
    return fit.n_params > other.n_params and fit.specification.nests(other.specification)


def _comparable(fits: Any) -> dict[Hashable, Fit]:
    """The fits by name, best AIC first."""
    each = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not isinstance(each, Sequence) or not each or not all(isinstance(fit, Fit) for fit in each):
        raise InputError('Pass fits by name, as in compare({"gaussian": fit_a, "jumps": fit_b}).')
    named: dict[Hashable, Fit] = (
        dict(fits) if isinstance(fits, Mapping) else {f.specification.name: f for f in each}
    )
    if len(named) < len(each):
        raise InputError("Two of the fits are of the same model. Pass a dict, to name them apart.")
    for name, fit in named.items():
        if len(fit.returns) != len(fit.sample):
            raise InputError(
                f"{name!r} was updated. Compare the fits before that, with new rows as `holdout`."
            )
        mine, first = fit.returns.to_numpy(), each[0].returns.to_numpy()
        if mine.shape != first.shape or not np.allclose(mine, first, 1e-6, 0, equal_nan=True):
            raise InputError(
                f"{name!r} was fitted to other returns than {next(iter(named))!r}, so their "
                "likelihoods cannot be compared. Use the same rows, columns and units."
            )
    return dict(sorted(named.items(), key=lambda item: item[1].aic))


def _held_out_score(fit: Fit, holdout: Any) -> float:
    if np.ndim(holdout) == 0:
        share = arguments.number("holdout", holdout, above=0, below=1)
        split = len(fit.sample) - max(round(share * len(fit.sample)), 1)
        holdout = fit.sample.iloc[split:]
        fit = fit_model(fit.specification, fit.sample.iloc[:split])
    updated = fit.update(holdout)
    periods = updated.observations - fit.observations
    if not periods:
        raise InputError("The held-out rows are all missing. Hold out rows with returns.")
    return (updated.log_likelihood - fit.log_likelihood) / periods
