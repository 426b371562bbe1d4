"""Tests on the regimes of a fit (Solnik and Watewai, sections 4.5 and 4.6)."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtr

from jaxregime.data import arguments
from jaxregime.data.calendar import period_name, periods_per_year
from jaxregime.errors import InputError
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.process.driven import Driven
from jaxregime.results.fit import Fit
from jaxregime.results.precision import in_float64
from jaxregime.results.uncertainty import WaldTest


def regime_tests(fit: Fit, kind: Literal["observed", "sandwich"] = "observed") -> pd.DataFrame:
    """Wald tests that a jump HMM's regimes are alike in one respect, jointly over the assets.

    The last two rows are one-sided, on the average over assets: a small p-value says that the most
    volatile regime's figure is lower than the calmest regime's. All the tests take the regimes as
    given; whether there are regimes at all is for `compare` to say.

    For any fit with drivers, the test is instead that its transitions are constant.

    Args:
        fit: A jump HMM with at least two regimes, or any fit with drivers.
        kind: Which standard errors to use, as in `Fit.uncertainty`.

    Returns:
        One row for each test, with its p-value.

    Raises:
        InputError: The fit has no drivers, and is not of a jump HMM with at least two regimes.
    """
    if isinstance(fit.model, Driven):
        test = fit.uncertainty(kind).wald(lambda model: model.slopes)
        return pd.DataFrame([test], pd.Index(["constant transitions"], name="hypothesis"))
    if not isinstance(fit.model, JumpHMM) or fit.model.regimes < 2:
        raise InputError("`regime_tests` needs a fit of a jump HMM with at least two regimes.")
    first, second = np.triu_indices(fit.model.assets, 1)
    features = {
        "equal means": lambda model: model.regime_moments().mean,
        "equal volatilities": lambda model: model.regime_moments().std,
        "equal correlations": lambda model: model.regime_moments().correlation[:, first, second],
        "equal jump rates": lambda model: model.jump_rate,
        "equal jump means": lambda model: model.jump_mean,
    }
    uncertainty, rows = fit.uncertainty(kind), {}
    for name, feature in features.items():
        values = in_float64(feature)(fit.model)
        if not np.allclose(values, values[0], rtol=1e-9, atol=0):  # else absent, or imposed
            rows[name] = uncertainty.wald(lambda m, feature=feature: feature(m)[1:] - feature(m)[0])
    for name in ("means", "jump means"):
        if f"equal {name}" in rows:
            feature = features[f"equal {name}"]
            gap = uncertainty.delta(lambda m, of=feature: (of(m)[-1] - of(m)[0]).mean())
            z = float(gap.value / gap.standard_error)
            rows[f"{name} not lower"] = WaldTest(z, 1, float(ndtr(z)))
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="hypothesis"))


def granger_test(
    fit: Fit, series: pd.Series, lags: int = 4, *, regime: int | None = None
) -> pd.DataFrame:
    """F tests of whether a regime's filtered probability leads an outside series, and the reverse.

    The probabilities use no later returns, but the parameters are the whole sample's.

    Args:
        fit: Any fit with at least two regimes.
        series: The outside series, by date. Each period takes the last value that is dated within
            it.
        lags: How many earlier periods the regressions use.
        regime: The regime whose probability is tested. The default is the most volatile.

    Returns:
        One row for each direction, with its p-value.

    Raises:
        InputError: The fit has one regime, or the series is constant or shares too few dates with
            it.
    """
    if fit.model.regimes < 2:
        raise InputError("`granger_test` needs a fit with at least two regimes.")
    last = fit.model.regimes - 1
    regime = arguments.whole_number("regime", last if regime is None else regime, 0, last)
    lags = arguments.whole_number("lags", lags, 1, 1000)
    both = np.column_stack([fit.filtered[regime], _aligned(series, fit.returns.index)])
    # Lag first and drop after, so that no regression runs across a gap.
    lagged = np.stack([pd.DataFrame(both).shift(lag).to_numpy() for lag in range(lags + 1)], axis=1)
    lagged = lagged[np.isfinite(lagged).all((1, 2))]
    freedom = len(lagged) - 2 * lags - 1
    if freedom < 10:
        raise InputError(
            f"The series and the fit share only {len(lagged)} periods with {lags} lags each. "
            f"The series needs a value every {period_name(fit.returns.index)} of the sample."
        )
    if not lagged[:, 0].std(0).all():
        raise InputError("The series, or the regime's probability, is constant over the sample.")

    def squared_error(effect: int, causes: list[int]) -> float:
        design = np.column_stack([np.ones(len(lagged)), *(lagged[:, 1:, c] for c in causes)])
        target = lagged[:, 0, effect]
        return float(np.sum((target - design @ np.linalg.lstsq(design, target)[0]) ** 2))

    rows = {}
    for name, effect in (("regime leads series", 1), ("series leads regime", 0)):
        ratio = squared_error(effect, [effect]) / squared_error(effect, [0, 1])
        statistic = (ratio - 1) * freedom / lags
        rows[name] = statistic, float(fdtrc(lags, freedom, statistic)), len(lagged)
    return pd.DataFrame(list(rows.values()), list(rows), ["statistic", "p_value", "observations"])


def _aligned(series: pd.Series | pd.DataFrame, index: pd.Index) -> np.ndarray:
    if isinstance(series, pd.DataFrame) and series.shape[1] == 1:
        series = series.iloc[:, 0]
    if np.ndim(series) != 1:
        raise InputError("`series` must be a single column of numbers.")
    per_year = periods_per_year(index)
    dated = isinstance(series, pd.Series) and isinstance(series.index, pd.DatetimeIndex)
    if dated and per_year and isinstance(index, pd.DatetimeIndex):
        known = series.dropna().sort_index().tz_localize(None)
        dates = index.tz_localize(None)
        starts = (dates[:1] - pd.Timedelta(days=round(365.25 / per_year))).append(dates[:-1])
        latest = known.index.searchsorted(dates, side="right") - 1
        fresh = latest >= known.index.searchsorted(starts, side="right")
        return np.where(fresh, np.append(known.to_numpy(float), np.nan)[latest], np.nan)
    if len(series) != len(index):
        raise InputError(
            f"Without dates to match, `series` needs {len(index)} values, one per period."
        )
    return np.asarray(series, float)
