"""The regime DCC's starting values, which are a few moments of each asset."""

import numpy as np
import pandas as pd

from jaxregime.data.calendar import period_name
from jaxregime.data.remarks import quoted
from jaxregime.models.regime_dcc.model import RegimeDCC
from jaxregime.numerics.backend import quick_jit

ENOUGH_PERIODS = 50
"""An asset with fewer returns starts from its peers."""
# A mean this many standard errors from the usual one, as that of cash is, is half its own.
_CLEAR_MEAN = 6.0
_LAG_FACTORS = 6
_LEAST_ASYMMETRY, _MOST_PERSISTENCE = 0.05, 0.5

_model = quick_jit(lambda **fields: RegimeDCC(**fields))


def starting_model(x: np.ndarray) -> RegimeDCC:
    counts = (~np.isnan(x)).sum(0)
    known = counts >= min(ENOUGH_PERIODS, counts.max())
    mean, std = np.nanmean(x[:, known], 0), np.nanstd(x[:, known], 0)
    usual = np.median(mean / std)
    surprise = (mean / std - usual) * np.sqrt(counts[known])
    own = surprise**4 / (surprise**4 + _CLEAR_MEAN**4)
    z = np.clip((x[:, known] - mean) / std, -4, 4)
    z = np.nan_to_num(z / np.sqrt(np.nanmean(z**2, 0)))
    correlation = _pairwise(z, z, *[~np.isnan(x[:, known])] * 2)

    def for_all(values: np.ndarray, guess: float) -> np.ndarray:
        whole = np.full(len(known), guess)
        whole[known] = values
        return whole

    loadings, typical = _loadings(z, correlation), np.median(std)
    return _model(
        mean=for_all(own * mean + (1 - own) * usual * std, 0.0),
        initial_variance=for_all(std, typical) ** 2,
        initial_periods=float(ENOUGH_PERIODS) * known,
        loadings=for_all(loadings, np.median(loadings)),
        leaders=for_all(_leaders(z, correlation), 0.0),
    )


def describe_lead(returns: pd.DataFrame) -> str:
    """The pair of assets in which one lags the other most."""
    seen = returns.notna().to_numpy()
    z = np.nan_to_num(np.clip((returns - returns.mean()) / returns.std(), -4, 4))
    lagged = _pairwise(z[1:], z[:-1], seen[1:], seen[:-1])
    late, early = np.unravel_index((np.abs(lagged) - np.abs(lagged.T)).argmax(), lagged.shape)
    same, period = _pairwise(z, z, seen, seen)[late, early], period_name(returns.index)
    return (
        f"Some prices move a {period} late, as when markets close at different hours: "
        f"{quoted(returns.columns[late])} has a correlation of {lagged[late, early]:.2f} with "
        f"{quoted(returns.columns[early])} of the {period} before, and {same:.2f} on the same "
        f"{period}. Forecasts carry such moves over, so longer horizons have the full co-movement."
    )


def _pairwise(a: np.ndarray, b: np.ndarray, seen_a: np.ndarray, seen_b: np.ndarray) -> np.ndarray:
    """Mean products over the rows that each pair shares. A few rows count for little."""
    return a.T @ b / np.maximum(seen_a.T.astype(float) @ seen_b, min(ENOUGH_PERIODS, len(a)))


def _loadings(z: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    if len(correlation) == 1:
        return np.array([0.7])
    market = np.linalg.eigh(correlation)[1][:, -1]
    # Most assets rise with the market. In a tie, it is the side whose large moves are falls.
    market *= np.sign(market.sum() - 1e-6 * np.mean((z @ market) ** 3)) or 1
    with_others = correlation @ market - np.diag(correlation) * market
    common = max(market @ with_others, 1e-3) * (1 + 1e-6 - (market**4).sum())
    return np.clip(with_others / np.sqrt(common), -0.98, 0.98)


def _leaders(z: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The mix of the main factors that best predicts the next period's. It is kept only if it is
    far beyond chance, and if some assets lead others: mere autocorrelation comes and goes."""
    # Interest accrues so steadily that its own persistence would hide any lag between markets.
    z = z * ((z[1:] * z[:-1]).sum(0) < _MOST_PERSISTENCE * (z**2).sum(0))
    sizes, axes = (part[..., -_LAG_FACTORS:] for part in np.linalg.eigh(correlation))
    whiten, lagged = axes / np.sqrt(np.maximum(sizes, 0) + 0.05), z[1:].T @ z[:-1] / len(z)
    _, strengths, leading = np.linalg.svd(whiten.T @ lagged @ whiten)
    clear = strengths[0] > 4 * np.sqrt(len(sizes) / len(z))
    one_way = np.linalg.norm(lagged - lagged.T, 2) > _LEAST_ASYMMETRY * len(lagged)
    leaders = whiten @ leading[0]
    return leaders * np.sign(leaders[np.abs(leaders).argmax()]) * (clear and one_way)
