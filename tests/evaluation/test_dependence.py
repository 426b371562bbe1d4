import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxregime as jr


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.2]))
def test_both_measures_match_a_loop_over_the_rows_that_each_pair_shares(seed, missing):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(400, 3)) + rng.standard_t(4, (400, 1))).round(2)
    table = table.mask(rng.random((400, 3)) < missing)
    pairs = [table[list(pair)].dropna() for pair in itertools.combinations(range(3), 2)]

    def correlation(beyond):
        z = [(pair - pair.mean()) / pair.std() for pair in pairs]
        return np.mean([pair[beyond(pair).all(axis=1)].corr().iloc[0, 1] for pair in z])

    def dependence(tail, share):
        ranks = [pair.rank(method="max", pct=True) for pair in pairs]
        return np.mean([tail(pair).all(axis=1).mean() / share for pair in ranks])

    expected = [*map(correlation, [lambda z: z < -0.5, lambda z: z < 0, lambda z: z > 0]), np.nan]
    assert_allclose(jr.exceedance_correlation(table, [-0.5, -0.0, 0, 9]), expected, atol=1e-10)
    expected = [dependence(lambda u: u <= 0.1, 0.1), dependence(lambda u: u > 0.75, 0.25)]
    assert_allclose(jr.quantile_dependence(table, [0.1, 0.75]), expected, atol=1e-10)


def test_a_gaussian_models_quantile_dependence_matches_its_copula():
    cov = [[1, 0.6], [0.6, 1]]
    found = jr.quantile_dependence(jr.JumpHMM([1], [[1]], [[0, 0]], [cov]), [0.1, 0.9])
    assert_allclose(
        found, stats.multivariate_normal(cov=cov).cdf([stats.norm.ppf(0.1)] * 2) / 0.1, atol=0.008
    )


@pytest.mark.slow
def test_losses_are_more_correlated_than_gains_in_the_data_and_the_fitted_model(ten_country_fit):
    table = jr.exceedance_correlation(ten_country_fit, [-1, -0.5, 0.5, 1], draws=200_000)
    for column in ("data", "model"):
        assert table.loc[-1, column] > table.loc[1, column]
        assert table.loc[-0.5, column] > table.loc[0.5, column]
    assert ((table["lower"] < table["model"]) & (table["model"] < table["upper"])).all()
    assert (table["upper"] - table["lower"]).between(0.05, 0.6).all()


def test_one_asset_is_refused(returns):
    with pytest.raises(jr.InputError, match="two assets"):
        jr.quantile_dependence(returns["A"])
