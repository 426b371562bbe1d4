"""Choosing among fits of the same returns."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.data.checks import observed_rows
from jaxregime.data.new_rows import same_returns
from jaxregime.diagnostics.selection import davies_bound, rivers_vuong
from jaxregime.errors import InputError
from jaxregime.results.fit import Fit
from jaxregime.results.posterior import Posterior
from jaxregime.results.posterior_by_asset import PosteriorByAsset
from jaxregime.results.result import Result

_CRITERIA = ("n_params", "log_likelihood", "aic", "bic")


def compare(
    fits: Mapping[Hashable, Result] | Sequence[Result], *, holdout: ArrayLike | None = None
) -> pd.DataFrame:
    """Rank fits of the same returns by information criteria, and test them against each other.

    Each fit is tested against the best smaller model that it nests, by Davies' bound, or else
    against the next in rank, by Rivers and Vuong's test. `compare_pairs` tests every pair. With a
    posterior among them, the fits are ranked and tested by held-out log score instead.

    Args:
        fits: A dict from names to fits or posteriors, or a list of them.
        holdout: Adds `held_out_log_score`, the mean log predictive density per period. Pass later
            returns to score the fits on them. Pass a share, such as 0.2, to refit each model
            without that last part of the sample and score it there.

    Returns:
        A table with one row per fit. The fit with the lowest Akaike criterion (`aic`) is first.

    Raises:
        InputError: The fits are not of the same returns.

    Examples:
        >>> import jaxregime as jr
        >>> returns = jr.example_returns()
        >>> fits = {"jumps": jr.fit_jump_hmm(returns), "garch": jr.fit_mmsg(returns)}
        >>> jr.compare(fits).index[0]
        'garch'
    """
    results = _comparable(fits)
    if any(isinstance(result, Posterior) for result in results.values()):
        return _by_held_out_score(results, holdout)
    ranked = _by_aic(results)
    pairs = compare_pairs(ranked)
    names = list(ranked)
    rows = []
    for place, (name, fit) in enumerate(ranked.items()):
        row = {key: getattr(fit, key) for key in (*_CRITERIA, "converged")}
        if holdout is not None:
            row["held_out_log_score"] = float(on_shared_periods([held_out(fit, holdout)])[0].mean())
        own = [pair for pair in pairs.to_dict("records") if pair["model"] == name]
        nested = [pair for pair in own if pair["test"] == "Davies"]
        below = [pair for pair in own if [pair["against"]] == names[place + 1 : place + 2]]
        nested.sort(key=lambda pair: ranked[pair["against"]].aic)
        test = next(iter(nested + below), {})
        rows.append(row | {key: test.get(key, math.nan) for key in ("against", "test", "p_value")})
    return pd.DataFrame(rows, pd.Index(names, name="model", tupleize_cols=False))


def compare_pairs(fits: Mapping[Hashable, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """A test for each pair of fits. A small `p_value` favours `model` over `against`.

    Where `model` nests `against`, `statistic` is the likelihood ratio and `p_value` is Davies'
    upper bound. Otherwise they are Rivers and Vuong's z, which charges nothing for parameters, and
    its one-sided p-value.

    Args:
        fits: A dict from names to fits of the same returns, or a list of such fits.

    Returns:
        A table with one row for each pair.

    Raises:
        InputError: The fits are not of the same returns.
    """
    named, rows = _by_aic(_comparable(fits)), []
    for pair in itertools.combinations(named, 2):
        name, against = pair[::-1] if _nests(named[pair[1]], named[pair[0]]) else pair
        rows.append((name, against, *_test(named[name], named[against])))
    return pd.DataFrame(rows, columns=["model", "against", "test", "statistic", "p_value"])


def _test(fit: Fit, other: Fit) -> tuple[str, float, float]:
    if _nests(fit, other):
        ratio = 2 * (fit.log_likelihood - other.log_likelihood)
        return "Davies", ratio, davies_bound(ratio, fit.n_params - other.n_params)
    gains = fit.log_likelihoods.to_numpy() - other.log_likelihoods.to_numpy()
    return "Rivers-Vuong", *rivers_vuong(gains[observed_rows(fit.returns)])


def _nests(fit: Fit, other: Fit) -> bool:
    return fit.n_params > other.n_params and fit.specification.nests(other.estimator)


def _by_aic(results: Mapping[Hashable, Result]) -> dict[Hashable, Fit]:
    fits = {name: result for name, result in results.items() if isinstance(result, Fit)}
    if len(fits) < len(results):
        raise InputError("These tests need likelihood fits. For posteriors, use `compare`.")
    return dict(sorted(fits.items(), key=lambda item: item[1].aic))


def _comparable(fits: object) -> dict[Hashable, Result]:
    """The fits by name."""
    each = list(fits.values()) if isinstance(fits, Mapping) else fits
    if isinstance(each, Sequence) and any(isinstance(fit, PosteriorByAsset) for fit in each):
        raise InputError("Separate posteriors are compared one asset at a time: posterior[asset].")
    if not (isinstance(each, Sequence) and each and all(isinstance(x, Result) for x in each)):
        raise InputError('Pass fits by name, as in compare({"gaussian": fit_a, "jumps": fit_b}).')
    named: dict[Hashable, Result] = (
        dict(fits) if isinstance(fits, Mapping) else {f.estimator.name: f for f in each}
    )
    if len(named) < len(each):
        raise InputError("Two of the fits are of the same model. Pass a dict, to name them apart.")
    for name, fit in named.items():
        if not fit._models(1)[0].has_density:
            raise InputError(f"{name!r} has no likelihood. Compare its forecasts by walk_forward.")
        if len(fit.returns) != len(fit.sample):
            raise InputError(
                f"{name!r} was updated. Compare the fits before that, with new rows as `holdout`."
            )
        pair = fit.returns, each[0].returns
        if any(isinstance(other, Posterior) for other in each):  # which may take zeros as missing
            pair = [table.fillna(0) for table in pair]
        if not same_returns(*pair):
            raise InputError(
                f"{name!r} was fitted to other returns than {next(iter(named))!r}, so their "
                "likelihoods cannot be compared. Use the same rows, columns and units."
            )
    return named


class HeldOut(NamedTuple):
    log_densities: np.ndarray
    seen: np.ndarray
    """By period and asset: which returns the log densities cover."""


def held_out(result: Result, holdout: ArrayLike) -> HeldOut:
    """The forecasts' record on later returns, or on a last share of the sample."""
    later = holdout
    if np.ndim(holdout) == 0:
        share = arguments.number("holdout", holdout, above=0, below=1)
        split = len(result.sample) - max(round(share * len(result.sample)), 1)
        later, result = result.sample.iloc[split:], result.estimator.fit(result.sample.iloc[:split])
    updated, new = result.update(later), np.s_[len(result.returns) :]
    return HeldOut(updated.log_likelihoods.to_numpy()[new], updated.returns.notna().to_numpy()[new])


