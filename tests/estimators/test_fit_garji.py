import jax
import numpy as np
import pytest

import jaxregime as jr
from jaxregime.models.garji.likelihood import GARJILikelihood
from jaxregime.numerics.status import Status
from tests.models.garch_loops import example_garji


@pytest.fixture(scope="module")
def drawn():
    return jax.device_get(example_garji().simulate(jax.random.key(0), 3000))


def test_parameters_and_jumps_are_recovered(drawn):
    fit, truth = jr.fit_garji(drawn.returns, starts=1), example_garji()
    assert fit.converged
    assert fit.log_likelihood > truth.log_prob(drawn.returns)
    # About three standard errors each.
    bounds = {
        "memory": 0.05,
        "jump_rate": 0.1,
        "rate_memory": 0.2,
        "jump_mean": 0.5,
        "jump_std": 0.5,
    }
    for name, bound in bounds.items():
        assert abs(getattr(fit.model, name) - getattr(truth, name)) < bound, name
    assert (drawn.jump_counts[fit.jump_probability > 0.9] > 0).mean() > 0.9


def test_coordinates_hold_the_model_and_too_few_jumps_are_reported(drawn):
    model = example_garji(feedback=[-0.5, 0.4, 0.2], autoregression=[0.1], max_jumps=2)

    @jax.jit
    def round_trip(problem):
        return problem.model(problem.encode(model)), problem.status(problem.encode(model))

    again, status = round_trip(GARJILikelihood(drawn.returns, 1, True, 2))
    assert status == Status.JUMP_LIMIT
    for found, given in zip(jax.tree.leaves(again)[:-1], jax.tree.leaves(model), strict=False):
        np.testing.assert_allclose(found, given)


def test_several_columns_are_refused():
    with pytest.raises(jr.InputError, match="Pick one column"):
        jr.fit_garji(jr.example_returns())
