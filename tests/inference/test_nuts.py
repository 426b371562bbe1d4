from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxregime.inference import chain, nuts, surrogate
from jaxregime.inference.chain import Start
from jaxregime.inference.mode import find_mode

COV = np.array([[1.0, 0.09], [0.09, 0.01]]) / 4


class Normal(eqx.Module):
    mean: jax.Array

    def log_density(self, coordinates):
        gap = coordinates - self.mean
        return -gap @ np.linalg.inv(COV) @ gap / 2


@pytest.mark.parametrize("vectorize", [False, True])
def test_each_target_of_a_batch_gets_its_own_law_and_a_metric_that_keeps_trees_short(vectorize):
    means = [jnp.array([1.0, -2.0]), jnp.array([-3.0, 0.5])]
    starts = [Start(Normal(mean), jnp.zeros(2), jnp.eye(2)) for mean in means]
    each = nuts.sample(jax.random.key(0), starts, nuts.Schedule(2, 150, 600), vectorize=vectorize)
    for mean, drawn in zip(means, each, strict=True):
        draws = drawn.coordinates.reshape(-1, 2)
        assert_allclose((draws.mean(0) - mean) / np.sqrt(COV.diagonal()), 0, atol=0.15)
        assert_allclose(np.cov(draws.T), COV, rtol=0.2)
        assert drawn.gradients.mean() < 7
    assert abs(np.corrcoef([drawn.coordinates[..., 0].ravel() for drawn in each])[0, 1]) < 0.15


def test_a_climb_finds_the_mode_and_its_curvature():
    mode = find_mode(Start(Normal(jnp.array([1.0, -2.0])), jnp.zeros(2), jnp.eye(2)))
    assert mode.converged
    assert_allclose(mode.start.centre, [1, -2], atol=0.02)
    assert_allclose(mode.start.root @ mode.start.root.T, COV, rtol=1e-6)


def test_a_chain_keeps_its_types_through_warm_up_so_that_its_step_compiles_once():
    class Bowl(NamedTuple):
        def log_density(self, coordinates):
            return -(coordinates**2).sum() / 2

    first = chain.begin(jax.random.key(0), Start(Bowl(), jnp.zeros(2), jnp.diag(jnp.full(2, 0.5))))
    (later,) = chain.retune([first], None)
    assert jax.tree.map(jax.typeof, later.start) == jax.tree.map(jax.typeof, first.start)


class Skewed(eqx.Module):
    """The logarithm of a gamma variable, and a normal one whose mean bends with it."""

    ripple: jax.Array

    def log_density(self, coordinates):
        x, y = coordinates
        return 4 * x - jnp.exp(x) - 2 * (y - x**2 / 4) ** 2 + self.ripple * jnp.cos(12 * y)


@pytest.mark.slow
def test_draws_through_a_surrogate_have_the_exact_law_and_take_few_gradients():
    start = find_mode(Start(Skewed(jnp.array(0.0)), jnp.zeros(2), jnp.eye(2))).start
    drawn = surrogate.sample(jax.random.key(0), start, nuts.Schedule(2, 50, 1500))
    x, y = drawn.coordinates[:, ::2].reshape(-1, 2).T
    assert drawn.efficiency > 0.9
    assert drawn.gradients.mean() < 0.1
    assert stats.kstest(np.exp(x), stats.gamma(4).cdf).pvalue > 0.01
    assert stats.kstest(2 * (y - x**2 / 4), stats.norm.cdf).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("ripple", "trusted"), [(0.6, True), (4.0, False)])
def test_what_a_surrogate_misses_is_weighted_back_or_else_it_is_dropped(
    monkeypatch, ripple, trusted
):
    smooth = find_mode(Start(Skewed(jnp.array(0.0)), jnp.zeros(2), jnp.eye(2))).start
    explore = surrogate._explore
    monkeypatch.setattr(
        surrogate,
        "_explore",
        lambda keys, rng, start, schedule: (explore(keys, rng, smooth, schedule)[0], start),
    )
    start = smooth._replace(target=Skewed(jnp.array(ripple)))
    drawn = surrogate.sample(jax.random.key(0), start, nuts.Schedule(2, 50, 1500))
    assert (drawn.efficiency is not None) == trusted
    expected = special.i1(ripple) / special.i0(ripple)
    assert np.cos(12 * drawn.coordinates[..., 1]).mean() == pytest.approx(expected, abs=0.04)


def test_a_surrogate_stays_near_a_normal_however_wild_its_process():
    points = jnp.zeros((1, 2))
    for height in (-1e6, 1e6):
        wild = surrogate.Surrogate(points[0], jnp.eye(2), points, jnp.array([[height, 0, 0]]), 1.0)
        value, slope = jax.value_and_grad(wild.log_density)(jnp.array([30.0, 0]))
        assert -1e5 < value < -30
        assert -1e4 < slope[0] < -1
