"""What the page adds to the main job: risk, rival optima, and checks of the model."""

import dataclasses
import math
import warnings
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxregime.decisions.policy import allocate
from jaxregime.errors import InputError, JaxregimeWarning
from jaxregime.evaluation.dependence import exceedance_correlation
from jaxregime.evaluation.forecast_checks import ForecastChecks, check_forecasts
from jaxregime.report.analysis import Analysis
from jaxregime.report.plots.forecasts import Fan, compute_fan
from jaxregime.results.progress import progress

_OPTIMA = 4
_DRAWS = 100_000
# The band simulates the sample 400 times, and with gaps it does so pair by pair.
_BAND_BUDGET = 4e6
_GAP_COST = 15


class Evidence(NamedTuple):
    risk: pd.DataFrame | None
    """The next period's risk, with one row per portfolio."""
    fan: Fan | None
    refusal: str
    """Why those two are missing, if they are."""
    optima: pd.DataFrame
    tails: pd.DataFrame | None
    """Exceedance correlations, if there are several assets."""
    checks: ForecastChecks | None
    """The tests of the equal mix's 1% value at risk through the sample, if enough rows are
    complete."""

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        with progress("Gathering the evidence", 3) as report:
            try:
                risk, refusal = analysis.risk, ""
                fan = compute_fan(analysis.fit, None, analysis.policy.horizon)
            except InputError as error:
                risk, fan, refusal = None, None, str(error)
            report(1)
            optima = _optima(analysis)
            report(2)
            return cls(risk, fan, refusal, optima, _tails(analysis), _checks(analysis))


def _checks(analysis: Analysis) -> ForecastChecks | None:
    try:
        return check_forecasts(analysis.fit, levels=[0.01])
    except InputError:
        return None


def _optima(analysis: Analysis) -> pd.DataFrame:
    """What the best few optima would each believe and hold."""
    fit, policy, rows = analysis.fit, analysis.policy, []
    investor = policy.risk_aversion, policy.horizon, policy.risk_free, policy.max_leverage
    best, likeliest = analysis.weights["weights"].to_numpy(), int(fit.belief.to_numpy().argmax())
    for optimum in fit.optima[:_OPTIMA]:
        rival, held = fit, best
        if optimum is not fit.optima[0]:
            estimate = dataclasses.replace(fit.estimate, optima=(optimum,))
            rival = dataclasses.replace(fit, estimate=estimate)
            # A warning here would seem to be about the weights that are recommended.
            with warnings.catch_warnings(action="ignore", category=JaxregimeWarning):
                plan = allocate(rival, *investor, short_sales=policy.short_sales)
                held = plan.weights().to_numpy() if plan.converged else best * math.nan
        change = held - best
        rows.append(
            {
                "behind_by": fit.optima[0].objective - optimum.objective,
                "starts": optimum.starts,
                "filtered_probability": rival.belief[likeliest] if len(fit.belief) > 1 else None,
                "invested": held.sum(),
                "wealth_moved": (np.abs(change).sum() + abs(change.sum())) / 2,
            }
        )
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="optimum"))


def _tails(analysis: Analysis) -> pd.DataFrame | None:
    fit = analysis.fit
    periods, assets = fit.returns.shape
    if assets < 2:
        return None
    cost = periods * assets**2 * (_GAP_COST if fit.returns.isna().to_numpy().any() else 1)
    if cost <= _BAND_BUDGET:
        return pd.DataFrame(exceedance_correlation(fit, draws=_DRAWS))
    model = exceedance_correlation(fit.model, draws=_DRAWS)
    data = exceedance_correlation(fit.returns)
    return pd.DataFrame({"data": data.to_numpy(), "model": model.to_numpy()}, data.index)
