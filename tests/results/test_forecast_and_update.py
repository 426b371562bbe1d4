import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxregime as jr

WEIGHTS = [0.6, 0.4]


@pytest.fixture(scope="module")
def early(fit):
    """The same parameters, having seen only the first 900 weeks."""
    estimate = dataclasses.replace(fit.estimate, periods=900)
    return dataclasses.replace(fit, returns=fit.returns.iloc[:900], estimate=estimate)


def test_update_equals_filtering_the_whole_sample(fit, early, returns):
    updated = early.update(returns.iloc[900]).update(returns.iloc[901:, ::-1])
    assert_allclose(updated.filtered, fit.model.filter(returns).probs, atol=1e-13)
    assert updated.filtered.index.equals(returns.index)
    assert updated.log_likelihood == pytest.approx(fit.log_likelihood)
    assert len(early.filtered) == len(updated.sample) == 900


def test_weeks_that_an_update_skips_still_pass(early, returns):
    updated = early.update(returns.iloc[910:])
    assert updated.returns.index.equals(returns.index)
    by_period = dataclasses.replace(early, returns=early.returns.to_period())
    assert by_period.update(returns.to_period().iloc[910:]).returns.index.equals(
        returns.index.to_period()
    )
    drifted = early.belief @ np.linalg.matrix_power(early.model.transition, 10)
    assert_allclose(updated.filtered.iloc[909], drifted, atol=1e-12)


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (lambda r: r.iloc[899:] + 0.01, "only later rows"),
        (lambda r: r.iloc[899:].shift(-1, "D"), "only later rows"),
        (lambda r: r.iloc[900:].rename(columns={"B": "C"}), "same assets"),
        (lambda r: 100 * r.iloc[900:], "percent"),
        (lambda r: r.iloc[900::4], "frequency"),
    ],
)
def test_rows_that_do_not_continue_the_sample_are_refused(early, returns, new, cause):
    with pytest.raises(jr.InputError, match=cause):
        early.update(new(returns))


def test_rows_that_were_seen_may_come_again_if_they_agree(early, returns):
    assert early.update(returns[:900]) is early.update(returns[:0]) is early.update([]) is early
    assert early.update(returns[850:]).returns.equals(returns)
    revised = returns.copy()
    revised.iloc[870, 1] += 1e-4
    with pytest.raises(jr.InputError, match=f"'B' on {returns.index[870]:%Y-%m-%d}"):
        early.update(revised)
    undated = dataclasses.replace(early, returns=returns[:900].reset_index(drop=True))
    assert len(undated.update(returns.to_numpy()).returns) == 1000
    assert len(undated.update(returns.to_numpy()[:5]).returns) == 905


def test_a_result_that_the_model_lacks_is_no_attribute(fit):
    assert not hasattr(fit, "local_jump_probability")
    with pytest.raises(jr.InputError, match=r"no local jump.*Pass `local_jumps`"):
        fit.local_jump_probability.sum()


def test_a_row_beyond_all_reach_of_the_model_is_named(early, returns):
    spoiled = returns.iloc[900:].copy()
    spoiled.iloc[5] = [-9999, 9999]
    with pytest.raises(jr.InputError, match=f"{returns.index[905]:%Y-%m-%d}"):
        early.update(spoiled).belief.sum()


def test_the_forecast_density_is_the_next_periods_likelihood(fit, early, returns):
    assert early.forecast().log_density(returns.iloc[900]) == pytest.approx(
        fit.log_likelihoods.iloc[900]
    )


def test_risk_figures_agree_with_the_density(fit):
    forecast = fit.forecast(4)
    loss = forecast.value_at_risk(WEIGHTS, level=0.025)
    values = np.linspace(-3, -loss, 2001)
    density = forecast.density(WEIGHTS, values)
    assert loss > 0
    assert forecast.probability_below(WEIGHTS, -loss) == pytest.approx(0.025)
    assert integrate.simpson(density, x=values) == pytest.approx(0.025, rel=1e-5)
    shortfall = -integrate.simpson(values * density, x=values) / 0.025
    assert forecast.expected_shortfall(WEIGHTS, 0.025) == pytest.approx(shortfall, rel=1e-5)
    assert forecast.value_at_risk(pd.Series({"B": 0.4, "A": 0.6}), 0.025) == loss


def test_a_distant_forecast_forgets_the_present(fit):
    forecast = fit.forecast(5000, cumulative=False)
    assert_allclose(forecast.regime_probabilities, fit.model.stationary)
    assert_allclose(forecast.cov, fit.model.moments().cov)
    total = fit.forecast(5000)
    normal = 2.326 * np.sqrt(WEIGHTS @ total.cov @ WEIGHTS) - total.mean @ WEIGHTS
    assert total.value_at_risk(WEIGHTS) == pytest.approx(normal, rel=0.02)


def test_averaging_over_optima_mixes_their_forecasts(ten_country_fit):
    fit, weights = ten_country_fit, np.full(10, 0.1)
    parts = [optimum.model.forecast(fit.returns) for optimum in fit.optima]
    average = fit.forecast(average_optima=True)
    loss = average.value_at_risk(weights)
    assert np.mean([part.portfolio(weights).cdf(-loss) for part in parts]) == pytest.approx(0.01)
    second_moment = np.mean([part.cov + np.outer(part.mean, part.mean) for part in parts], axis=0)
    assert_allclose(average.cov + np.outer(average.mean, average.mean), second_moment)
    assert loss != pytest.approx(fit.forecast().value_at_risk(weights), rel=1e-4)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda fit: fit.forecast(0), "horizon"),
        (lambda fit: fit.forecast().value_at_risk([1, 0, 0]), "2 finite numbers"),
        (lambda fit: fit.forecast().value_at_risk({"A": 1, "Z": 0}), "It names 'Z'"),
        (lambda fit: fit.forecast().value_at_risk(WEIGHTS, 0.99), "use 0.01"),
        (lambda fit: fit.forecast().log_density(pd.Series({"x": 0, "y": 0})), "name each asset"),
        (lambda fit: fit.forecast(4).log_density([0, 0]), "cumulative=False"),
    ],
)
def test_an_impossible_question_is_refused(fit, ask, cause):
    with pytest.raises(jr.InputError, match=cause):
        ask(fit)
