from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxregime.inference import chain, nuts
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
