import jax
import numpy as np
import pytest
from scipy import stats

import jaxregime as jr
from tests.examples import clear_model

pytestmark = pytest.mark.slow

HORIZON, AVERSION, BELIEF = 6, 5.0, np.array([0.8, 0.2])


def simulated_utilities(policy, returns):
    """Of a Gaussian HMM's follower, with its filter written out and its weights interpolated."""
    model, grid = policy.model, np.linspace(0, 1, 21)
    beliefs, wealth = np.tile(BELIEF, (len(returns), 1)), 1
    for left, row in zip(range(HORIZON, 0, -1), returns.swapaxes(0, 1), strict=True):
        table = np.array([policy.weights([1 - q, q], left) for q in grid])
        weights = np.transpose([np.interp(beliefs[:, 1], grid, column) for column in table.T])
        wealth = wealth * (1 + (weights * np.expm1(row)).sum(1))
        laws = map(stats.multivariate_normal, model.mean, model.cov)
        beliefs = beliefs @ model.transition * np.transpose([law.pdf(row) for law in laws])
        beliefs /= beliefs.sum(1, keepdims=True)
    return wealth ** (1 - AVERSION)


def test_the_cost_of_ignoring_jumps_matches_a_simulation_of_the_investor_who_does():
    truth = clear_model(
        initial=BELIEF @ np.array([[0.97, 0.03], [0.06, 0.94]]),
        mean=[[0.006, 0.005], [0.002, 0.004]],
    )
    simpler = jr.JumpHMM(truth.initial, truth.transition, truth.mean, truth.cov)
    best, follower = (jr.allocate(model, AVERSION, HORIZON) for model in (truth, simpler))
    keys = jax.random.split(jax.random.key(0), 300_000)
    paths = np.asarray(jax.jit(jax.vmap(lambda key: truth.simulate(key, HORIZON).returns))(keys))
    utilities = simulated_utilities(follower, paths)
    scale = (AVERSION - 1) * HORIZON
    simulated = best.decide(BELIEF).certainty_equivalent + np.log(utilities.mean()) / scale
    error = stats.sem(utilities) / utilities.mean() / scale

    cost = best.utility_cost(simpler, BELIEF, BELIEF)
    assert cost > 30 * error
    assert cost == pytest.approx(simulated, abs=4 * error)
    assert best.utility_cost(truth, BELIEF, BELIEF) == 0
    with pytest.raises(jr.InputError, match="simpler_belief"):
        best.utility_cost(simpler, BELIEF)
