"""An annual figure or a percentage is caught wherever a rate per period or a cost is asked for."""

import numpy as np
import pandas as pd
import pytest

import jaxregime as jr
from jaxregime import rules, strategies
from tests.examples import clear_model

MONTHS = pd.DataFrame(
    np.random.default_rng(0).normal(0.007, 0.045, (120, 2)),
    pd.date_range("2001-01-31", periods=120, freq="ME"),
    ["A", "B"],
)
FORECAST = rules.normal_forecast(MONTHS.mean(), MONTHS.cov())
EQUAL = strategies.EqualWeight()

TAKE_A_RATE = {
    "backtest": lambda rate: jr.backtest(MONTHS, EQUAL, 118, risk_free=rate),
    "undated": lambda rate: jr.backtest(MONTHS.to_numpy(), EQUAL, 118, risk_free=rate),
    "series": lambda rate: jr.backtest(MONTHS, EQUAL, 118, risk_free=MONTHS["A"] * 0 + rate),
    "mean-variance": lambda rate: rules.MeanVariance().weights(FORECAST, rate),
    "volatility": lambda rate: rules.TargetVolatility(0.03).weights(FORECAST, rate),
}


@pytest.mark.parametrize("call", TAKE_A_RATE.values(), ids=TAKE_A_RATE)
def test_a_monthly_rate_passes_but_an_annual_one_or_a_percentage_does_not(call):
    call(0.04 / 12)
    with pytest.warns(jr.DataWarning, match="Divide an annual rate"):
        call(0.04)
    with pytest.raises(jr.InputError, match="a percentage by 100"):
        call(4.0)


@pytest.mark.slow
def test_a_bare_model_and_a_simulation_judge_the_rate_too(fit):
    with pytest.warns(jr.DataWarning, match="Divide an annual rate"):
        jr.allocate(clear_model(), risk_free=0.04)
    with pytest.warns(jr.DataWarning, match="208% a year"):
        jr.simulate(fit, 2, 10, risk_free=0.04)


def test_annual_targets_and_means_are_caught():
    with pytest.warns(jr.DataWarning, match="by the square root of"):
        rules.TargetVolatility(0.15).weights(FORECAST)
    with pytest.warns(jr.DataWarning, match="`target` is a rate"):
        rules.TargetReturn(0.08, max_leverage=None).weights(FORECAST)
    with pytest.warns(jr.ConvergenceWarning, match="`means` is a rate per month"):
        jr.backtest(MONTHS, strategies.StaticMeanVariance(means=[0.07, 0.09]), 118)


def test_a_cost_in_percent_or_basis_points_is_caught():
    with pytest.warns(jr.DataWarning, match="0.1 means 10%"):
        jr.backtest(MONTHS, EQUAL, 118, cost=0.1)
    with pytest.raises(jr.InputError, match="10 basis points"):
        jr.backtest(MONTHS, EQUAL, 118, cost=10)
