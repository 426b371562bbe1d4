import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxregime as jr
from tests.rivals import known_copula, noise, sample_of, saved

SETTINGS = {"regions": {"east": ["A", "B"]}, "draws": 8192, "starts": 2}


@pytest.fixture(scope="module")
def known():
    """D moves against the rest."""
    truth = known_copula((0.8, 1.2, 1.6, -1.4), regions=[[0, 1]], region_loadings=0.9)
    return truth, jr.fit_factor_copula(sample_of(truth, 3000), **SETTINGS)


@pytest.mark.slow
def test_the_fit_recovers_the_copula_within_its_standard_errors(known):
    def parameters(model):
        copula = *model.loadings, model.region_loadings[0], 1 / model.dof, model.skew
        return [*copula, *model.margins.persistence]

    truth, fit = known
    found, errors, _ = fit.uncertainty().delta(parameters, with_cov=False)
    assert fit.converged
    assert [optimum.starts for optimum in fit.optima] == [2]
    assert (np.abs(np.subtract(found, parameters(truth))) < 3 * np.array(errors)).all()
    assert 0.02 < min(errors[:7]) <= max(errors) < 0.2
    x = fit.returns.to_numpy()
    assert fit.model.margins.log_prob(x) > truth.margins.log_prob(x)
    assert fit.statistics().loc["region east", "loading"] == pytest.approx(found[4])


@pytest.mark.slow
def test_the_copula_is_the_same_in_percent(known):
    fit = jr.fit_factor_copula(known[1].returns[:500], **SETTINGS)
    percent = jr.fit_factor_copula(100 * fit.returns, **SETTINGS)
    assert_allclose(percent.model.loadings, fit.model.loadings, rtol=1e-3)
    expected = fit.log_likelihood - fit.returns.size * np.log(100)
    assert percent.log_likelihood == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
def test_a_search_that_is_cut_short_says_so(known):
    with pytest.warns(jr.ConvergenceWarning, match="did not converge"):
        fit = jr.fit_factor_copula(known[1].returns[:500], max_iterations=2, **SETTINGS)
    assert not fit.converged


def test_a_copula_saved_in_format_1_opens_whole():
    fit = saved("factor_copula")
    assert fit.log_likelihood == pytest.approx(1070.03533395, abs=1e-6)
    assert fit.specification.name.startswith("Factor copula with equal loadings")
    assert_allclose(fit.model.loadings, 1.72086682)


@pytest.mark.parametrize(
    ("returns", "settings", "cause"),
    [
        (noise(200, 1), {}, "two columns"),
        (noise(60, 3), {}, "Too few rows"),
        (noise(200, 3), {"loadings": "same"}, "free"),
        (noise(200, 3), {"regions": [["A", "B"]]}, "dict"),
        (noise(200, 3), {"regions": {"east": ["A"]}}, "at least two"),
        (noise(200, 3), {"regions": {"east": ["A", "Z"]}}, "Z"),
        (noise(200, 3), {"regions": {"all": ["A", "B", "C"]}}, "not all"),
        (noise(200, 4), {"regions": {"east": ["A", "B"], "west": ["B", "C"]}}, "More than one"),
        (noise(200, 3), {"quantiles": [0.1, 0.2]}, "each side"),
        (noise(200, 3), {"quantiles": [0.01, 0.9]}, "fewer than 5"),
        (noise(200, 3), {"draws": 2**22, "starts": 100}, "GB"),
    ],
)
def test_bad_input_is_refused_by_name(returns, settings, cause):
    with pytest.raises(jr.InputError, match=cause):
        jr.fit_factor_copula(returns, **settings)
