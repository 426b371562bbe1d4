"""A model's filter through a table of returns, which later rows can carry on.

Rows go to the model in pieces of one size, so no length of sample compiles a program of its own.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Self, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxregime.inference.lanes import on_every_core, pick
from jaxregime.numerics import markov
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.laws import Law
from jaxregime.numerics.padding import capacity
from jaxregime.process.contract import Process, Reading
from jaxregime.results.precision import in_float64

T = TypeVar("T")
ByName = dict[str, np.ndarray]

_smooth_chain = quick_jit(markov.smooth_chain)
# A simulated forecast is large, so few are kept at once.
_LAWS_AT_ONCE, _SIMULATED_AT_ONCE = 256, 16


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    model: Process
    state: PyTree
    """The state after the last row."""
    periods: int = 0
    pieces: tuple[Reading, ...] = ()

    @classmethod
    @in_float64
    def of(cls, model: Process, x: np.ndarray, number: int = 0) -> Self:
        """A particle filter's errors average out only if each draw has a `number` of its own."""
        key = jax.random.key(number) if model.simulated else None
        return cls(model, model.start(key)).through(x)

    @in_float64
    def through(self, x: np.ndarray) -> Self:
        """The history after the rows of `x` that it has not seen yet."""
        state, pieces = self.state, list(self.pieces)
        for rows, count in _pieces(x[self.periods :], self.model.rows_at_once):
            state, found, _ = self.model.filter_rows(state, rows, count)
            pieces.append(jax.tree.map(np.copy, pick(jax.device_get(found), np.s_[:count])))
        return type(self)(self.model, state, len(x), tuple(pieces))

    def portfolio_laws(
        self, x: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[Law, np.ndarray]]:
        """The forecasts for the later rows `x`, each with its row of `weights`, in stacks of one
        size. With each stack come the log-likelihoods of its real rows. Iterate in float64."""
        state, size = self.state, _SIMULATED_AT_ONCE if self.model.simulated else _LAWS_AT_ONCE
        for (rows, count), (held, _) in zip(_pieces(x, size), _pieces(weights, size), strict=True):
            state, found, laws = self.model.filter_rows(state, rows, count, held)
            assert laws is not None
            yield laws, np.asarray(found.log_likelihood)[:count]

    @cached_property
    def readings(self) -> Reading:
        return jax.tree.map(lambda *pieces: np.concatenate(pieces), *self.pieces)

    def filtered(self) -> ByName:
        return self._expected(np.asarray(self.readings.probs))

    @in_float64
    def smoothed(self, x: np.ndarray) -> tuple[ByName, np.ndarray, np.ndarray]:
        """From the rows `x` that it has begun with: each series, and then by period the hidden
        state's probabilities and the volatility in each."""
        if (own := self.model.hindsight(x)) is not None:
            probs, std, expected = jax.device_get(own)
            volatility = np.einsum("ts,tsi->ti", probs, std)
            return (expected | {"volatility": volatility}, probs, std)
        readings, probs = self.readings, np.ones((len(x), 1))
        if self.model.regimes > 1:
            # Periods that favour no regime change nothing before them.
            padding = (0, capacity(len(x)) - len(x)), (0, 0)
            evidence = np.pad(readings.log_densities[: len(x)], padding)
            periods = np.arange(len(evidence)).clip(max=len(x) - 1)
            chain = readings.predicted[0], self.model._matrices(periods)
            probs = np.asarray(_smooth_chain(*chain, evidence).probs)[: len(x)]
        return self._expected(probs), probs, np.asarray(readings.by_regime["volatility"])[: len(x)]

    def _expected(self, probs: np.ndarray) -> ByName:
        found = {
            name: np.einsum("tk,tk...->t...", probs, values[: len(probs)])
            for name, values in self.readings.by_regime.items()
        }
        chances = {name: np.minimum(found[name], 1) for name in found if "probability" in name}
        return found | chances | {"regimes": probs}


def for_each(function: Callable[[int], T], count: int) -> list[T]:
    """The first call compiles, so the others wait for it."""
    return [function(0), *(on_every_core(function, range(1, count)) if count > 1 else ())]


def average(each: Sequence[ByName]) -> ByName:
    return jax.tree.map(lambda *values: sum(values) / len(values), *each)


def log_mean(log_densities: Sequence[ArrayLike]) -> np.ndarray:
    """The log-density of an even mix."""
    with np.errstate(invalid="ignore"):
        return np.logaddexp.reduce(np.asarray(log_densities)) - np.log(len(log_densities))


def _pieces(x: np.ndarray, size: int) -> Iterator[tuple[PyTree, int]]:
    for first in range(0, len(x), size):
        piece = x[first : first + size]
        yield np.resize(piece, (size, x.shape[1])), len(piece)
