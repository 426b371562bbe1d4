"""What an accelerator runs, against the loops that a CPU runs."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxregime.numerics import baum_welch, markov
from jaxregime.numerics.backend import as_accelerator
from jaxregime.numerics.recurrence import recur


def both_ways(function, *arguments):
    with as_accelerator(True):
        parallel = function(*arguments)
    return zip(jax.tree.leaves(parallel), jax.tree.leaves(function(*arguments)), strict=True)


def random_chain(seed, spread, zeros=False, periods=7):
    rng = np.random.default_rng(seed)
    probs = rng.dirichlet(np.ones(3), 4)
    if zeros:
        probs[np.arange(4), rng.integers(0, 3, 4)] = 0
    probs /= probs.sum(1, keepdims=True)
    return probs[0], probs[1:], spread * rng.normal(size=(periods, 3))


@jax.jit
def recursions(*chain):
    slopes = jax.value_and_grad(markov.log_likelihood, (0, 1, 2))(*chain)
    return markov.filter_chain(*chain), markov.smooth_chain(*chain), slopes


@jax.jit
def expectations(initial, transition, log_emissions):
    return baum_welch.expectations(initial, transition, log_emissions.T)


@given(st.integers(0, 10**6), st.sampled_from([1, 30, 3000]), st.booleans())
def test_the_filter_smoother_and_gradient_agree_with_outliers_and_impossible_moves(
    seed, spread, zeros
):
    for parallel, sequential in both_ways(recursions, *random_chain(seed, spread, zeros)):
        assert_allclose(parallel, sequential, rtol=1e-9, atol=1e-10)


@given(st.integers(0, 10**6), st.sampled_from([1, 30, 3000]))
def test_the_expectations_of_em_agree(seed, spread):
    for parallel, sequential in both_ways(expectations, *random_chain(seed, spread)):
        assert_allclose(parallel, sequential, rtol=1e-9, atol=1e-10)


@jax.jit
def recurrence(weights, drive):
    path, pull_back = jax.vjp(recur, weights, drive)
    return path, pull_back(drive)


@given(st.integers(0, 10**6))
def test_a_recurrence_and_its_gradient_agree(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(-0.6, 0.6, (2, 3)), rng.normal(size=(3, 13))
    for parallel, sequential in both_ways(recurrence, *inputs):
        assert_allclose(parallel, sequential, rtol=1e-9, atol=1e-12)


def test_only_a_cpu_loops_over_time():
    chain, lagged = random_chain(0, 1), (np.ones((2, 3)), np.ones((3, 13)))
    for function, arguments in (recursions, chain), (expectations, chain), (recurrence, lagged):
        assert "stablehlo.while" in function.lower(*arguments).as_text()
        with as_accelerator(True):
            assert "stablehlo.while" not in function.lower(*arguments).as_text()
