"""Refitting a model as its sample moves on: when to start warm, and when a refit has failed."""

import warnings
from typing import TypedDict, TypeVar, cast

import pandas as pd
from jaxtyping import PyTree

from jaxregime.errors import ConvergenceWarning, DataWarning, InputError, warn
from jaxregime.estimators.base import Estimator
from jaxregime.results.estimate import Estimate
from jaxregime.results.fit import Fit
from jaxregime.results.result import Result

# A warm start stays near its own optimum. Once this share of the sample is new, others may be
# better.
_RENEWAL = 0.1


class Refit(TypedDict):
    """A result, with when it was last searched for afresh. It is a dict, so that a checkpoint can
    hold it."""

    result: Result
    searched: int
    """The number of periods that had passed at the last fresh search."""


State = TypeVar("State", bound=Refit)


def refit(
    estimator: Estimator, returns: pd.DataFrame, elapsed: int, pad_to: int, previous: Refit | None
) -> Refit:
    """Raises `InputError` unless the fit converges. A first fit need only be sound."""
    if previous is None:
        result = estimator._quietly(returns, None, pad_to)
        if not result._usable:
            raise InputError(_unconverged(result))
        if not result.converged:
            warn(_unconverged(result), ConvergenceWarning)
        return Refit(result=result, searched=elapsed)
    if "result" not in previous:
        return _from_format_1(estimator, returns, previous)

    start = previous["result"]
    renewed = estimator.many_optima and elapsed - previous["searched"] >= _RENEWAL * len(returns)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # The first fit warned.
        result = estimator._quietly(returns, None if renewed else start, pad_to)
        if renewed and not result.converged:
            result = estimator._quietly(returns, start, pad_to)
    if not result.converged:
        raise InputError(_unconverged(result))
    return Refit(result=result, searched=elapsed if renewed else previous["searched"])


def observe(state: State, rows: pd.DataFrame) -> State:
    """The refit after it has filtered later rows, which have been checked already."""
    result = state["result"]
    return cast(State, {**state, "result": result._seeing(pd.concat([result.returns, rows]))})


def _unconverged(result: Result) -> str:
    advice = result.status.advice if isinstance(result, Fit) else result.cautions[0]
    return f"{result.estimator.name} did not converge. {advice}"


def _from_format_1(estimator: PyTree, returns: pd.DataFrame, saved: PyTree) -> Refit:
    """Such a checkpoint holds the model that was fitted to these rows, but no result."""
    estimate = Estimate.of(saved["model"], returns, 0, saved["status"])
    result = Fit(estimator._settled(returns), estimate, returns)
    return Refit(result=result, searched=saved["searched"])
