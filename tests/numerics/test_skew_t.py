import jax
import jax.numpy as jnp
import numpy as np
from arch.univariate import SkewStudent
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from jaxregime.numerics.skew_t import SkewT

LEVELS = np.array([1e-9, 1e-4, 0.01, 0.2, 0.45, 0.5, 0.7, 0.99, 1 - 1e-6])


@jax.jit
def everything(dof, skew, x):
    law = SkewT(dof, skew)
    return law.log_density(x), law.quantile(jnp.asarray(LEVELS, x.dtype))


@given(st.floats(2.05, 300), st.floats(-0.99, 0.99))
@example(2.05, 0.0)
@example(300.0, -0.99)
def test_density_and_quantiles_match_arch(dof, skew):
    peer, parameters = SkewStudent(), np.array([dof, skew])
    x = peer.ppf(LEVELS, parameters)
    density, quantiles = everything(dof, skew, x)
    assert_allclose(density, peer.loglikelihood(parameters, x, np.ones(len(x)), True), atol=1e-9)
    assert_allclose(quantiles, x, rtol=1e-8, atol=1e-9)


def test_the_quantiles_derivatives_match_differences_of_archs():
    at, steps = np.array([4.5, -0.3]), 1e-5 * np.eye(2)
    ppf = SkewStudent().ppf
    expected = [(ppf(LEVELS, at + step) - ppf(LEVELS, at - step)) / 2e-5 for step in steps]
    found = jax.jit(jax.jacfwd(lambda p: SkewT(*p).quantile(jnp.asarray(LEVELS))))(at)
    assert_allclose(found.T, expected, rtol=1e-5, atol=1e-7)


def test_draws_follow_archs_distribution():
    law = SkewT(jnp.array(3.0), jnp.array(0.5))
    draws = jax.jit(lambda key: law.sample(key, (50_000,)))(jax.random.key(0))
    assert stats.kstest(draws, lambda x: SkewStudent().cdf(x, [3, 0.5])).pvalue > 0.01


def test_the_ends_of_the_quantile_function_are_infinite_and_float32_stays_close():
    law = SkewT(jnp.float32(5), jnp.float32(-0.5))
    found = jax.jit(SkewT.quantile)(law, jnp.float32([0, 0.01, 0.75, 1]))
    assert found.dtype == np.float32
    inside = SkewStudent().ppf(np.array([0.01, 0.75]), [5, -0.5])
    assert_allclose(found, [-np.inf, *inside, np.inf], rtol=1e-4)
