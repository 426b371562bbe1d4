import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from jaxregime.backtesting.measures import Books, Measures
from jaxregime.portfolio import accounting, performance

seeds, aversions = st.integers(0, 10**6), st.sampled_from([0.5, 1, 5, 10])


def quadratic_utility(returns, aversion):
    return np.mean(1 + returns - aversion / (2 * (1 + aversion)) * (1 + returns) ** 2)


@given(seeds, aversions)
def test_the_fee_equates_quadratic_utilities(seed, aversion):
    ours, theirs = np.random.default_rng(seed).normal(0.002, [[0.01], [0.02]], (2, 200))
    target = quadratic_utility(theirs, aversion)
    root = optimize.brentq(lambda f: quadratic_utility(ours - f, aversion) - target, -0.05, 0.05)
    assert performance.performance_fee(ours, theirs, aversion) == pytest.approx(root, abs=1e-11)


def test_there_is_no_fee_past_the_peak_of_quadratic_utility():
    returns = np.array([0.03, 0.01])
    assert np.isnan(performance.performance_fee(returns, returns - 1e-4, 100))


@given(seeds, aversions)
def test_the_break_even_cost_equates_quadratic_utilities(seed, aversion):
    rng = np.random.default_rng(seed)
    theirs, (busy, idle) = rng.normal(0, 0.02, 200), rng.uniform(0, [[0.6], [0.05]], (2, 200))
    ours = theirs + rng.normal(0.001, 0.001, 200)

    def lead(cost):
        net = accounting.net_return(ours, busy, cost), accounting.net_return(theirs, idle, cost)
        return quadratic_utility(net[0], aversion) - quadratic_utility(net[1], aversion)

    found = performance.break_even_cost(ours, busy, theirs, idle, aversion)
    assert found == pytest.approx(optimize.brentq(lead, 0, 0.2), abs=1e-10)
    assert performance.break_even_cost(theirs, idle, ours, busy, aversion) == 0
    assert performance.break_even_cost(ours, idle, theirs, busy, aversion) == np.inf


@given(seeds, aversions)
def test_the_certainty_equivalent_is_a_power_mean(seed, aversion):
    returns = np.random.default_rng(seed).normal(0, 0.05, 50)
    found = np.exp(performance.log_certainty_equivalent(returns, aversion))
    assert found == pytest.approx(stats.pmean(1 + returns, 1 - aversion))


def test_drawdown_counts_from_the_starting_wealth():
    found = performance.drawdown(np.array([-0.1, 0.5, -0.2, -0.5, 2.0]))
    np.testing.assert_allclose(found, [0.1, 0, 0.2, 0.6, 0])


@pytest.mark.slow
def test_intervals_cover_a_true_difference_of_dependent_fat_tailed_returns():
    rng, periods, covered = np.random.default_rng(0), 300, []
    for seed in range(300):
        shocks = rng.standard_t(6, (3, periods + 1)) / 1.5**0.5
        common, *own = (shocks[:, 1:] + 0.3 * shocks[:, :-1]) / 1.09**0.5
        pair = [
            mean + 0.02 * (0.8 * common + 0.6 * x) for mean, x in zip([4e-3, 0], own, strict=True)
        ]
        books = [Books(x, x, 0 * x, 0 * x) for x in pair]
        found = Measures(1, 5).intervals(*books, coverage=0.9, block=7, samples=199, seed=seed)
        truths = {"sharpe_ratio": 0.2, "excess_return": 4e-3, "volatility": 0}
        covered.append([found[name].lower < x < found[name].upper for name, x in truths.items()])
    np.testing.assert_allclose(np.mean(covered, 0), 0.9, atol=3 * (0.09 / 300) ** 0.5)
