import numpy as np

from jaxregime.diagnostics.monte_carlo import simulated_p_value


def test_a_true_model_is_rejected_exactly_as_often_as_the_level():
    values = np.arange(200.0)
    found = [simulated_p_value(x, np.append(values[values != x], np.nan)) for x in values]
    assert np.mean(np.less_equal(found, 0.05)) == 0.05


def test_a_statistic_that_is_mostly_undefined_has_no_p_value():
    assert np.isnan(simulated_p_value(0.0, np.array([1, np.nan, np.nan])))
    assert np.isnan(simulated_p_value(np.nan, np.arange(9.0)))
