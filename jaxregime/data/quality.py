"""Signs of bad data that would spoil a fit without stopping it."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxregime.data.calendar import LONGEST_CLOSURE, clock_times
from jaxregime.data.kinds import TOTAL_LOSS
from jaxregime.data.levels import find_bar
from jaxregime.data.remarks import counted, listed, quoted, when

_STALE_RUN = 5
_SPLITS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 12, 15, 20, 25, 30, 50])
_SMALL_SPLITS = np.array([5 / 4, 4 / 3])
_SLIPS = np.array([10, 100, 1000])


def zero_rows(returns: pd.DataFrame) -> list[str]:
    """Rows where nothing moved: a regime of zero variance fits them infinitely well."""
    values = returns.to_numpy()
    zero = (values == 0).any(axis=1) & ((values == 0) | np.isnan(values)).all(axis=1)
    # One asset's price often closes unchanged; several at once seldom do.
    usual = 0.05 if values.shape[1] == 1 else 0.01
    if zero.sum() < max(3, usual * len(values)):
        return []
    return [
        f"All returns are zero in {zero.sum():,} of {len(values):,} rows, the first on "
        f"{when(returns.index[zero][0])}. If prices were carried over holidays or weekends, "
        "remove those rows or use weekly returns: a regime may form around them."
    ]


def stale_prices(returns: pd.DataFrame) -> list[str]:
    runs = {}
    for name, column in returns.items():
        column = column.dropna()
        edges = np.flatnonzero(np.diff(column.to_numpy() == 0, prepend=False, append=False))
        starts, lengths = edges[::2], edges[1::2] - edges[::2]
        if len(starts) and lengths.max() >= _STALE_RUN:
            runs[name] = lengths.max(), column.index[starts[lengths.argmax()]]
    if not runs:
        return []
    worst = max(runs, key=lambda name: runs[name][0])
    length, start = runs[worst]
    return [
        f"Prices look stale in {listed(runs)}: {quoted(worst)} does not move for {length:,} rows "
        f"from {when(start)}. Empty the repeated cells, or leave the column out."
    ]


def bars_of_one_asset(prices: pd.DataFrame) -> list[str]:
    """Open, high, low and close under names that the reader does not know."""
    if not 4 <= prices.shape[1] <= 8 or len(rows := prices.dropna().to_numpy()) < 20:
        return []
    if (bar := find_bar(rows)) is None:
        return []
    return [
        f"{listed(prices.columns[list(bar)])} look like the open, high, low and close of one "
        "asset. If so, choose the close with columns= (--columns)."
    ]


def splits_and_slips(returns: pd.DataFrame) -> list[str]:
    """Moves far outside a column's range that also match a split or a power of ten."""
    values, sentences, briefs = returns.to_numpy(), [], []
    for column in np.flatnonzero((np.abs(values) > 0.2).any(axis=0)):
        if not (splits := _splits(values, int(column))):
            continue
        name, (row, factor) = returns.columns[column], splits[0]
        move, (date, *later) = values[row, column], (when(returns.index[i]) for i, _ in splits)
        cause = "a misplaced decimal point or a split" if factor in _SLIPS else "a split"
        again = f", as does its move on {' and '.join(later[:3])}" if later else ""
        briefs.append(f"{name} on {date}")
        sentences.append(
            f"Column {quoted(name)} {'rises' if move > 0 else 'falls'} by a factor of "
            f"{np.exp(min(abs(move), 700)):.3g} on {date}, which looks like {cause}{again}. "
            "Correct it or use adjusted prices, or it will count as a jump."
        )
    if rest := briefs[3:]:
        more = counted(len(rest), "more column")
        sentences[3:] = [f"A likely split or slip shows in {more}: {listed(rest)}."]
    return sentences


def _splits(values: np.ndarray, column: int) -> list[tuple[int, float]]:
    """The rows of a column's likely splits, each with its factor."""
    rows = np.flatnonzero(~np.isnan(values[:, column]) & (values[:, column] != TOTAL_LOSS))
    moves, found = values[rows, column], []
    sizes = np.abs(moves)
    factors = np.concatenate([_SMALL_SPLITS, _SPLITS, _SLIPS])
    usual = np.median(sizes) if len(sizes) else 0.0
    for i in np.flatnonzero(sizes > max(0.2, 8 * usual)):
        misses = np.abs(sizes[i] - np.log(factors))
        factor, miss = float(factors[misses.argmin()]), misses.min()
        if factor >= 2:
            is_split = miss < min(0.1, 0.02 + 4 * usual) or sizes[i] > np.log(8)
        else:
            # Crashes are this large too, but they shake the days around them, or the other assets.
            calm = np.delete(sizes[max(i - 3, 0) : i + 4], min(i, 3)).mean() < 2.5 * usual
            others = np.delete(values[rows[i]], column) * np.sign(moves[i])
            others = others[~np.isnan(others)]
            alone = not len(others) or np.quantile(others, 0.5, method="lower") < sizes[i] / 3
            if factor in _SMALL_SPLITS:
                fits = moves[i] < -25 * usual and miss < 0.002 + 2.5 * usual
            else:
                fits = miss < min(0.07, 0.005 + 4 * usual)
            is_split = calm and alone and fits
        if is_split:
            found.append((int(rows[i]), factor))
    return found


