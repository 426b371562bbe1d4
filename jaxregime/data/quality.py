"""Signs of bad data that would spoil a fit without stopping it."""

from itertools import permutations

import numpy as np
import pandas as pd

from jaxregime.data.remarks import counted, listed, quoted, when

_STALE_RUN = 5
_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 15, 20, 25, 30, 50])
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
    if not 4 <= prices.shape[1] <= 8 or len(rows := prices.dropna().to_numpy()[:500]) < 20:
        return []
    for high, low in permutations(rows.T, 2):
        inside = ((low[:, None] <= rows) & (rows <= high[:, None])).mean(axis=0) > 0.98
        if inside.sum() >= 4 and np.median(high / low) < 1.08:
            return [
                f"{listed(prices.columns[inside])} look like the open, high, low and close of "
                "one asset. If so, choose the close with columns= (--columns)."
            ]
    return []


def splits_and_slips(returns: pd.DataFrame) -> list[str]:
    """Moves far outside a column's range that also match a split or a power of ten."""
    found = []
    factors = np.concatenate([_SPLITS, _SLIPS])
    for name, column in returns.items():
        column = column.dropna()
        sizes = np.abs(column.to_numpy())
        if not len(sizes) or sizes.max() < 0.6:
            continue
        usual = np.median(sizes)
        rows = np.flatnonzero(sizes > max(0.6, 12 * usual))
        misses = np.abs(sizes[rows, None] - np.log(factors))
        close = (misses.min(axis=1) < min(0.1, 0.02 + 4 * usual)) | (sizes[rows] > np.log(8))
        if close.any():
            row = rows[close][0]
            nearest = factors[misses[close][0].argmin()]
            cause = "a misplaced decimal point or a split" if nearest in _SLIPS else "a split"
            found.append(
                f"Column {quoted(name)} {'rises' if column.iloc[row] > 0 else 'falls'} by a factor "
                f"of {np.exp(min(sizes[row], 700)):.3g} on {when(column.index[row])}, which looks "
                f"like {cause}. Correct it or use adjusted prices, or it will count as a jump."
            )
    if len(found) > 3:
        found[3:] = [f"A likely split or slip shows in {counted(len(found) - 3, 'more column')}."]
    return found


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
