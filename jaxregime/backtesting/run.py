"""One strategy's walk through the dates."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Hashable, Iterator

import numpy as np
from jaxtyping import PyTree

from jaxregime.backtesting.checkpoint import Checkpoint, holds_bare_models
from jaxregime.backtesting.past import Hooks, Past
from jaxregime.backtesting.plan import Plan
from jaxregime.data.arguments import one_for_each
from jaxregime.data.remarks import quoted, when
from jaxregime.errors import InputError, diverting_warnings
from jaxregime.numerics.module import Saveable
from jaxregime.portfolio import accounting

FAILED_REFIT, CAUTION, RUIN = "failed refit", "caution", "ruin"


@dataclasses.dataclass(frozen=True, eq=False)
class BacktestRun(Saveable):
    """By period, from the first that was traded in. All are NaN after ruin."""

    weights: np.ndarray
    gross_returns: np.ndarray
    turnover: np.ndarray
    transforms: np.ndarray
    events: list[tuple[int, str, str]]
    """Each one's period, kind and message."""


def walk(
    plan: Plan,
    name: Hashable,
    strategy: Hooks,
    seed: int,
    checkpoint: Checkpoint | None,
    report: Callable[[int], None],
) -> BacktestRun:
    x, cash = plan.returns.to_numpy()[plan.first :], np.expm1(plan.risk_free[plan.first :])
    series = np.full(x.shape, np.nan), *np.full((3, len(x)), np.nan)
    run = BacktestRun(*series, events=[])  # pyright: ignore[reportArgumentType]
    period, state, holdings = 0, None, np.zeros(x.shape[1])
    if saved := checkpoint and checkpoint.read():
        period, state, holdings, done, run.events[:] = saved
        for whole, part in zip(series, done, strict=True):
            whole[:period] = part
    resumed, noted = period if saved else None, set()

    def note(kind: str, message: str) -> None:
        """A caution that differs only in its figures is noted once between refits."""
        if (gist := re.sub(r"\d", "", message)) not in noted:
            noted.add(gist)
            run.events.append((period, kind, message))

    with diverting_warnings(lambda message: note(CAUTION, message)):
        while period < len(x):
            row = plan.first + period
            past = plan.past(row, holdings, seed)
            with _naming(name, plan.returns.index[row]):
                if period != resumed and plan.refits[row] and strategy.fit:
                    noted.clear()
                    state = _refitted(strategy, past, state, period == 0, note)
                    if checkpoint and state is not None:
                        done = [part[:period] for part in series]
                        checkpoint.write(row, (period, state, holdings, done, run.events))
                elif period != resumed:
                    state = strategy.update(past, state)
                elif strategy.fit and holds_bare_models(state):
                    state = strategy.fit(past, state)
                weights = holdings
                if period % plan.rebalance == 0:
                    chosen = strategy.weights(past, state)
                    weights = one_for_each("weights", chosen, plan.returns.columns, "asset", 0.0)
                if weights.any() and (forecast := strategy.risk_forecast(past, state)):
                    realized = x[period] @ weights
                    run.transforms[period] = forecast.probability_below(weights, realized)

            held = accounting.hold(holdings, weights, np.expm1(x[period]), cash[period])
            run.weights[period], holdings = weights, held.drifted
            run.gross_returns[period], run.turnover[period] = held.gross_return, held.turnover
            if accounting.net_return(held.gross_return, held.turnover, plan.cost) <= -1:
                gross = np.abs(weights).sum()
                note(RUIN, f"All wealth was lost, with positions of {gross:.3g} times its size.")
                break
            report(period := period + 1)
    return run


def _refitted(
    strategy: Hooks, past: Past, state: PyTree, first: bool, note: Callable[[str, str], None]
) -> PyTree:
    try:
        return strategy.fit and strategy.fit(past, state)
    except Exception as error:
        if first:  # There is no earlier model to keep.
            raise
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        note(FAILED_REFIT, f"{kind}{error}")
    return strategy.update(past, state)


@contextlib.contextmanager
def _naming(name: Hashable, date: Hashable) -> Iterator[None]:
    place = f"Strategy {quoted(name)}, before {when(date)}"
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    except Exception as error:
        error.add_note(f"{place}.")
        raise
