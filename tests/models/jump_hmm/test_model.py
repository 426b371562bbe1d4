import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

import jaxregime as jr
from tests.examples import (
    clear_model,
    enumerate_paths,
    local_jumps,
    log_emissions,
    log_terms,
    random_model,
)

seeds = st.integers(0, 10**6)
gradient = jax.jit(jax.grad(lambda model, x: model.log_prob(x)))


def rows(seed, assets=2):
    return 3 * np.random.default_rng(seed).normal(size=(6, assets))


def assert_matches_enumeration(model, x, most_jumps=60, tolerance=1e-9):
    emissions = log_emissions(model, x, most_jumps)
    total, smoothed, path = enumerate_paths(model, emissions)
    filtered = [enumerate_paths(model, emissions[: t + 1])[1][-1] for t in range(len(x))]
    assert_allclose(model.log_prob(x), total, rtol=tolerance / 100, atol=tolerance)
    assert_allclose(model.filter(x).probs, filtered, rtol=0, atol=tolerance)
    assert_allclose(model.smooth(x).probs, smoothed, rtol=0, atol=tolerance)
    assert_array_equal(model.viterbi(x), path)


@given(seeds)
def test_recursions_match_path_enumeration(seed):
    assert_matches_enumeration(random_model(seed), rows(seed))


@pytest.mark.parametrize(("regimes", "assets"), [(1, 1), (3, 4)])
def test_any_number_of_regimes_and_assets_matches_enumeration(regimes, assets):
    assert_matches_enumeration(random_model(0, regimes, assets), rows(0, assets))


def test_without_jumps_everything_matches_hmmlearn(returns):
    model, x = clear_model(jump_rate=None, jump_mean=None, jump_cov=None), returns.to_numpy()
    peer = GaussianHMM(2, "full")
    peer.startprob_, peer.transmat_, peer.means_, peer.covars_ = map(
        np.array, jax.tree.leaves(model)[:4]
    )
    assert_allclose(model.log_prob(x), peer.score(x), rtol=1e-12)
    assert_allclose(model.smooth(x).probs, peer.predict_proba(x), atol=1e-9)
    assert_array_equal(model.viterbi(x), peer.predict(x))


def test_gaps_match_direct_marginalisation_whether_traced_or_not():
    model, x = random_model(1), rows(1)
    x[1, 0] = x[3] = x[4, 1] = np.nan
    assert_matches_enumeration(model, x)
    batch = jax.jit(jax.vmap(model.log_prob))(np.stack([x, rows(1)]))
    assert_allclose(batch, [model.log_prob(x), model.log_prob(rows(1))], rtol=1e-12)


@pytest.mark.parametrize("jump_scale", [0, 1e-2, 1])
def test_a_50_sigma_row_is_exact(jump_scale):
    model = clear_model()
    model = clear_model(jump_cov=jump_scale * model.cov, jump_mean=jump_scale * model.jump_mean)
    x = rows(2) / 100
    x[2] = 50 * np.sqrt(np.diag(model.cov[1])) * [1, -1]
    assert_matches_enumeration(model, x, most_jumps=600)


def test_a_large_jump_rate_is_summed_in_full():
    model = clear_model(jump_rate=[0.1, 150.0])
    assert_matches_enumeration(model, np.array(model.simulate(jax.random.key(0), 6).returns), 400)


def test_a_rate_too_large_to_sum_gives_nan_rather_than_a_wrong_number():
    assert np.isnan(clear_model(jump_rate=[0.1, 2000.0]).log_prob(rows(0) / 100))


@pytest.mark.parametrize(
    ("initial", "transition"),
    [
        ([1, 0], [[1, 0], [0, 1]]),
        ([0.5, 0.5], [[1, 0], [0, 1]]),
        ([1, 0], [[0.9, 0.1], [0, 1]]),
        ([0, 1], [[0, 1], [1, 0]]),
    ],
)
def test_zero_probabilities_and_an_outlier_do_not_underflow(initial, transition):
    model = clear_model(
        initial=initial, transition=transition, jump_rate=[0, 0], mean=[[0, 0], [1, 1]]
    )
    x = rows(3) / 300
    x[1] = 1  # only the regime that may be ruled out explains this row
    assert_matches_enumeration(model, x)
    assert np.isfinite(ravel_pytree(gradient(model, x))[0]).all()


@pytest.mark.parametrize("case", ["general", "proportional covariances", "gaps"])
def test_gradients_match_finite_differences(case):
    model, x = random_model(4), rows(4)
    if case == "proportional covariances":
        model = eqx.tree_at(lambda m: m.jump_cov, model, 2 * model.cov)
    if case == "gaps":
        x[2, 0] = np.nan
    flat, unravel = ravel_pytree(model)
    steps = 1e-6 * np.eye(len(flat))
    expected = [
        (unravel(flat + h).log_prob(x) - unravel(flat - h).log_prob(x)) / 2e-6 for h in steps
    ]
    assert_allclose(ravel_pytree(gradient(model, x))[0], expected, rtol=1e-6, atol=1e-7)


