"""One strategy's walk through the dates."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Hashable, Iterator

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.backtesting.checkpoint import Checkpoint, holds_bare_models
from jaxregime.backtesting.past import Hooks
from jaxregime.backtesting.plan import Plan
from jaxregime.data.arguments import one_for_each
from jaxregime.data.remarks import listed, quoted, when
from jaxregime.errors import InputError, diverting_warnings
from jaxregime.numerics.module import Saveable
from jaxregime.portfolio import accounting

FAILED_REFIT, CAUTION, RUIN = "failed refit", "caution", "ruin"
_BARRED = "An asset needs a current price, and `min_history` returns."


@dataclasses.dataclass(frozen=True, eq=False)
class BacktestRun(Saveable):
    """One strategy's books by period, from the first that was traded in. All are NaN after ruin."""

    weights: np.ndarray
    gross_returns: np.ndarray
    turnover: np.ndarray
    transforms: np.ndarray
    events: list[tuple[int, str, str]]
    """Each event's period, kind and message."""


def walk(
    plan: Plan,
    name: Hashable,
    strategy: Hooks,
    seed: int,
    checkpoint: Checkpoint | None,
    report: Callable[[int], None],
) -> BacktestRun:
    universe, assets = plan.universe, plan.returns.columns
    x, cash = plan.returns.to_numpy()[plan.first :], np.expm1(plan.risk_free[plan.first :])
    series = np.full(x.shape, np.nan), *np.full((3, len(x)), np.nan)
    run = BacktestRun(*series, events=[])  # pyright: ignore[reportArgumentType]
    period, state, holdings, shown = 0, None, np.zeros(len(assets)), np.ones(len(assets), bool)
    if saved := checkpoint and checkpoint.read():
        period, state, holdings, done, run.events[:] = saved[:5]
        shown = saved[5] if len(saved) > 5 else shown
        for whole, part in zip(series, done, strict=True):
            whole[:period] = part
    resumed, noted = period if saved else None, set()

    def note(kind: str, message: str) -> None:
        """A caution that differs only in its figures is noted once between refits."""
        if (gist := re.sub(r"\d", "", message)) not in noted:
            noted.add(gist)
            run.events.append((period, kind, message))

    def refitted(row: int, wanted: np.ndarray) -> tuple[PyTree, np.ndarray]:
        """The state, and the assets that it is of."""
        previous = state if (wanted == shown).all() else None
        try:
            fit = strategy.fit
            return fit and fit(plan.past(row, holdings, seed, wanted), previous), wanted
        except Exception as error:
            if period == 0:  # There is no earlier model to keep.
                raise
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            note(FAILED_REFIT, f"{kind}{error}")
        return strategy.update(plan.past(row, holdings, seed, shown), state), shown

    with diverting_warnings(lambda message: note(CAUTION, message)):
        while period < len(x):
            row = plan.first + period
            members = universe.members[row]
            wanted = shown if strategy.takes_all_assets or not members.any() else members
            changed = (members != universe.members[row - 1]).any() and (wanted != shown).any()
            with _naming(name, plan.returns.index[row]):
                if due := period != resumed and strategy.fit and (plan.refits[row] or changed):
                    noted.clear()
                    state, shown = refitted(row, wanted)
                    if checkpoint and state is not None:
                        done = [part[:period] for part in series]
                        checkpoint.write(row, (period, state, holdings, done, run.events, shown))
                shown = shown if strategy.fit else wanted
                past = plan.past(row, holdings, seed, shown)
                if period != resumed and not due:
                    state = strategy.update(past, state)
                elif period == resumed and strategy.fit and holds_bare_models(state):
                    state = strategy.fit(past, state)
                weights = holdings
                if period % plan.rebalance == 0 and universe.tradable[row, shown].any():
                    chosen = _of_every_asset(strategy.weights(past, state), assets, shown)
                    if len(barred := assets[(chosen != 0) & ~members]):
                        note(CAUTION, f"The weight of {listed(barred)} was left in cash. {_BARRED}")
                    weights = accounting.executed(holdings, chosen, universe.tradable[row])
                # A delayed forecast is of another period, and a closed market has no return.
                judged = weights.any() and not (
                    plan.delay or np.isnan(x[period, weights != 0]).any()
                )
                if judged and (forecast := strategy.risk_forecast(past, state)):
                    realized = np.nan_to_num(x[period]) @ weights
                    run.transforms[period] = forecast.probability_below(weights[shown], realized)

            held = accounting.hold(holdings, weights, universe.earned[row], cash[period])
            run.weights[period] = weights
            holdings = np.where(universe.closed_out[row], 0.0, held.drifted)
            run.gross_returns[period], run.turnover[period] = held.gross_return, held.turnover
            if accounting.net_return(held.gross_return, held.turnover, plan.cost) <= -1:
                gross = np.abs(weights).sum()
                note(RUIN, f"All wealth was lost, with positions of {gross:.3g} times its size.")
                break
            report(period := period + 1)
    return run


def _of_every_asset(chosen: object, assets: pd.Index, shown: np.ndarray) -> np.ndarray:
    """Weights for every asset, from weights for the assets that were shown, or else for all."""
    weights, labels = np.zeros(len(assets)), assets if shown.all() else assets[shown]
    try:
        weights[shown] = one_for_each("weights", chosen, labels, "asset", 0.0)
    except InputError:
        with contextlib.suppress(InputError):
            return one_for_each("weights", chosen, assets, "asset", 0.0)
        raise
    return weights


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
