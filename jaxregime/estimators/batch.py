"""Fitting many samples in one call."""

import collections
import dataclasses
import inspect
import io
import json
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime import errors
from jaxregime.data.remarks import counted, listed, quoted
from jaxregime.errors import ConvergenceWarning, DataWarning, InputError, JaxregimeWarning, warn
from jaxregime.estimators.base import FIT_FUNCTIONS, Estimator, Vectorized
from jaxregime.estimators.vectorized import Outcome, fit_vectorized
from jaxregime.inference import devices
from jaxregime.inference.lanes import stack
from jaxregime.results import encoding, storage
from jaxregime.results.fit import Fit
from jaxregime.results.posterior import Posterior
from jaxregime.results.posterior_by_asset import PosteriorByAsset
from jaxregime.results.progress import progress
from jaxregime.results.result import Result

Fitted = TypeVar("Fitted")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fits(Mapping[Hashable, Fitted]):
    """A mapping from each sample's name, or its position, to its result."""

    _results: dict[Hashable, Fitted]
    failures: dict[Hashable, str]
    """Why each sample that was refused is not in the mapping."""
    warnings: dict[Hashable, tuple[str, ...]]
    """By sample, the warnings that fitting it alone would have raised."""

    def __getitem__(self, name: Hashable) -> Fitted:
        if name in self.failures:
            raise KeyError(f"Sample {quoted(name)} was not fitted. {self.failures[name]}")
        return self._results[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def table(self) -> pd.DataFrame:
        """The main figures, a row for each sample that was fitted."""
        names = pd.Index(list(self), name="sample", tupleize_cols=False)
        return pd.DataFrame(map(_figures, self.values()), names)

    @property
    def models(self) -> PyTree:
        """The fitted models as one, whose fields have the samples along a first axis."""
        models = [result.model if isinstance(result, Fit) else None for result in self.values()]
        kinds = {(jax.tree.structure(m), *map(np.shape, jax.tree.leaves(m))) for m in models}
        if len(kinds) > 1 or models[0] is None:
            raise InputError(
                "Only likelihood fits whose models have the same shapes can be stacked. Take the "
                "results one by one."
            )
        return stack(models, np)

    def _repr_html_(self) -> str | None:
        return self.table._repr_html_()

    def __repr__(self) -> str:
        converged = sum(isinstance(each, Result) and each.converged for each in self.values())
        refused = len(self.failures)
        return f"<Fits: {len(self):,} fitted, {converged:,} converged, {refused:,} refused>"


def fit_many(
    fit: Estimator | Callable[..., object], samples: object, /, **settings: object
) -> Fits:
    """Fit one model to each of many samples, on every core, device and host.

    A sample that is refused spoils no other, and the warnings are gathered into one of each kind.

    Args:
        fit: An estimator, any `fit_*` function, or a function of your own.
        samples: A list or dict of tables of log returns, or an array by (sample, time, asset).
        settings: Keyword arguments for `fit`. Every sample gets the same ones, the seed included.

    Returns:
        A `Fits`, which maps each sample's name or position to the result of `fit(sample,
        **settings)`.

    Raises:
        InputError: The settings do not suit `fit`, or no sample could be fitted.

    Examples:
        >>> import jaxregime as jr
        >>> returns = jr.example_returns()
        >>> samples = {"early": returns[:500], "late": returns[500:]}
        >>> list(jr.fit_many(jr.estimators.RiskMetrics(), samples))
        ['early', 'late']
    """
    estimator, fit = (fit, fit.fit) if isinstance(fit, Estimator) else (None, fit)
    if estimator and settings:
        raise InputError(f"An estimator holds its settings, so give {listed(settings)} to it.")
    if not callable(fit):
        raise InputError(f"Pass a function first, such as jr.fit_jump_hmm, not {quoted(fit)}.")
    try:
        inspect.signature(fit).bind(None, **settings)
    except TypeError as error:
        raise InputError(f"The settings do not suit this function: {error}.") from None
    names, tables = _named(samples)
    if inspect.isfunction(fit) and fit in FIT_FUNCTIONS:
        estimator = FIT_FUNCTIONS[fit](**settings)

    heard: dict[int, list[tuple[str, str]]] = {}
    with warnings.catch_warnings(), progress("Fitting", len(tables)) as report:
        warnings.simplefilter("always", JaxregimeWarning)
        warnings.showwarning = _listener(heard, warnings.showwarning)

        def attempt(function: Callable[[], object]) -> Outcome:
            heard[threading.get_ident()] = said = []
            try:
                return Outcome(function(), None, said)
            except InputError as error:
                return Outcome(None, str(error), [])
            finally:
                del heard[threading.get_ident()]

        outcomes = {}
        if isinstance(estimator, Vectorized) and estimator._is_vectorized:
            outcomes = fit_vectorized(estimator, tables, attempt, report)
        rest = {i: table for i, table in enumerate(tables) if i not in outcomes}
        outcomes |= _one_by_one(
            lambda table: attempt(lambda: fit(table, **settings)),
            rest,
            (fit, settings),
            lambda done: report(len(outcomes) + done),
        )
    return _gather({name: outcomes[i] for i, name in enumerate(names)})


def _named(samples: object) -> tuple[list[Hashable], list[object]]:
    if isinstance(samples, pd.api.typing.DataFrameGroupBy | pd.api.typing.SeriesGroupBy):
        samples = dict(list(samples))
    if isinstance(samples, str) or len(getattr(samples, "shape", "any")) < 3:
        raise InputError(
            "`samples` must be a list or dict of tables, or an array by (sample, time, asset). To "
            "fit each column of a table by itself, pass dict(table.items())."
        )
    if not isinstance(samples, Iterable):
        raise InputError(f"`samples` must be a list or dict, not {type(samples).__name__}.")
    if isinstance(samples, jax.Array):
        samples = np.asarray(samples)
    named = dict(samples if isinstance(samples, Mapping) else enumerate(samples))
    if not named:
        raise InputError("`samples` is empty.")
    return list(named), list(named.values())


def _listener(
    heard: dict[int, list[tuple[str, str]]], show_others: Callable
) -> Callable[..., None]:
    """Python has one list of filters for all threads, so warnings are told apart by thread."""

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        said = heard.get(threading.get_ident())
        if said is not None and category in (ConvergenceWarning, DataWarning):
            said.append((category.__name__, str(message)))
        else:
            show_others(message, category, *place)

    return show


def _one_by_one(
    attempt: Callable[[object], Outcome],
    tables: dict[int, object],
    call: tuple[object, dict[str, object]],
    report: Callable[[int], None],
) -> dict[int, Outcome]:
    """Each host takes a share of the samples, and each of its cores or devices one at a time."""
    shared = bool(tables) and devices.spans_hosts(devices.visible_devices())
    hosts, host = (jax.process_count(), jax.process_index()) if shared else (1, 0)
    if shared:
        name = getattr(call[0], "__qualname__", None)
        plain = {k: v for k, v in call[1].items() if isinstance(v, int | float | str | tuple)}
        devices.check_hosts_agree(list(map(_numbers, tables.values())), (list(tables), name, plain))
    own, outcomes = list(tables)[host::hosts], {}
    for i, outcome in zip(own, devices.in_threads(attempt, map(tables.get, own)), strict=True):
        outcomes[i] = outcome
        report(min(hosts * len(outcomes), len(tables)))
    for message in devices.from_every_host(_packed(outcomes)) if shared else ():
        arrays = np.load(io.BytesIO(message), allow_pickle=False)
        found = encoding.decode(json.loads(arrays["manifest"].tobytes())["content"], arrays)
        outcomes |= {i: Outcome(*fields) for i, fields in found.items()}
    return outcomes


def _numbers(table: object) -> np.ndarray:
    try:
        return np.asarray(table, float)
    except (TypeError, ValueError):
        return np.zeros(0)


def _packed(outcomes: dict[int, Outcome]) -> bytes:
    np.savez(file := io.BytesIO(), allow_pickle=False, **storage.pack(outcomes))
    return file.getvalue()


def _gather(outcomes: dict[Hashable, Outcome]) -> Fits:
    failures = {name: each.refusal for name, each in outcomes.items() if each.refusal}
    if len(failures) == len(outcomes):
        name, reason = next(iter(failures.items()))
        raise InputError(f"No sample could be fitted. For sample {quoted(name)}: {reason}")
    by_kind: dict[str, dict[Hashable, str]] = collections.defaultdict(dict)
    for name, outcome in outcomes.items():
        for kind, sentence in outcome.warnings:
            by_kind[kind].setdefault(name, sentence)
    reports = [("DataWarning", "could not be fitted", "failures", failures)] * bool(failures)
    reports += [(kind, "drew a warning", "warnings", each) for kind, each in by_kind.items()]
    for kind, verb, field, sentences in reports:
        first = next(iter(sentences.values()))
        warn(
            f"{len(sentences):,} of {counted(len(outcomes), 'sample')} {verb} "
            f"({listed(list(sentences))}); see `{field}`. The first: {first}",
            getattr(errors, kind),
        )
    results = {name: each.result for name, each in outcomes.items() if name not in failures}
    said = {name: tuple(text for _, text in each.warnings) for name, each in outcomes.items()}
    return Fits(results, failures, {name: texts for name, texts in said.items() if texts})


def _figures(result: object) -> dict[str, object]:
    if isinstance(result, Posterior | PosteriorByAsset):
        names = "max_rhat", "min_ess", "divergences", "converged"
        return {name: getattr(result, name) for name in names}
    if not isinstance(result, Fit):
        return {}
    # The search has the likelihood already, and filtering each sample again is slow.
    fitted = len(result.returns) == result.estimate.periods
    level = result.optima[0].log_likelihood if fitted else result.log_likelihood
    return {
        "observations": (count := result.observations),
        "log_likelihood": level,
        "aic": 2 * result.n_params - 2 * level,
        "bic": np.log(count) * result.n_params - 2 * level,
        "converged": result.converged,
    }