def test_the_gradient_at_a_zero_transition_is_the_one_sided_slope():
    x = rows(5) / 200
    at, beyond = (clear_model(transition=[[1, h], [0.1, 0.9]]) for h in (0, 1e-8))
    slope = (beyond.log_prob(x) - at.log_prob(x)) / 1e-8
    assert_allclose(gradient(at, x).transition[0, 1], slope, rtol=1e-4)


def test_the_gradient_at_a_zero_jump_rate_is_the_one_sided_slope():
    x = rows(5) / 200
    at, beyond = (clear_model(jump_rate=[h, 0.2]) for h in (0, 1e-8))
    slope = (beyond.log_prob(x) - at.log_prob(x)) / 1e-8
    assert_allclose(gradient(at, x).jump_rate[0], slope, rtol=1e-4)


def test_float32_stays_float32_and_close_even_with_an_outlier():
    model, x = clear_model(transition=[[1, 0], [0.1, 0.9]]), rows(6) / 100
    x[3] = 1.5
    with jax.enable_x64(False):
        single = jax.tree.map(lambda field: jnp.asarray(np.asarray(field)), model)
        assert single.log_prob(x).dtype == single.smooth(x).probs.dtype == jnp.float32
        assert_matches_enumeration(single, x, tolerance=1e-3)


def test_jump_posteriors_match_a_direct_sum():
    model, x = random_model(7), rows(7)
    counts = np.arange(60)
    for jumps, regimes in [
        (model.smoothed_jumps(x), model.smooth(x)),
        (model.filtered_jumps(x), model.filter(x)),
    ]:
        probability, count, size = np.zeros(6), np.zeros(6), np.zeros((6, 2))
        for t, k in np.ndindex(6, 2):
            weights = float(regimes.probs[t, k]) * softmax(log_terms(model, x[t], k))
            mean, cov, _, jump_mean, jump_cov = (
                np.asarray(f)[k] for f in jax.tree.leaves(model)[2:]
            )
            probability[t] += weights[1:].sum()
            count[t] += weights @ counts
            for c in counts:
                surprise = np.linalg.solve(cov + c * jump_cov, x[t] - mean - c * jump_mean)
                size[t] += weights[c] * c * (jump_mean + jump_cov @ surprise)
        assert_allclose(jumps.probability, probability, atol=1e-10)
        assert_allclose(jumps.expected_count, count, atol=1e-10)
        assert_allclose(jumps.expected_size, size, atol=1e-10)


def test_local_jumps_are_a_mixture_of_plain_models():
    model, plain, x = clear_model(local_jumps=local_jumps()), clear_model(), rows(8) / 60
    shifted = clear_model(mean=plain.mean + np.array([0, 0.12]), cov=plain.cov + np.diag([0, 4e-4]))
    chance = np.array([0.06, 0.1])
    parts = [
        np.log(1 - chance) + log_emissions(plain, x),
        np.log(chance) + log_emissions(shifted, x),
    ]
    total, smoothed, _ = enumerate_paths(model, logsumexp(parts, axis=0))
    assert_allclose(model.log_prob(x), total, atol=1e-9)
    expected = (smoothed * softmax(parts, axis=0)[1]).sum(1)
    assert_allclose(model.smoothed_jumps(x).local_probability[:, 0], expected, atol=1e-9)


def test_a_bound_method_can_be_jitted():
    for model in (random_model(0), random_model(1)):
        assert_allclose(jax.jit(model.log_prob)(rows(0)), model.log_prob(rows(0)), rtol=1e-12)


def test_models_can_be_vmapped():
    models, x = [random_model(seed) for seed in range(3)], rows(9)
    batch = jax.tree.map(lambda *fields: jnp.stack(fields), *models)
    assert_allclose(
        jax.vmap(lambda m: m.log_prob(x))(batch), [m.log_prob(x) for m in models], rtol=1e-12
    )


def test_later_returns_do_not_change_the_filter():
    model, x, changed = clear_model(), rows(10) / 100, rows(10) / 100
    changed[4:] = -0.9
    assert_allclose(model.filter(x).probs[:4], model.filter(changed).probs[:4], atol=1e-14)


def test_simulated_latent_paths_follow_the_model():
    model = clear_model(transition=[[0.9, 0.1], [0.3, 0.7]])
    path = jax.device_get(model.simulate(jax.random.key(0), 1_000_000))
    assert not path.jumps[path.jump_counts == 0].any()
    for k in range(2):
        now = path.regimes == k
        assert_allclose(
            np.mean(path.regimes[1:][now[:-1]] == k), model.transition[k, k], atol=0.004
        )
        assert_allclose(path.jump_counts[now].mean(), model.jump_rate[k], atol=0.004)
        assert_allclose(np.cov((path.returns - path.jumps)[now].T), model.cov[k], rtol=0.02)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cov": np.eye(2)}, "`cov` must have shape"),
        ({"mean": [0, 0]}, "`mean` must have"),
        ({"jump_rate": None}, "or none"),
    ],
)
def test_a_malformed_model_is_refused(changes, cause):
    with pytest.raises(jr.InputError, match=cause):
        clear_model(**changes)


def test_returns_of_the_wrong_width_are_refused():
    with pytest.raises(jr.InputError, match=r"shape \(time, 2\)"):
        clear_model().log_prob(rows(0, assets=3))
