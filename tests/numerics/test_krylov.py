import jax
import numpy as np
import pytest

from jaxregime.numerics.krylov import fixed_point, spectral_radius

SIZE = 120


def multiply(matrix, x):
    return matrix @ x


@pytest.fixture(scope="module")
def matrix():
    """Larger than one basis, with eigenvalues crowded below 1, as GARCH has them."""
    rng = np.random.default_rng(0)
    return np.diag(rng.uniform(0.2, 0.995, SIZE)) + rng.uniform(0, 2e-5, (SIZE, SIZE))


def test_spectral_radius_and_its_gradient_match_dense_eigenvectors(matrix):
    radius = jax.jit(jax.value_and_grad(lambda m: spectral_radius(multiply, m, np.ones(SIZE))))
    values, right = np.linalg.eig(matrix)
    top = values.real.argmax()
    value, slope = radius(matrix)
    assert value == pytest.approx(values[top].real, abs=1e-10)
    np.testing.assert_allclose(slope, np.outer(np.linalg.inv(right)[top], right[:, top]), atol=1e-7)
    assert radius(0 * matrix)[0] == 0


def test_fixed_point_matches_a_dense_solve_and_is_nan_where_there_is_none(matrix):
    solve, ones = jax.jit(lambda m, b: fixed_point(multiply, m, b)), np.ones(SIZE)
    np.testing.assert_allclose(solve(matrix, ones), np.linalg.solve(np.eye(SIZE) - matrix, ones))
    assert not solve(matrix, 0 * ones).any()
    assert np.isnan(solve(np.eye(SIZE), ones)).all()
