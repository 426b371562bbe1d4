import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxregime as jr
from jaxregime.portfolio.constraints import Constraints
from tests.examples import paper_model

RISK_FREE = 0.0185 / 52
REFERENCE = [1.305, 0.774, 0.476, 0.274, 0.126, 0.011, 0]


@pytest.mark.parametrize("x64", [True, False])
def test_the_papers_model_gives_the_reference_weights(x64):
    with jax.enable_x64(x64):
        policy = jr.solve_bellman(paper_model(10), 5.0, 52, RISK_FREE, None)
        decisions = jax.device_get([policy.decide([1 - bad, bad]) for bad in np.arange(7) / 10])
    assert_allclose([d.weights.sum() for d in decisions], REFERENCE, atol=0.005)
    assert all(d.status == jr.Status.CONVERGED and d.weights.min() >= 0 for d in decisions)


def one_asset_model(regimes):
    k = slice(regimes)
    transition = np.array([[0.85, 0.1, 0.05], [0.2, 0.7, 0.1], [0.1, 0.3, 0.6]])[k, k]
    return jr.JumpHMM(
        np.ones(regimes) / regimes,
        transition / transition.sum(1, keepdims=True),
        np.array([[0.03], [-0.01], [0.01]])[k],
        np.array([0.05, 0.07, 0.1])[k, None, None] ** 2,
        np.array([0.05, 0.2, 0.1])[k],
        np.array([[-0.04], [-0.05], [-0.02]])[k],
        np.array([0.04, 0.06, 0.05])[k, None, None] ** 2,
    )


def brute_force(model, gamma, belief):
    """Two periods, with no grid of beliefs: the second is solved afresh after every return."""
    model, returns = jax.device_get(model), np.linspace(-1.0, 0.7, 426)
    counts = np.arange(12)[:, None, None]
    means, variances = (
        model.mean + counts * model.jump_mean,
        model.cov[:, 0] + counts * model.jump_cov[:, 0],
    )
    chances = stats.poisson.pmf(counts, model.jump_rate[:, None])
    density = (chances * stats.norm.pdf(returns, means, np.sqrt(variances))).sum(0)
    density /= density.sum(1, keepdims=True)

    def best(probs, later):
        def loss(weight):
            growth = np.log(np.exp(RISK_FREE) * (1 - weight) + weight * np.exp(returns)) + later
            return -(
                probs @ growth
                if gamma == 1
                else np.log(probs @ np.exp((1 - gamma) * growth)) / (1 - gamma)
            )

        found = optimize.minimize_scalar(loss, bounds=(0, 1.5), options={"xatol": 1e-7})
        return found.x, -found.fun

    joint = (belief @ model.transition)[:, None] * density
    later = [best(q @ model.transition @ density, 0)[1] for q in (joint / joint.sum(0)).T]
    return best(joint.sum(0), np.array(later)), best(joint.sum(0), 0)[0]


@pytest.mark.parametrize(
    ("gamma", "belief"),
    [(5, [0.6, 0.4]), (1, [0.35, 0.65]), (0.5, [0.3, 0.7]), (60, [1, 0]), (4, [0.5, 0.2, 0.3])],
)
def test_a_small_case_matches_brute_force(gamma, belief):
    model = one_asset_model(len(belief))
    (weight, value), myopic = brute_force(model, gamma, np.array(belief))
    decision = jr.solve_bellman(model, float(gamma), 2, RISK_FREE, 1.5, divisions=80).decide(belief)
    assert 0.01 < weight < 1.49
    assert_allclose(decision.weights, weight, atol=3e-4)
    assert_allclose(decision.myopic, myopic, atol=1e-5)
    assert_allclose(decision.hedging, weight - myopic, atol=3e-4)
    assert_allclose(decision.certainty_equivalent, value / 2, atol=5e-6)
    assert decision.residual < 1e-7


def test_keeping_the_weights_between_solves_costs_next_to_nothing():
    policy = jr.solve_bellman(paper_model(10), 5.0, 52, RISK_FREE, None)
    stage, points = policy.stage, jnp.asarray(policy.stage.grid.points)

    def step_back(later, _):
        solved = stage.solve_all(jax.vmap(stage.outlook)(points), *later)
        return (solved.values, solved.weights), None

    every_period = jax.lax.scan(step_back, (0 * points[:, 0], jnp.zeros((21, 10))), length=51)[0][0]
    assert_allclose(policy.values[-1], every_period, atol=3e-6)


