import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri

from jaxregime.numerics import draws
from jaxregime.numerics.linalg import cholesky_product


@given(st.integers(0, 2**63 - 1))
def test_the_bits_are_those_of_jax(seed):
    key = jax.random.key(seed)
    assert_array_equal(draws.bits(key, (5, 7)), jax.random.bits(key, (5, 7), np.uint32))


def test_a_normal_draw_is_the_quantile_of_its_bits_far_into_both_tails():
    ranks = np.unique(
        np.r_[0, np.geomspace(1, 2**31 - 1, 4000), np.linspace(0, 2**31 - 1, 4000)] // 1
    )
    words, expected = 2 * ranks.astype(np.uint32), ndtri((ranks + 0.5) / 2**32)
    normal_of = jax.jit(draws.normal_of)
    assert_allclose(normal_of(words), expected, atol=1e-6, rtol=0)
    assert_array_equal(normal_of(words + 1), -normal_of(words))
    assert expected[0] < -6.3


def test_cholesky_product_matches_lapack():
    rng = np.random.default_rng(0)
    roots, z = rng.normal(size=(6, 4, 5)), rng.normal(size=(4, 6))
    cov = roots @ roots.mT
    expected = np.einsum("pij,jp->ip", np.linalg.cholesky(cov), z)
    assert_allclose(jax.jit(cholesky_product)(cov.T, z), expected, rtol=1e-10)
