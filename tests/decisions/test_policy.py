import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxregime as jr
from tests.examples import clear_model, paper_model


def test_weights_are_labelled_capped_and_default_to_the_fits_belief(fit):
    policy = jr.allocate(fit, risk_aversion=2.0, max_leverage=0.5)
    assert policy.converged
    assert policy.weights().equals(policy.weights(fit.belief))
    calm = policy.decide([1, 0])
    assert list(calm.weights.index) == ["A", "B"]
    assert calm.weights.sum() == pytest.approx(0.5)
    assert policy.weights([0, 1]).sum() == 0
    assert_allclose(policy.weights([1, 0], periods_left=1), calm.myopic)
    assert "Certainty equivalent" in policy.summary()


def test_a_labelled_policy_can_be_used_inside_vmap_in_float32(fit):
    beliefs = np.array([[1, 0], [0.99, 0.01]])
    with jax.enable_x64(False):
        policy = jr.allocate(fit, risk_aversion=10.0)
        batch = np.asarray(jax.vmap(policy.weights)(beliefs))
    assert batch.sum() > 0
    assert_allclose(batch, [policy.weights(belief) for belief in beliefs], atol=1e-4)


def test_leverage_that_only_ruin_limits_is_flagged():
    with pytest.warns(jr.ConvergenceWarning, match="ruin"):
        jr.allocate(paper_model(2), 0.5, 4, max_leverage=None).weights([1, 0])


def test_an_annual_rate_passed_as_weekly_is_flagged(fit):
    with pytest.warns(jr.DataWarning, match="Divide an annual rate by 52"):
        jr.allocate(fit, risk_free=0.0185)


@pytest.mark.parametrize(
    ("changes", "settings", "cause"),
    [
        ({}, {"risk_aversion": 0}, "risk_aversion"),
        ({}, {"horizon": 0}, "horizon"),
        ({}, {"max_leverage": -1}, "max_leverage"),
        ({}, {"risk_free": 2}, "risk_free"),
        ({"transition": [[0.9, 0.2], [0.1, 0.8]]}, {}, "sum to 1 in each row"),
        ({"cov": [np.ones((2, 2)) * 1e-4] * 2}, {}, "positive definite"),
        ({"jump_rate": [-1, 0]}, {}, "jump_rate"),
        ({"cov": [4 * np.eye(2)] * 2}, {}, "percent"),
    ],
)
def test_an_impossible_problem_is_refused(changes, settings, cause):
    with pytest.raises(jr.InputError, match=cause):
        jr.allocate(clear_model(**changes), **settings)


def test_a_grid_too_large_for_memory_is_refused():
    with pytest.raises(jr.InputError, match="GB"):
        jr.allocate(paper_model(3), divisions=10_000)


@pytest.mark.parametrize("belief", [[0.5, 0.6], [1], [-0.1, 1.1], [np.nan, 1], None])
def test_an_impossible_belief_is_refused(belief):
    with pytest.raises(jr.InputError, match="belief"):
        jr.allocate(clear_model()).weights(belief)
