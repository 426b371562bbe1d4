"""What a strategy is shown, and what it must answer."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

_CHUNK = 64


class Window(NamedTuple):
    """The past, repeated up to a fixed length, and the mask of `numerics.padding`."""

    rows: Any
    mask: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Past:
    """All that is known before a period starts. It shares no memory with later returns."""

    returns: pd.DataFrame
    """The log returns in the window, up to and including the period that has just ended."""
    holdings: pd.Series
    """The weights before trading, as the last period's returns left them."""
    risk_free: float
    """The log return of cash in the period that has just ended."""
    seed: int
    _elapsed: int
    """The number of periods so far, with those that a rolling window has dropped."""
    _capacity: int

    def _padded(self) -> Window:
        x = self.returns.to_numpy()
        return Window(
            np.resize(x, (self._capacity, x.shape[1])), np.arange(self._capacity) < len(x)
        )

    def _column(self, position: int) -> Self:
        return dataclasses.replace(self, returns=self.returns.iloc[:, [position]])


class Strategy(Protocol):
    """Only `weights` is required. A strategy may also have

    - `fit(past, previous)`, called on each refit date. It returns the state, and is given the last
      one, or None at first. If it raises, the last state is kept.
    - `update(past, state)`, called on every other date, which returns the state after the last
      row of `past.returns`.
    - `seeded = False`, if `past.seed` makes no difference to it, so that it is not repeated.
    """

    def weights(self, past: Past, state: Any) -> Any:
        """The risky weights for the coming period. The rest of wealth is in cash."""
        ...


def capacity(periods: int) -> int:
    """The padded length for windows of up to `periods`: one of 256, 384, 512, 768, 1024, …

    With so few lengths, a rerun on a few more rows finds its programs already compiled.
    """
    power = max(256, 1 << (periods - 1).bit_length())
    return 3 * power // 4 if 256 < periods <= 3 * power // 4 else power


def chunks(x: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """Rows in pieces of one length, each with its number of rows that are not padding. A filter
    then needs one program, both for a whole window and for the latest row."""
    for first in range(0, len(x), _CHUNK):
        piece = x[first : first + _CHUNK]
        yield np.resize(piece, (_CHUNK, x.shape[1])), len(piece)
