"""What a file shows of whether its returns are simple or logarithmic."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jaxregime.data.levels import moves_like_a_price

# After a ticker, LN is London.
_LOG = re.compile(
    r"(?:(?<![A-Za-z])(?!(?<= )LN )(?i:log(?:arithmic)?|ln)|Log|Ln)"
    r"[ _.(-]*(?i:ret|diff|ch|pct|rend)"
    r"|(?i:(?:ret(?:urns?)?|diff)[ _.(-]*(?:log|ln)(?![a-z])|continuously.compounded)"
)
_LOG_HEADER = re.compile(r"(?<![A-Za-z])(?:[Ll]og|ln(?=\())(?![a-z])")
_SIMPLE = re.compile(
    r"(?i)(?:simple|arithmetic|discrete|total|holding.period)[ _.-]*ret|(?:pct|percent|%).?ch"
)
_SIMPLE_HEADER = re.compile(r"(?i)simple|%|(?<![a-z])(?:arith(?:metic)?|discrete)(?![a-z])|[_.]pct")


@dataclass(frozen=True)
class Clues:
    """What is known of a column of returns. None means that nothing is."""

    simple: bool | None = None
    reason: str = ""
    is_firm: bool = True
    """False for a title or a file's name, which speak of no one column."""
    percent: bool | None = None


@dataclass(frozen=True)
class Match:
    """How a column of returns follows a column of prices."""

    simple: bool | None
    percent: bool
    exact: bool
    """Whether they differ only by rounding, and so not by any split or dividend."""


def clues_of(
    returns: np.ndarray | None,
    prices: Iterable[np.ndarray],
    *,
    header: str | None,
    title: str,
    from_database: bool,
) -> Clues:
    """The strongest evidence first: the prices beside the returns, their header, the title."""
    percent, header = None, header or ""
    for values in prices:
        if returns is not None and (match := compare(returns, values)):
            percent = match.percent
            if match.simple is not None:
                return Clues(match.simple, "the prices beside them show", percent=percent)
    if _LOG.search(header) or _LOG_HEADER.search(header):
        return Clues(False, "the header says", percent=percent)
    if from_database or _SIMPLE.search(header) or _SIMPLE_HEADER.search(header):
        return Clues(True, "the header says", percent=percent)
    if bool(_LOG.search(title)) != (simple := bool(_SIMPLE.search(title))):
        return Clues(simple, "the file's title or name says", False, percent)
    return Clues(percent=percent)


def compare(returns: np.ndarray, prices: np.ndarray) -> Match | None:
    """How the returns follow the prices, both in order of date, or None if they do not."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if moves_like_a_price(returns[~np.isnan(returns)]):
            # A "total return" may be an index.
            returns = np.append(np.nan, returns[1:] / returns[:-1] - 1)
        logs = np.diff(np.log(np.abs(prices)))
    shared = np.isfinite(logs) & np.isfinite(returns[1:]) & (logs != 0)
    if shared.sum() < 5:
        return None
    logs, returns = logs[shared], returns[1:][shared]
    percent = bool(np.median(np.abs(returns / logs)) > 10)
    errors = [returns / (100 if percent else 1) - moves for moves in (logs, np.expm1(logs))]
    as_log, as_simple = (np.median(np.abs(error)) for error in errors)
    error = errors[int(as_simple < as_log)]
    if np.median(np.abs(error - np.median(error))) > 0.25 * np.median(np.abs(logs)):
        return None
    # Rounding hides the difference between the two sorts in all but the larger moves.
    large = np.abs(logs) >= np.quantile(np.abs(logs), 0.8)
    as_log, as_simple = (np.median(np.abs(error[large])) for error in errors)
    simple = True if 3 * as_simple < as_log else False if 3 * as_log < as_simple else None
    rounding = max(10 * np.median(np.abs(error)), 2e-4)
    exact = np.abs(error).max() < rounding and abs(np.median(error)) < 1e-4
    return Match(simple, percent, bool(exact))
