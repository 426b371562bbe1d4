import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import jaxregime as jr
from tests.models.garch_loops import MMSGLoop, assert_mean_is, plain_mmsg, rich_mmsg


def moments(model):
    radii = model.second_moment_radius, model.fourth_moment_radius
    return jax.device_get((*radii, model.regime_cov, model.kurtosis))


@given(st.floats(0.01, 0.7), st.floats(0, 0.99), st.floats(2.5, 50))
def test_one_regime_has_bollerslevs_moments_on_both_sides_of_each_condition(alpha, beta, dof):
    model = jr.MMSG(
        transition=[[1.0]],
        mean=[0.0],
        intercept=[[[2e-6]]],
        initial_cov=[[1e-4]],
        reaction=np.sqrt([[[alpha]]]),
        memory=np.sqrt([[[beta]]]),
        dof=dof,
    )
    shock_kurtosis, total = (3 * (dof - 2) / (dof - 4) if dof > 4 else np.inf), alpha + beta
    fourth = total**2 + (shock_kurtosis - 1) * alpha**2
    assume(abs(total - 1) > 1e-4 and abs(fourth - 1) > 1e-4)
    variance = 2e-6 / (1 - total) if total < 1 else np.inf
    kurtosis = shock_kurtosis * (1 - total**2) / (1 - fourth) if fourth < 1 else np.inf
    found = [value.item() for value in moments(model)]
    assert found == pytest.approx([total, fourth, variance, kurtosis], rel=1e-6)


def test_radii_match_dense_kronecker_products_for_two_regimes_of_two_assets():
    """The state is every regime's whole covariance, and Isserlis's theorem gives fourth moments."""
    model = plain_mmsg()
    a, b = (
        np.array([np.outer(v, v).ravel() for v in m[:, 0]]) for m in (model.reaction, model.memory)
    )
    react, keep = np.vstack([np.diag(row) for row in a]), np.diag(b.ravel())
    same = np.eye(16).reshape(2, 2, 2, 2, 16)
    crossed = (same.transpose(0, 2, 1, 3, 4) + same.transpose(0, 2, 3, 1, 4)).reshape(16, 16)
    second, fourth = [], []
    for pick in np.eye(8).reshape(2, 4, 8):
        second.append(react @ pick + keep)
        noise = np.kron(react, react) @ crossed @ np.kron(pick, pick)
        fourth.append(np.kron(second[-1], second[-1]) + noise)

    def radius(blocks):
        rows = np.array(model.transition).T
        dense = np.block(
            [[p * block for p, block in zip(row, blocks, strict=True)] for row in rows]
        )
        return np.abs(np.linalg.eigvals(dense)).max()

    assert float(model.second_moment_radius) == pytest.approx(radius(second), abs=1e-9)
    assert float(model.fourth_moment_radius) == pytest.approx(radius(fourth), abs=1e-9)


@pytest.mark.slow
def test_long_run_moments_match_a_numpy_simulation_with_skew_leverage_and_t_shocks():
    model = rich_mmsg()
    loop = MMSGLoop(model, paths=2_000)
    steps = list(loop.draw(np.random.default_rng(0), 300, loop.shares))[50:]
    regimes, returns = map(np.array, zip(*steps, strict=True))
    shocks, cov = returns - loop.shares @ loop.mean, np.array(model.unconditional_cov)
    assert_mean_is((shocks[..., None] * shocks[..., None, :]).mean(0), cov)
    for k, expected in enumerate(np.array(model.regime_cov)):
        gaps = (returns - loop.mean[k]) * (regimes == k)[..., None]
        assert_mean_is((gaps[..., None] * gaps[..., None, :]).mean(0), loop.shares[k] * expected)

    lower = [0, 1, 1], [0, 0, 1]
    products = shocks[..., lower[0]] * shocks[..., lower[1]] - cov[lower]
    correlations = np.array(model.product_autocorrelation(3))
    scale = np.outer(*[products.std((0, 1))] * 2)
    for lag in (1, 3):
        pairs = products[lag:, ..., None] * products[:-lag, ..., None, :]
        assert_mean_is(pairs.mean(0) / scale, correlations[lag])
    assert_mean_is((shocks**4).mean(0) / np.diag(cov) ** 2, np.array(model.kurtosis))


def test_a_regime_that_is_left_for_good_drops_out_of_the_long_run():
    model = jr.MMSG(
        transition=[[0.9, 0.1], [0, 1]],
        mean=[0.0],
        intercept=[[[9e-6]], [[2e-6]]],
        initial_cov=[[1e-4]],
        reaction=np.sqrt([[[0.2]], [[0.1]]]),
        memory=np.sqrt([[[0.5]], [[0.8]]]),
    )
    assert model.unconditional_cov.item() == pytest.approx(2e-6 / 0.1)