def on_shared_periods(records: Sequence[HeldOut]) -> list[np.ndarray]:
    """Each model's log densities, on the periods in which all of them score the same returns."""
    scores, seen = zip(*records, strict=True)
    shared = seen[0].any(axis=1) & (np.array(seen) == seen[0]).all(axis=(0, 2))
    if not shared.any():
        raise InputError("The held-out rows are all missing. Hold out rows with returns.")
    return [each[shared] for each in scores]


def _by_held_out_score(
    results: Mapping[Hashable, Result], holdout: ArrayLike | None
) -> pd.DataFrame:
    if holdout is None:
        raise InputError(
            "A posterior has no AIC, so it is compared by held-out log score. Pass later returns "
            "as `holdout`, or a share of the sample such as holdout=0.2."
        )
    records = [held_out(result, holdout) for result in results.values()]
    scores = dict(zip(results, on_shared_periods(records), strict=True))
    names = sorted(scores, key=lambda name: -scores[name].mean())
    rows = []
    for place, name in enumerate(names):
        result = results[name]
        row = {key: getattr(result, key) for key in _CRITERIA} if isinstance(result, Fit) else {}
        row |= {"converged": result.converged, "held_out_log_score": scores[name].mean()}
        for below in names[place + 1 : place + 2]:
            p_value = rivers_vuong(scores[name] - scores[below])[1]
            row |= {"against": below, "test": "Diebold-Mariano", "p_value": p_value}
        rows.append(row)
    columns = [*_CRITERIA, "converged", "held_out_log_score", "against", "test", "p_value"]
    return pd.DataFrame(rows, pd.Index(names, name="model", tupleize_cols=False), columns)
