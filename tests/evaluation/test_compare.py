import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS
from statsmodels.tsa.stattools import grangercausalitytests

import jaxregime as jr
from jaxregime.diagnostics.selection import davies_bound, rivers_vuong
from jaxregime.evaluation.compare import HeldOut, on_shared_periods


def test_ten_countries_rank_as_in_the_paper(ten_countries):
    fits = {
        (k, jumps): jr.fit_jump_hmm(ten_countries, k, jumps)
        for k in (1, 2)
        for jumps in (False, True)
    }
    table, pairs = jr.compare(fits), jr.compare_pairs(fits)
    assert list(table.index) == [(2, True), (2, False), (1, True), (1, False)]
    assert table["against"].tolist()[:3] == [(2, False), (1, False), (1, False)]
    nested = pairs["test"] == "Davies"
    assert nested.sum() == 5
    assert (pairs.loc[nested, "p_value"] < 1e-4).all()
    assert pairs.loc[~nested, ["model", "against"]].values.tolist() == [[(2, False), (1, True)]]


def test_the_held_out_score_uses_a_fit_that_never_saw_those_rows(returns):
    fit = jr.fit_jump_hmm(returns, 1, jumps=False)
    past, future = returns.iloc[:900], returns.iloc[900:]
    expected = stats.multivariate_normal(past.mean(), np.cov(past.T, ddof=0)).logpdf(future).mean()
    assert jr.compare([fit], holdout=0.1)["held_out_log_score"].item() == pytest.approx(expected)
    given = jr.compare([jr.fit_jump_hmm(past, 1, jumps=False)], holdout=future)
    assert given["held_out_log_score"].item() == pytest.approx(expected)


def test_fits_of_different_returns_are_not_compared(fit, returns):
    with pytest.raises(jr.InputError, match="other returns"):
        jr.compare({"decimal": fit, "percent": jr.fit_jump_hmm(100 * returns)})


def test_davies_bound_matches_its_closed_form_for_two_parameters():
    assert davies_bound(12.0, 2) == pytest.approx((1 + 12) * np.exp(-6))
    assert davies_bound(0.1, 2) == 1


def test_rivers_vuong_is_the_most_cautious_newey_west_test():
    gains = np.convolve(np.random.default_rng(0).normal(0.1, size=403), np.ones(4), "valid")
    settings = [{"maxlags": lags, "use_correction": False} for lags in range(17)]
    z = min(OLS(gains, np.ones(400)).fit(cov_type="HAC", cov_kwds=s).tvalues[0] for s in settings)
    assert_allclose(rivers_vuong(gains), (z, stats.norm.sf(z)))


def test_granger_tests_match_statsmodels(ten_country_fit, real_data):
    stress = pd.read_csv(
        real_data / "clean" / "stlfsi_weekly_level.csv", index_col=0, parse_dates=True
    )
    table = jr.granger_test(ten_country_fit, stress, lags=3)
    both = pd.concat([stress, ten_country_fit.filtered[1]], axis=1, join="inner").to_numpy()
    for row, data in [("regime leads series", both), ("series leads regime", both[:, ::-1])]:
        expected = grangercausalitytests(data, [3])[3][0]["ssr_ftest"][:2]
        assert_allclose(table.loc[row, ["statistic", "p_value"]], expected, rtol=1e-8)


def test_a_series_too_sparse_for_the_fit_is_refused(fit, returns):
    with pytest.raises(jr.InputError, match="a value every week"):
        jr.granger_test(fit, returns["A"].iloc[::4])


def test_models_are_scored_only_where_all_saw_the_same_returns():
    whole = HeldOut(np.array([1.0, 2.0, 3.0]), np.ones((3, 2), bool))
    gapped = HeldOut(np.array([4.0, 5.0, 6.0]), np.array([[1, 1], [1, 0], [1, 1]], bool))
    assert np.array_equal(on_shared_periods([whole, gapped]), [[1, 3], [4, 6]])
