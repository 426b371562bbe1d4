"""Fitting many samples in one compiled program, with the results of fitting each alone.

It takes the ordinary cases. A sample with gaps, one that the checks might refuse or warn of, and
one whose search must go on after its first round, are all left to `Estimator.fit`.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxregime.data.checks import as_table
from jaxregime.data.limits import check_assets
from jaxregime.data.quality import zero_rows
from jaxregime.errors import InputError
from jaxregime.estimators.base import Vectorized
from jaxregime.inference.batches import Batch
from jaxregime.numerics.padding import Mask
from jaxregime.results.fit import Fit

_SAMPLES_A_CALL = 8


class Outcome(NamedTuple):
    result: PyTree
    refusal: str | None
    warnings: list[tuple[str, str]]
    """The name of each warning's class, and its text."""


def fit_vectorized(
    estimator: Vectorized,
    samples: list[object],
    attempt: Callable[[Callable[[], object]], Outcome],
    report: Callable[[int], None],
) -> dict[int, Outcome]:
    """The outcomes of those samples that suit, by their position."""
    tables = {i: t for i, each in enumerate(samples) if (t := plain_table(each)) is not None}
    groups, checks, outcomes = collections.defaultdict(dict), {}, {}

    def check(settled: Vectorized, table: pd.DataFrame) -> None:
        settled.check(table)
        settled._check_size(table)

    with jax.enable_x64(True):
        for i, table in tables.items():
            if settled := attempt(functools.partial(estimator._settled, table)).result:
                # On such tables, the checks depend on the shape alone.
                if (kind := (settled, table.shape)) not in checks:
                    checks[kind] = attempt(functools.partial(check, settled, table))
                if not checks[kind].refusal:
                    groups[settled, table.shape[1]][i] = checks[kind].warnings
        for (settled, _), remarks in groups.items():
            for bucket in _buckets({i: len(tables[i]) for i in remarks}, settled.takes_masks):
                found = _search(settled, [tables[i].to_numpy() for i in bucket])
                for i, runs in zip(bucket, found, strict=True):
                    done = attempt(functools.partial(settled._conclude, runs, tables[i]))
                    if estimate := done.result:
                        fit = Fit(settled, estimate, tables[i])
                        said = remarks[i] + [("ConvergenceWarning", s) for s in fit.cautions]
                        outcomes[i] = Outcome(fit, None, said)
                        report(len(outcomes))
    return outcomes


def plain_table(sample: object) -> pd.DataFrame | None:
    """The sample as `as_table` gives it, if it is so far from every fault that the checks look for
    that they can be skipped. They take several times as long as a small fit."""
    try:
        table = _as_table(sample)
        check_assets(table.shape[1])
    except InputError:
        return None
    # One core does this for all the samples, and NumPy reduces fastest along contiguous rows.
    x, periods = np.ascontiguousarray(table.to_numpy().T), len(table)
    if periods < 30 or not np.isfinite(x).all():
        return None
    falls, rises = (x < 0).sum(1), (x > 0).sum(1)
    if min(falls.min(), rises.min()) < 0.1 * periods:
        return None
    if (falls + rises).max() < periods and zero_rows(table):
        return None
    centred = x - x.mean(1, keepdims=True)
    centred /= np.abs(centred).max(1, keepdims=True)
    products = centred @ centred.T
    spread = np.sqrt(np.diag(products))
    return table if np.linalg.eigvalsh(products / np.outer(spread, spread))[0] > 1e-6 else None


def _as_table(sample: object) -> pd.DataFrame:
    if isinstance(sample, pd.Series):
        sample = sample.to_frame()
    if (
        type(sample) is np.ndarray
        and sample.dtype.kind == "f"
        and sample.ndim in (1, 2)
        and sample.size
    ):
        return pd.DataFrame(sample.astype(float, order="F"), copy=False)
    if (
        isinstance(sample, pd.DataFrame)
        and isinstance(index := sample.index, pd.DatetimeIndex | pd.PeriodIndex | pd.RangeIndex)
        and index.is_monotonic_increasing
        and index.is_unique
        and sample.columns.is_unique
        and sample.size
        and all(dtype == np.float64 for dtype in sample.dtypes)
    ):
        return sample.copy()
    return as_table(sample)


def _buckets(lengths: dict[int, int], pads: bool) -> Iterator[list[int]]:
    """Samples that share a program. Padding at most doubles a sample's length."""
    left = sorted(lengths, key=lambda i: -lengths[i])
    while left:
        shortest = lengths[left[0]] / (2 if pads else 1)
        count = sum(lengths[i] >= shortest for i in left)
        yield left[:count]
        left = left[count:]


def _search(estimator: Vectorized, samples: list[np.ndarray]) -> Iterator[PyTree]:
    lengths = np.array([len(x) for x in samples])
    mask = np.arange(lengths.max()) < lengths[:, None]
    padded = np.zeros((*mask.shape, samples[0].shape[1]))
    for i, x in enumerate(samples):
        padded[i, : len(x)] = x
    key = jax.random.key(vars(estimator)["seed"] if estimator.seeded else 0)
    # The key carries the seed, so that another seed needs no other program.
    search = _FirstRound(estimator.with_seed(0))
    items = padded, None if mask.all() else mask
    for chunk in Batch(search, key, items, in_turn=_SAMPLES_A_CALL):
        leaves, structure = jax.tree.flatten(chunk)
        yield from map(structure.unflatten, zip(*leaves, strict=True))


@dataclasses.dataclass(frozen=True)
class _FirstRound:
    estimator: Vectorized

    def __call__(self, key: PRNGKeyArray, sample: tuple[Array, Mask]) -> PyTree:
        return self.estimator._first_round(key, *sample)