def test_one_regime_has_no_hedging_demand_and_gives_mertons_weights():
    mean, cov = np.array([4e-5, -2e-5]), 1e-5 * np.array([[4, 1], [1, 2]])
    policy = jr.solve_bellman(
        jr.JumpHMM([1], [[1]], [mean], [cov]), 3.0, 5, 0.0, None, short_sales=True
    )
    decision = policy.decide([1])
    assert_allclose(decision.weights, np.linalg.solve(cov, mean + np.diag(cov) / 2) / 3, rtol=1e-3)
    assert_allclose(decision.hedging, 0, atol=1e-9)


@pytest.mark.parametrize("gamma", [0.05, 0.5, 1.0])
def test_uncapped_leverage_stops_short_of_ruin(gamma):
    decision = jr.solve_bellman(paper_model(2), gamma, 4, 0.0, None).decide([1, 0])
    assert decision.status == jr.Status.CONVERGED
    assert decision.weights.sum() > 1
    assert 0 < decision.worst_wealth < 0.05


@pytest.mark.slow
def test_weights_are_differentiable_in_the_model_the_investor_and_the_belief():
    model = paper_model(4)
    model = jr.JumpHMM(
        *jax.tree.leaves(model)[:2],
        model.mean * jnp.array([1, 1.03, 0.97, 0]),
        *jax.tree.leaves(model)[3:],
    )

    @jax.jit
    def value_and_grad(inputs):
        def outcome(inputs):
            model, gamma, cap, belief = inputs
            decision = jr.allocate(model, gamma, 4, RISK_FREE, cap).decide(belief)
            return decision.weights @ jnp.arange(
                1.0, 5
            ) + 100 * decision.certainty_equivalent, decision.weights

        return jax.value_and_grad(outcome, has_aux=True)(inputs)

    for cap, capped in [(0.5, True), (3.0, False)]:
        flat, unravel = ravel_pytree(
            (model, jnp.array(5.0), jnp.array(cap), jnp.array([0.95, 0.05]))
        )
        (_, weights), gradient = value_and_grad(unravel(flat))
        assert (weights[3], np.isclose(weights.sum(), cap)) == (0, capped)
        for seed in range(3):
            step = 1e-5 * flat * np.random.default_rng(seed).normal(size=len(flat))
            up, down = (value_and_grad(unravel(flat + h))[0][0] for h in (step, -step))
            assert_allclose(ravel_pytree(gradient)[0] @ step, (up - down) / 2, rtol=1e-3)


def test_projecting_onto_the_cap_keeps_zeros_exact():
    weights = np.random.default_rng(0).dirichlet(np.ones(5), 20_000) * 0.8
    projected = jax.vmap(Constraints(jnp.array(0.8), False).project)(
        np.pad(weights, ((0, 0), (0, 1)))
    )
    assert not projected[:, -1].any()


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([None, 0.7]))
def test_the_quadratic_program_matches_slsqp(seed, short_sales, cap):
    rng = np.random.default_rng(seed)
    root, gradient, start = (
        rng.normal(size=(6, 9)),
        3 * rng.normal(size=6),
        rng.dirichlet(np.ones(6)) / 2,
    )
    start[rng.random(6) < 0.5] = 0
    expected = optimize.minimize(
        lambda x: gradient @ (x - start) + np.sum(((x - start) @ root) ** 2) / 2,
        start,
        jac=lambda x: gradient + root @ ((x - start) @ root),
        bounds=None if short_sales else [(0, None)] * 6,
        constraints=[{"type": "ineq", "fun": lambda x: cap - x.sum()}] if cap else [],
        method="SLSQP",
        options={"ftol": 1e-14},
    )
    found = jax.jit(Constraints.minimize_quadratic)(
        Constraints(cap, short_sales), start, gradient, root @ root.T
    )
    assert_allclose(found, expected.x, atol=1e-5)
