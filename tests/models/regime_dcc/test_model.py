import types

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxregime.models.regime_dcc.model import _simulate
from jaxregime.numerics import laws
from tests.examples import enumerate_paths
from tests.models.regime_dcc import plain

MODEL, WEIGHTS = plain.example(), np.array([0.7, 0.5, -0.4])
KEY = jax.random.key(0)


@jax.jit
def run(model, x):
    return model.filter_rows(model.initial_state(), x, len(x))[:2]


@pytest.fixture(scope="module")
def x():
    """With a late listing, a holiday, a long halt, an empty row and a crash."""
    x = np.array(MODEL.simulate(KEY, 120).returns)
    x[:40, 2] = x[50, 0] = x[60:75, 1] = x[90] = np.nan
    x[100] = -0.4
    return x


def test_the_density_matches_a_plain_version(x):
    expected, found = plain.densities(MODEL, x), run(MODEL, x)[1]
    assert_allclose(found.log_densities, np.log(expected.sum(2)), atol=1e-8)
    assert_allclose(found.by_regime["jump_probability"], expected[..., 2] / expected.sum(2), 1e-7)


def test_the_filter_and_smoother_match_path_enumeration(x):
    rows = x[92:104]
    chain = types.SimpleNamespace(initial=[0.6, 0.4], transition=MODEL.transition)
    total, probs, _ = enumerate_paths(chain, np.log(plain.densities(MODEL, rows).sum(2)))
    assert MODEL.log_prob(rows) == pytest.approx(total)
    assert_allclose(MODEL.smooth(rows).probs, probs, atol=1e-9)
    assert_allclose(MODEL.filter(rows).probs[-1], probs[-1], atol=1e-9)


def test_closed_form_risk_matches_draws_from_the_plain_mixture(x):
    state = run(MODEL, x)[0]
    law = MODEL.predict(state)
    *_, last = plain.laws(MODEL, np.vstack([x, x[:1]]))
    chances, means, covs = (np.array([[kind[i] for kind in r] for r in last]) for i in range(3))
    rng, count = np.random.default_rng(0), 2_000_000
    chosen = rng.choice(6, count, p=(np.asarray(state.regime_probs)[:, None] * chances).ravel())
    stds = np.sqrt(covs @ WEIGHTS @ WEIGHTS * 10 / 12).ravel()
    own = (means @ WEIGHTS).ravel()[chosen] + stds[chosen] * rng.standard_t(12, count)
    risk = jax.jit(lambda weights: laws.tail(law.portfolio(weights), 0.025))(WEIGHTS)
    for drawn in own, np.asarray(jax.jit(law.sample, static_argnums=1)(KEY, count // 4)) @ WEIGHTS:
        cut = np.quantile(drawn, 0.025)
        assert_allclose(risk, [cut, drawn[drawn < cut].mean()], rtol=0.008)
        assert WEIGHTS @ law.cov @ WEIGHTS == pytest.approx(drawn.var(), rel=0.01)

    # Euler's theorem: a measure of degree one is the sum of its slopes times the weights.
    slopes = jax.jit(jax.grad(lambda weights: laws.tail_mean(law.portfolio(weights), 0.025)))(
        WEIGHTS
    )
    assert slopes @ WEIGHTS == pytest.approx(float(risk[1]))


@pytest.mark.slow
def test_short_paths_have_the_law_of_paths_that_factorise_every_matrix(x):
    """Fast averages make each path's correlation its own."""
    model = plain.example(correlation_weights=[[0.7, 0, 0, 0], [0.3, 0, 0, 0]], dof=None)
    state = run(model, x)[0]
    state = state._replace(comoments=state.comoments._replace(periods=np.array(2.0)))
    keys = jax.random.split(KEY, 100_000)
    quick = jax.jit(lambda: model.sampler(state).draw(KEY, 4, len(keys)))()
    dense = jax.jit(jax.vmap(lambda key: _simulate(model, state, key, 4).returns, out_axes=2))(keys)

    def figures(paths):
        signs, both = np.sign(paths[-1]), np.sign(paths[:-1, 0] * paths[:-1, 2]).sum(0)
        sizes = np.log(np.quantile(np.abs(paths.sum(0)), [0.5, 0.95], axis=1)).ravel()
        return [*sizes, *np.corrcoef(signs)[0], np.corrcoef(signs[0] * signs[2], both)[0, 1]]

    assert figures(np.asarray(dense))[-1] > 0.1
    assert_allclose(figures(np.asarray(quick)), figures(np.asarray(dense)), atol=0.02)


@given(cut=st.integers(1, 118), seed=st.integers(0, 99))
def test_later_rows_change_no_earlier_reading(x, cut, seed):
    changed = x.copy()
    changed[cut:] = np.random.default_rng(seed).choice([np.nan, 0, 0.3, -0.05], changed[cut:].shape)
    before, after = run(MODEL, x)[1], run(MODEL, changed)[1]
    assert_array_equal(after.predicted[: cut + 1], before.predicted[: cut + 1])
    assert_array_equal(
        after.by_regime["volatility"][: cut + 1], before.by_regime["volatility"][: cut + 1]
    )
    assert np.isfinite(after.log_likelihood).all()


def test_stale_zeros_neither_shrink_the_variance_nor_calm_the_regime(x):
    gappy, stale = x.copy(), x.copy()
    gappy[104], stale[104] = np.nan, 0
    gappy[109:119, 0], stale[109:119, 0] = np.nan, 0
    gappy[108, 0] = stale[108, 0] = 0
    (state, found), (expected_state, expected) = run(MODEL, stale), run(MODEL, gappy)
    assert_allclose(found.probs[:109], expected.probs[:109])
    assert_allclose(state.averages.recent, expected_state.averages.recent)


@pytest.mark.slow
def test_the_gradient_matches_differences_under_vmap_and_float32_agrees(x):
    def level(scale):
        counted = MODEL.initial_periods  # It is compared with a count.
        scaled = jax.tree.map(lambda leaf: leaf * scale, MODEL)
        return eqx.tree_at(lambda m: m.initial_periods, scaled, counted).log_prob(x)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(level)))(1 + 1e-6 * np.array([-1.0, 0, 1]))
    assert slopes[1] == pytest.approx(float(values[2] - values[0]) / 2e-6, rel=1e-5)
    with jax.enable_x64(False):
        assert float(plain.example().log_prob(x)) == pytest.approx(float(values[1]), abs=0.02)
