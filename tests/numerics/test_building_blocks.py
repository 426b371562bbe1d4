import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxregime.numerics import cubature, linalg, markov
from jaxregime.numerics.panel import group_rows
from jaxregime.numerics.quadratics import Contrasts, Direct, Products
from jaxregime.numerics.simplex import SimplexGrid


def covariances(stack, size, rank=None):
    roots = np.random.default_rng(0).normal(size=(stack, size, rank or size + 2))
    return roots @ roots.mT


@pytest.mark.parametrize(("stack", "size"), [(2, 3), (20, 5), (2, 40)])
def test_inverses_match_numpy_and_an_indefinite_matrix_spoils_only_itself(stack, size):
    matrices = covariances(stack, size)
    matrices[0, -1, -1] *= -1
    inverse, log_det = jax.jit(linalg.invert)(matrices)
    assert np.isnan(log_det[0])
    assert_allclose(inverse[1:], np.linalg.inv(matrices[1:]), rtol=1e-8, atol=1e-10)
    assert_allclose(log_det[1:], np.linalg.slogdet(matrices[1:])[1])


def test_a_vmapped_inverse_hands_lapack_no_batch():
    program = jax.jit(jax.vmap(linalg.invert)).lower(covariances(64, 5).reshape(32, 2, 5, 5))
    assert "lapack" not in program.as_text()
    assert "lapack" in jax.jit(linalg.invert).lower(covariances(2, 5)).as_text()


def test_cholesky_takes_singular_matrices():
    matrices = np.concatenate([covariances(1, 4), covariances(20, 4, rank=2), np.zeros((1, 4, 4))])
    roots = jax.jit(linalg.cholesky)(matrices)
    assert_allclose(roots @ roots.mT, matrices, atol=1e-9)


@pytest.mark.parametrize("columns", [3, 20, 70])
def test_every_way_to_quadratic_forms_and_moments_agrees_with_einsum(columns):
    rng = np.random.default_rng(0)
    values, forms = (
        rng.normal(size=(2, columns, 9)),
        covariances(6, columns + 1).reshape(2, 3, columns + 1, -1),
    )
    weights = rng.dirichlet(np.ones(3), (2, 9)).mT
    y = np.concatenate([np.ones((2, 1, 9)), values], axis=1)
    expected = np.einsum("bir,bcij,bjr->bcr", y, forms, y)

    @jax.jit
    def each(values):
        ways = Direct(values), Products(values), Contrasts(values, jnp.ones((2, 1, 9)))
        return [way.evaluate(forms) for way in ways], [way.moments(weights) for way in ways]

    (*exact, relative), moments = jax.device_get(each(values))
    assert_allclose(exact, [expected] * 2)
    assert_allclose([np.diff(relative, axis=1).ravel()], [np.diff(expected, axis=1).ravel()])
    assert_allclose(relative.sum(2), expected.sum(2))
    assert_allclose(moments, [np.einsum("bcr,bir,bjr->bcij", weights, y, y)] * 3, atol=1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 10, 34])
def test_normal_rules_are_positive_and_match_the_first_moments(dim):
    nodes, weights = cubature.normal_rule(dim)
    assert weights.min() > 0
    assert_allclose(weights.sum(), 1)
    assert_allclose([weights @ nodes, weights @ nodes**3], 0, atol=1e-10)
    assert_allclose((weights * nodes.T) @ nodes, np.eye(dim), atol=1e-9)
    assert_allclose(weights @ np.exp(nodes[:, 0] / 2), np.exp(1 / 8), rtol=1e-3)


@given(st.floats(0, 200))
def test_the_poisson_rule_is_exact_to_degree_seven(rate):
    nodes, weights = jax.jit(cubature.poisson_rule, static_argnums=1)(jnp.asarray(rate), 4)
    counts, powers = np.arange(500.0), np.arange(8)
    expected = stats.poisson.pmf(counts, rate) @ counts[:, None] ** powers
    assert_allclose(weights @ np.asarray(nodes)[:, None] ** powers, expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("length", [1, 2, 3, 5])
def test_simplex_interpolation_is_local_and_exact_for_linear_functions(length):
    grid = SimplexGrid(length, 4)
    queries = np.concatenate(
        [grid.points, np.random.default_rng(0).dirichlet(np.ones(length), 200)]
    )
    corners, weights = map(np.asarray, jax.jit(grid.locate)(queries.T))
    assert weights.min() >= -1e-12
    assert_allclose(np.einsum("cq,cqk->qk", weights, grid.points[corners]), queries, atol=1e-12)
    assert np.abs(grid.points[corners] - queries)[weights > 1e-9].max() <= 2 / 4


@given(st.integers(0, 10**6))
def test_grouping_rows_by_their_gaps_loses_nothing(seed):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random((40, 3)) < 0.2, np.nan, rng.normal(size=(40, 3)))
    panel = jax.device_get(group_rows(x))
    blocks = np.where(panel.observed[..., None], panel.values, np.nan)
    assert_array_equal(blocks.swapaxes(1, 2).reshape(-1, 3)[panel.slots], x)


@pytest.mark.parametrize(
    ("transition", "expected"),
    [
        ([[0, 1], [1, 0]], [0.5, 0.5]),
        ([[1, 0], [0, 1]], [0.9, 0.1]),
        ([[0.999, 0.001], [0, 1]], [0, 1]),
    ],
)
def test_long_run_shares_exist_for_periodic_and_reducible_chains(transition, expected):
    assert_allclose(
        markov.stationary(jnp.array([0.9, 0.1]), jnp.array(transition, float)), expected, atol=1e-12
    )


@pytest.mark.parametrize("size", [5, 131])
def test_large_matrices_are_inverted_in_pieces_as_numpy_inverts_them(size):
    root, vectors = np.split(
        np.random.default_rng(0).normal(size=(size, 2 * size + 2)), [-2], axis=1
    )
    matrix = root @ root.T / size
    forms, log_det = jax.jit(linalg.quadratic_forms)(matrix, vectors)
    np.testing.assert_allclose(forms, vectors.T @ np.linalg.solve(matrix, vectors))
    np.testing.assert_allclose(log_det, np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(linalg.invert(matrix)[0], np.linalg.inv(matrix), atol=1e-10)
