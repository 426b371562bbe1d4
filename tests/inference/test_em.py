import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxregime as jr
from jaxregime.inference import em
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.models.jump_hmm.starts import draw_start
from tests.examples import clear_model, local_jumps

step = jax.jit(jr.JumpHMMProblem.step)
random_start = jax.jit(draw_start, static_argnums=2)


def objectives(problem, start, cycles):
    """After each accelerated cycle."""
    state, found = jax.jit(em.init)(problem, start), []
    for cycle in range(1, cycles + 1):
        state = em.advance(problem, state, 1e-9, cycle * em.STEPS_A_CYCLE)
        found.append(state.solution.objective)
    return np.array(found), state.solution


def test_a_gaussian_step_matches_hmmlearn(returns):
    model, x = clear_model(jump_rate=None, jump_mean=None, jump_cov=None), returns.to_numpy()
    peer = GaussianHMM(2, "full", covars_prior=0, n_iter=1, init_params="")
    peer.startprob_, peer.transmat_, peer.means_, peer.covars_ = map(
        np.array, jax.tree.leaves(model)[:4]
    )
    objective, updated, _ = step(jr.JumpHMMProblem(x, max_jumps=0), model)
    assert_allclose(objective, peer.score(x), rtol=1e-12)
    peer.fit(x)
    for ours, theirs in zip(
        jax.tree.leaves(updated),
        [peer.startprob_, peer.transmat_, peer.means_, peer.covars_],
        strict=False,
    ):
        assert_allclose(ours, theirs, rtol=1e-9)


@given(seed=st.integers(0, 10**6), shrinkage=st.sampled_from([0.0, 3.0]))
def test_the_objective_never_falls(returns, seed, shrinkage):
    problem = jr.JumpHMMProblem(returns, shrinkage=shrinkage)
    start = model = random_start(problem, jax.random.key(seed), 2)
    plain = []
    for _ in range(30):
        objective, model, _ = step(problem, model)
        plain.append(objective)
    assert np.diff(plain).min() > -1e-9
    assert np.diff(objectives(problem, start, 15)[0]).min() > -1e-9


def test_acceleration_beats_as_many_plain_steps(returns):
    problem = jr.JumpHMMProblem(returns)
    start = model = random_start(problem, jax.random.key(0), 2)
    _, solution = objectives(problem, start, 100)
    for _ in range(int(solution.iterations)):
        objective, model, _ = step(problem, model)
    assert solution.converged
    assert objective < solution.objective - 1e-6


@pytest.mark.parametrize("equal_means", ["assets", "regimes"])
@pytest.mark.slow
def test_em_with_gaps_local_jumps_and_a_constraint_climbs_to_a_stationary_point(equal_means):
    truth = clear_model(local_jumps=local_jumps())
    x = np.array(truth.simulate(jax.random.key(0), 1000).returns)
    x[:200, 0] = x[::7, 1] = np.nan
    problem = jr.JumpHMMProblem(x, groups=[[1]], equal_means=equal_means)
    path, solution = objectives(problem, truth, 150)
    model = solution.model
    assert solution.converged
    assert np.diff(path).min() > -1e-8
    assert_allclose(solution.objective, model.log_prob(x) - problem.penalty(model), atol=1e-5)
    if equal_means == "assets":
        assert_allclose(
            [model.mean[:, 0], model.jump_mean[:, 0]], [model.mean[:, 1], model.jump_mean[:, 1]]
        )
    else:
        assert_allclose(*model.regime_moments().mean)

    likelihood = JumpHMMLikelihood(problem, 2)
    at = jax.jit(JumpHMMLikelihood.coordinates)(likelihood, model)
    assert len(at) == problem.structure.n_params(2) + 3  # one spare logit for each distribution
    assert_allclose(
        ravel_pytree(jax.jit(JumpHMMLikelihood.model)(likelihood, at))[0],
        ravel_pytree(model)[0],
        atol=1e-12,
    )
    assert np.abs(jax.jit(jax.grad(JumpHMMLikelihood.objective, 1))(likelihood, at)).max() < 1e-2


def test_each_lane_has_its_own_status_and_a_bad_one_spoils_no_other(returns):
    good = clear_model()
    starts = [good, clear_model(mean=[[0, 0], [9, 9]]), clear_model(cov=-good.cov), good]
    starts = jax.tree.map(lambda *fields: jnp.stack(fields), *starts)
    problem = jr.JumpHMMProblem(returns)
    solution = jax.vmap(lambda s, most: jr.run_em(problem, s, max_iterations=most))(
        starts, np.array([999, 999, 999, 3])
    )
    expected = ["CONVERGED", "EMPTY_REGIME", "NOT_FINITE", "ITERATION_LIMIT"]
    assert [jr.Status(status).name for status in solution.status] == expected
    assert_allclose(solution.objective[0], objectives(problem, good, 100)[0][-1], atol=1e-4)
    assert np.isfinite(solution.model.cov[1]).all()


def test_float32_reaches_the_same_optimum(returns):
    exact = objectives(jr.JumpHMMProblem(returns), clear_model(), 100)[0][-1]
    with jax.enable_x64(False):
        solution = jr.run_em(jr.JumpHMMProblem(returns), clear_model())
    assert solution.objective.dtype == jnp.float32
    assert solution.status.item() == jr.Status.CONVERGED
    assert solution.objective.item() == pytest.approx(exact, abs=0.05)
