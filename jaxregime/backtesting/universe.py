"""Which assets can be held and traded on each date, judged from the dates before it alone."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxregime.data.kinds import TOTAL_LOSS
from jaxregime.data.quality import untradable
from jaxregime.data.remarks import counted, listed, quoted, when
from jaxregime.errors import DataWarning, InputError, warn

_NAMED = 5
# `untradable` calls no price frozen that has been repeated fewer times.
_FROZEN_RUN = 3


class _Exit(NamedTuple):
    row: int
    """The row whose close shows that the asset has gone."""
    column: int
    reason: str
    back: int
    """The row in which its price moves again, or the number of rows."""


@dataclasses.dataclass(frozen=True, eq=False)
class Universe:
    """Arrays are by row and asset, and mean nothing before the first row that is traded."""

    members: np.ndarray
    """Whether the asset may be held during the row."""
    tradable: np.ndarray
    """Whether it is a member, and had a price at the close before."""
    closed_out: np.ndarray
    """Whether any position is turned into cash at the row's end."""
    earned: np.ndarray
    """The simple return of a position, with any delisting return."""
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, returns: pd.DataFrame, first: int, delay: int, history: int, on_delisting: np.ndarray
    ) -> Self:
        """An asset enters once a strategy can see `history` returns of it."""
        x = returns.to_numpy()
        priced, exits = ~np.isnan(x), list(_exits(returns, first - 1))
        gone, closed_out = np.zeros((2, *x.shape), bool)
        for row, column, _, back in exits:
            gone[row:back, column] = closed_out[row, column] = True
        seasoned = _lagged(priced.cumsum(0) >= history, 1 + delay)
        members = seasoned & ~_lagged(gone, 1)
        if not members[first].any():
            raise InputError(
                f"On {when(returns.index[first])} no asset has both a current price and "
                f"{counted(history, 'return')} behind it. Start later, or lower `min_history`."
            )
        earned = np.expm1(np.nan_to_num(x))
        earned += closed_out * (1 + earned) * on_delisting
        notes = [
            *_describe_entries(returns, seasoned, first, history),
            *_describe_exits(returns, exits, members, first, on_delisting),
        ]
        return cls(members, members & _lagged(priced, 1), closed_out, earned, tuple(notes))


def _exits(returns: pd.DataFrame, first: int) -> Iterator[_Exit]:
    """Each time, from row `first` on, that `untradable` comes to name an asset that has listed."""
    x = returns.to_numpy()
    for column, values in enumerate(x.T):
        rows, moves = np.arange(len(x)), np.nan_to_num(values) != 0
        still = rows - np.maximum.accumulate(np.where(moves, rows, -1))
        doubtful = np.isnan(values) | (values == TOTAL_LOSS) | (still >= _FROZEN_RUN)
        doubtful[first] = True
        doubtful &= np.logical_or.accumulate(~np.isnan(values))
        back = first
        for row in np.flatnonzero(doubtful).tolist():
            if row >= back:
                since = max(row - still[row] - _FROZEN_RUN, 0)
                for reason in untradable(returns.iloc[since : row + 1, [column]]).values():
                    back = row + 1 + int(np.append(moves[row + 1 :], True).argmax())
                    yield _Exit(row, column, reason, back)


def _lagged(flags: np.ndarray, rows: int) -> np.ndarray:
    return np.pad(flags, ((rows, 0), (0, 0)))[: len(flags)]


def _describe_entries(
    returns: pd.DataFrame, seasoned: np.ndarray, first: int, history: int
) -> Iterator[str]:
    late, enough = np.flatnonzero(~seasoned[first] & seasoned[-1]), counted(history, "return")
    if len(late):
        rows = seasoned[:, late].argmax(0)
        said = [
            f"{quoted(returns.columns[late[i]])} on {when(returns.index[rows[i]])}"
            for i in np.argsort(rows, kind="stable")[:_NAMED]
        ]
        more = f" and {len(late) - _NAMED:,} more" * (len(late) > _NAMED)
        yield f"Assets entered once they had {enough}: {', '.join(said)}{more}."
    if len(never := returns.columns[~seasoned[-1]]):
        yield f"No weight went to {listed(never)}, which never had {enough}."


def _describe_exits(
    returns: pd.DataFrame,
    exits: list[_Exit],
    members: np.ndarray,
    first: int,
    on_delisting: np.ndarray,
) -> Iterator[str]:
    assets, dates = returns.columns, returns.index
    for row, column, reason, _ in sorted(exits)[:_NAMED]:
        said = f"{quoted(assets[column])} got no weight after {when(dates[row])}: it {reason}."
        settled = f" Any position was closed with a delisting return of {on_delisting[column]:.0%}."
        yield said + settled * bool(row >= first and members[row, column])
    if rest := sorted(exits)[_NAMED:]:
        yield f"So, later, did {listed(dict.fromkeys(assets[each.column] for each in rest))}."
    halted = [x.column for x in exits if x.row >= first and x.back < len(dates)]
    if halted := [assets[column] for column in dict.fromkeys(halted)]:
        sentence = (
            f"Trading in {listed(halted)} stopped for long enough to count as a delisting, and "
            "then resumed. The move across the halt is in no strategy's returns."
        )
        warn(sentence, DataWarning)
        yield sentence
