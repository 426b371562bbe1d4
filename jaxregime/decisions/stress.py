"""A book's losses in bad cases: the model's, history's, and the user's own."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxregime.data.calendar import period_name, periods_per_year
from jaxregime.data.remarks import counted, when
from jaxregime.decisions.revaluation import Outcomes
from jaxregime.errors import UnavailableError
from jaxregime.results.result import Result

TURBULENT, JUMP, SHOCK = "turbulent regime", "systemic jump", "shock"
COLUMNS = "loss", "value_at_risk", "expected_shortfall"

Row = tuple[str, tuple[float, float, float]]


def model_cases(
    result: Result, money: np.ndarray, levels: Sequence[float], seed: int
) -> Iterator[Row]:
    """The mean loss of the coming period, the value at risk at the first level, and the expected
    shortfall at the second."""
    last = len(result.belief) - 1
    cases = {TURBULENT: (last, None)} if last else {}
    for name, case in (cases | {JUMP: (None, True)}).items():
        with contextlib.suppress(UnavailableError):
            tail = Outcomes.of(result._next_period.given(*case), seed).tail(money, levels)
            yield name, (tail.mean_loss, tail.value_at_risk[0], tail.expected_shortfall[1])


def worst_stretches(returns: pd.DataFrame, money: np.ndarray, horizon: int) -> Iterator[Row]:
    """Today's positions, held through the file's worst period, and its worst longer spans."""
    held, period = np.flatnonzero(money), period_name(returns.index)
    daily = (periods_per_year(returns.index) or 252) > 100
    x = _with_proxies(returns.to_numpy(), held)
    growth = np.vstack([np.zeros(len(held)), np.cumsum(x, axis=0)])
    for length in sorted({1, horizon, *((5, 20) if daily else (4, 13))}):
        if length <= len(x):
            losses = -np.expm1(growth[length:] - growth[:-length]) @ money[held]
            span = period if length == 1 else counted(length, period)
            end = when(returns.index[int(losses.argmax()) + length - 1])
            yield f"worst {span}, {'to ' * (length > 1)}{end}", (losses.max(), math.nan, math.nan)


def _with_proxies(x: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The returns of those columns. Before an asset listed, it moves by its beta to the others'
    mean return."""
    filled, seen = np.nan_to_num(x[:, columns]), ~np.isnan(x)
    sums, counts = np.nansum(x, axis=1), seen.sum(1)
    for place, column in enumerate(columns):
        own, listing = filled[:, place], seen[:, column].argmax()
        others = (sums - own) / np.maximum(counts - seen[:, column], 1)
        # With few returns of its own, its beta stays near 1.
        prior = 20 * np.mean(others**2) + 1e-300
        own[:listing] = (
            others[:listing] * (prior + own @ others) / (prior + seen[:, column] @ others**2)
        )
    return filled
