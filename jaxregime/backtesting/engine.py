"""`jaxregime.backtest`."""

import datetime
import os
import re
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.backtesting.checkpoint import Checkpoint
from jaxregime.backtesting.past import Hooks, Strategy
from jaxregime.backtesting.plan import make_plan
from jaxregime.backtesting.result import Backtest
from jaxregime.backtesting.run import RUIN, walk
from jaxregime.backtesting.summary import describe_events
from jaxregime.data import arguments
from jaxregime.data.arguments import Weights
from jaxregime.data.calendar import periods_per_year
from jaxregime.data.remarks import quoted
from jaxregime.errors import ConvergenceWarning, DataWarning, InputError, warn
from jaxregime.results.progress import progress

MAX_REPEATS = 10_000
Name = TypeVar("Name", bound=Hashable)
StrategyLike = Strategy | Callable[[pd.DataFrame], Weights]


def backtest(
    returns: ArrayLike,
    strategies: StrategyLike | Mapping[Name, StrategyLike],
    start: str | int | datetime.date | np.datetime64 | None = None,
    refit: int | str | None = 52,
    risk_free: ArrayLike = 0.0,
    cost: float = 0.0,
    *,
    window: int | None = None,
    rebalance: int = 1,
    seed: int = 0,
    repeats: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    delay: int = 0,
    min_history: int | None = None,
    delisting_return: Weights = 0.0,
) -> Backtest:
    """Walk through the dates, showing each strategy only the past, and keep its books.

    Args:
        returns: Decimal log returns, with one column per asset. NaN is a date with no price, and
            the return after one holds the whole move since the last price.
        strategies: A dict from names to strategies, or just one. A strategy is one of
            `jaxregime.strategies`, a function from a table of past returns to weights, or an object
            with `weights(past, state)` and perhaps `fit` and `update`.
        start: The first date on which weights are held, or the number of rows before it. The
            default is halfway.
        refit: The periods between refits, or "monthly", "quarterly" or "yearly". None fits once.
        risk_free: The log return of cash per period: a number, or a Series by date.
        cost: The cost of buying or selling, as a share of the value traded. The default is 0.
        window: How many of the latest periods a strategy sees. None is all so far.
        rebalance: The periods between trades. In between, the weights drift.
        seed: The seed of each strategy's random starts.
        repeats: Run with this many seeds, from `seed` up, to show how much is luck.
        checkpoint: A folder to save progress in after each refit, and to resume from.
        delay: The periods between the last return that a strategy sees and its trade.
        min_history: The number of returns that an asset needs before it can be held. The default is
            a year of them, or half the rows before `start` if that is fewer.
        delisting_return: The simple return on a position that is closed because its price has
            stopped for over two weeks: one number, or a dict by asset.

    Returns:
        A `Backtest`, with each strategy's weights, returns and measures.

    Raises:
        InputError: An argument is not valid, or a strategy's first fit failed. If a later fit
            fails, the earlier one is kept, with a warning.

    Examples:
        >>> import jaxregime as jr
        >>> strategies = {"1/N": jr.strategies.EqualWeight()}
        >>> result = jr.backtest(jr.example_returns(), strategies, start="2018", cost=0.001)
        >>> result.weights["1/N"].iloc[-1].tolist()
        [0.5, 0.5]
    """
    named = _named(strategies)
    first_seed = arguments.seed_number(seed)
    repeats = arguments.whole_number("repeats", repeats, 1, MAX_REPEATS)
    seeds = tuple(map(arguments.seed_number, range(first_seed, first_seed + repeats)))
    listing = delay, min_history, delisting_return
    plan = make_plan(returns, start, refit, window, rebalance, risk_free, cost, *listing)
    dates = plan.returns.index[plan.first :]
    descriptions = {name: _describe(strategy) for name, strategy in named.items()}

    hooks = {name: Hooks.of(strategy) for name, strategy in named.items()}
    runs = {name: [] for name in named}
    for name, strategy in hooks.items():
        for each in seeds if strategy.seeded else seeds[:1]:
            saving = None
            if checkpoint is not None:
                saving = Checkpoint(checkpoint, plan, name, descriptions[name], each)
            task = f"Backtesting {quoted(name)}" + f", seed {each}" * (repeats > 1)
            with progress(task, len(dates)) as report:
                runs[name].append(walk(plan, name, strategy, each, saving, report))

    result = Backtest(
        dates=dates,
        assets=plan.returns.columns,
        runs=runs,
        strategies=descriptions,
        look_ahead=tuple(name for name in hooks if hooks[name].looks_ahead),
        cash_returns=np.expm1(plan.risk_free[plan.first :]),
        cost=plan.cost,
        refit=refit,
        window=plan.window,
        rebalance=plan.rebalance,
        seeds=seeds,
        periods_per_year=periods_per_year(plan.returns.index),
        delay=plan.delay,
        notes=plan.universe.notes,
    )
    for kind, sentence in describe_events(result):
        warn(sentence, DataWarning if kind == RUIN else ConvergenceWarning)
    return result


def _named(strategies: object) -> dict[Hashable, object]:
    if not isinstance(strategies, Mapping):
        strategies = {getattr(strategies, "__name__", type(strategies).__name__): strategies}
    if not strategies:
        raise InputError('`strategies` is empty. Try {"1/N": jr.strategies.EqualWeight()}.')
    for name, strategy in strategies.items():
        if isinstance(strategy, type):
            raise InputError(f"Strategy {quoted(name)} is a class. Pass {strategy.__name__}().")
        if not callable(getattr(strategy, "weights", strategy)):
            raise InputError(
                f"{quoted(name)} is no strategy. Pass a dict whose values are functions from past "
                "returns to weights, or objects with a method `weights(past, state)`."
            )
    return dict(strategies)


def _describe(strategy: object) -> str:
    """Its kind and settings, the same in every process."""
    if not hasattr(strategy, "weights"):
        return getattr(strategy, "__name__", type(strategy).__name__)
    text = repr(strategy)
    if type(strategy).__repr__ is object.__repr__:
        fields = getattr(strategy, "__dict__", {}).items()
        settings = ", ".join(f"{key}={value!r}" for key, value in fields if key[0] != "_")
        text = f"{type(strategy).__name__}({settings})"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)