def out_of_step(returns: pd.DataFrame) -> list[str]:
    """A column that matches another far better one row earlier or later than on the same row."""
    count = returns.shape[1]
    # The work grows with the square of the columns, so a wide table is judged by its last rows.
    values = returns.to_numpy()[-np.clip(10_000_000 // count**2, 250, 5_000) :]
    if count < 2 or len(values) < 20:
        return []
    present = (~np.isnan(values)).astype(float)
    x, counts = np.nan_to_num(values), np.maximum(present.sum(axis=0), 1)
    # Clipped, so that a few crashes cannot make a correlation.
    limit = 3 * np.abs(x).sum(axis=0) / counts
    x = np.clip(x, -limit, limit)
    x = (x - x.sum(axis=0) / counts) * present
    x /= np.maximum(np.sqrt((x * x).sum(axis=0) / counts), 1e-12)
    shared = np.maximum(present[1:].T @ present[:-1], 1)
    same = np.abs(x.T @ x) / np.maximum(present.T @ present, 1)
    # later[i, j] sets column i against column j of the row before.
    later = np.minimum(np.abs(x[1:].T @ x[:-1]) / shared, 0.999)
    is_sure = (shared >= 19) & (np.arctanh(later) * np.sqrt(shared) > 5.5)
    # Tokyo follows New York's day before by a margin of about 0.4, with no fault in the dates.
    follows = is_sure & (later > np.maximum(2.5 * same, same + 0.45))
    if not follows.any():
        return []
    column = int((follows.sum(axis=0) + follows.sum(axis=1)).argmax())
    late = follows[column].any()
    other = int(((follows * later)[column] if late else (follows * later)[:, column]).argmax())
    shifted = later[column, other] if late else later[other, column]
    return [
        f"Column {quoted(returns.columns[column])} matches {quoted(returns.columns[other])} far "
        f"better when shifted one period {'earlier' if late else 'later'}: their correlation goes "
        f"from {same[column, other]:.2f} to {shifted:.2f} in size. Its dates may be a period out "
        "(see timezone= and day_shift=, or --timezone and --day-shift), or its market may close "
        "at another hour, in which case use a lower frequency."
    ]


def never_together(returns: pd.DataFrame) -> list[str]:
    """A column whose returns fall between the others' rows, as at half past the hour."""
    present = returns.notna().to_numpy()
    if present.shape[1] < 2 or (alone := present.sum(axis=1) == 1).mean() < 0.95:
        return []
    # Series that follow one another do not take turns.
    if np.count_nonzero(np.diff(present[alone].argmax(axis=1))) < max(10, 2 * present.shape[1]):
        return []
    return [
        f"The returns of {listed(returns.columns)} hardly ever share a row, so nothing shows how "
        "they move together. Use a lower frequency= (--frequency), or check their time zones."
    ]


def untradable(returns: pd.DataFrame) -> dict[Hashable, str]:
    """The assets that have no current price, or a frozen one, as of the last row, and why.

    Each reason continues a sentence that starts with the asset's name. A pause of up to two weeks
    is a holiday; without dates, so is one of up to ten rows.
    """
    index = returns.index
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    times = clock_times(dates) if isinstance(dates, pd.DatetimeIndex) else None

    def is_long_ago(row: int) -> bool:
        if times is None:
            return len(index) - 1 - row > 10
        return times[-1] - times[row] > np.timedelta64(LONGEST_CLOSURE, "D")

    reasons: dict[Hashable, str] = {}
    for name, values in zip(returns.columns, returns.to_numpy(float).T, strict=True):
        priced = np.flatnonzero(~np.isnan(values))
        moved = max(priced[values[priced] != 0], default=0)
        if not len(priced):
            reasons[name] = "has no prices"
        elif values[moved] == TOTAL_LOSS:
            reasons[name] = f"lost all its value on {when(index[moved])}"
        elif is_long_ago(priced[-1]):
            reasons[name] = f"has had no price since {when(index[priced[-1]])}"
        elif is_long_ago(moved) and (priced > moved).sum() >= 3:
            reasons[name] = f"has had the same price since {when(index[moved])}"
    return reasons


def volatility_indices(returns: pd.DataFrame, per_year: float) -> list[str]:
    """Columns that move like the VIX: wildly, and against the rest. Weights would buy them."""
    std, sentences = np.nanstd(returns.to_numpy(), axis=0), []
    for column in np.flatnonzero(std * per_year**0.5 > 0.5) if len(std) > 1 else ():
        others = np.arange(len(std)) != column
        if std[column] < 3 * np.median(std[others]):
            continue
        pair = pd.concat([returns.iloc[:, column], returns.iloc[:, others].mean(axis=1)], axis=1)
        if pair.corr().iloc[0, 1] < -0.5:
            sentences.append(
                f"Column {quoted(returns.columns[column])} moves far more than the others, and "
                "against them, as a volatility index does. It dominates the averages, and the "
                "weights assume that it can be bought. If it cannot, name the others in --columns."
            )
    return sentences
