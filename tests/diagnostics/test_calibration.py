import numpy as np
import pytest
from scipy import stats

from jaxregime.diagnostics import calibration

PERIODS = 500


def p_values(transforms):
    scores = calibration.normal_scores(transforms)
    found = {
        "berkowitz": calibration.berkowitz(scores),
        "jarque-bera": calibration.jarque_bera(scores),
        "arch": calibration.arch_lm(scores, 5),
        "binomial": calibration.binomial(transforms, 0.05),
    }
    names = "independence", "coverage", "shortfall"
    found |= zip(names, calibration.tail_tests(transforms, 0.05), strict=True)
    return {name: outcome.p_value for name, outcome in found.items()}


def test_each_test_rejects_true_forecasts_one_time_in_twenty():
    samples = np.random.default_rng(1).random((600, PERIODS))
    rejected = np.mean([[p < 0.05 for p in p_values(sample).values()] for sample in samples], 0)
    np.testing.assert_allclose(rejected, 0.05, atol=3 * (0.05 * 0.95 / 600) ** 0.5)


@pytest.mark.parametrize(
    ("distort", "tests"),
    [
        (lambda z: 1.4 * z, ["berkowitz", "binomial", "coverage", "shortfall"]),
        (lambda z: stats.t(3).ppf(stats.norm.cdf(z)) / 3**0.5, ["jarque-bera"]),
        (lambda z: z * np.repeat([0.4, 0.4, 2.0, 0.4, 0.4], 100), ["arch", "independence"]),
        (lambda z: (z + np.roll(z, 1)) / 2**0.5, ["berkowitz", "independence"]),
    ],
    ids=["too calm", "thin tails", "no clusters", "no memory"],
)
def test_each_fault_is_caught_by_the_tests_meant_for_it(distort, tests):
    samples = np.random.default_rng(2).normal(size=(21, PERIODS))
    found = [p_values(stats.norm.cdf(distort(scores))) for scores in samples]
    assert all(np.median([p[name] for p in found]) < 0.01 for name in tests)


def test_the_statistics_match_statsmodels_and_scipy():
    from statsmodels.stats.diagnostic import het_arch
    from statsmodels.tsa.ar_model import AutoReg

    scores = np.random.default_rng(3).standard_t(5, PERIODS)
    expected = het_arch(scores - scores.mean(), 5, result_object=False)[:2]
    np.testing.assert_allclose(calibration.arch_lm(scores, 5), expected)
    ratio = 2 * (AutoReg(scores, 1).fit().llf - stats.norm.logpdf(scores[1:]).sum())
    assert calibration.berkowitz(scores).statistic == pytest.approx(ratio)

    transforms = np.sort(stats.norm.cdf(scores).reshape(-1, 4)).ravel()
    hits = transforms < 0.05
    moves = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    g_test = stats.chi2_contingency(moves, correction=False, lambda_="log-likelihood")
    independence, coverage, _ = calibration.tail_tests(transforms, 0.05)
    assert independence.statistic == pytest.approx(g_test.statistic)
    share = stats.power_divergence(moves.sum(0), moves.sum() * np.array([0.95, 0.05]), lambda_=0)
    assert coverage.statistic == pytest.approx(g_test.statistic + share.statistic)
    exact = stats.binomtest(hits.sum(), PERIODS, 0.05, "greater")
    assert calibration.binomial(transforms, 0.05) == pytest.approx((exact.statistic, exact.pvalue))
