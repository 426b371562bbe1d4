import itertools

import jax
import numpy as np
import pytest

from jaxregime.errors import InputError
from tests.models.garch_loops import (
    MMSGLoop,
    assert_mean_is,
    mmsg_densities,
    plain_mmsg,
    rich_mmsg,
    stationary,
)

X = np.random.default_rng(0).normal(0, 1.5, (8, 2))
MODELS = {
    "plain": plain_mmsg,
    "rich": rich_mmsg,
    "constant": lambda: plain_mmsg(reaction=None, memory=None),
}


def enumerate_paths(model, x):
    """The likelihood and the smoothed probabilities, from every path of regimes."""
    densities, transition = mmsg_densities(model, x), np.array(model.transition)
    paths = np.array(list(itertools.product(range(2), repeat=len(x))))
    joint = stationary(transition)[paths[:, 0]] * transition[paths[:, :-1], paths[:, 1:]].prod(1)
    joint *= densities[np.arange(len(x)), paths].prod(1)
    return joint.sum(), joint @ paths / joint.sum()


@jax.jit
def infer(model, x):
    return model.log_prob(x), model.filter(x), model.smooth(x).probs


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_filter_and_smoother_match_path_enumeration(name):
    model = MODELS[name]()
    log_prob, filtered, smoothed = jax.device_get(infer(model, X))
    likelihood, probs = enumerate_paths(model, X)
    assert log_prob == pytest.approx(np.log(likelihood), abs=1e-10)
    np.testing.assert_allclose(smoothed[:, 1], probs, atol=1e-10)
    likelihood, probs = enumerate_paths(model, X[:5])
    assert filtered.log_likelihoods[:5].sum() == pytest.approx(np.log(likelihood), abs=1e-10)
    assert filtered.probs[4, 1] == pytest.approx(probs[-1], abs=1e-10)


def test_gradients_under_vmap_in_float32_match_differences_of_the_numpy_loop():
    model, samples = rich_mmsg(), np.stack([X, 30 * X])
    narrow = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), model)
    slopes = jax.jit(jax.vmap(jax.grad(lambda m, x: m.log_prob(x)), (None, 0)))(narrow, samples)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(slopes)} == {"float32"}
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    for name in ("mean", "intercept", "reaction", "memory", "leverage", "dof"):
        value = np.array(getattr(model, name))
        up, down = (enumerate_paths(rich_mmsg(**{name: value * s}), X)[0] for s in (1.0001, 0.9999))
        slope = np.vdot(np.array(getattr(slopes, name))[0], value)
        assert slope == pytest.approx(np.log(up / down) / 2e-4, rel=2e-3), name


def test_vech_form_reproduces_the_matrix_recursion():
    model = rich_mmsg(leverage=None)
    form, loop, lower = (
        jax.jit(lambda m: m.vech_form())(model),
        MMSGLoop(model),
        ([0, 1, 1], [0, 0, 1]),
    )
    for row in X[:3]:
        before = loop.covs
        loop.observe(row)
    news, covs = (np.array(lags)[:2, 0].swapaxes(0, 1)[..., *lower] for lags in (loop.news, before))
    expected = np.einsum("klij,klj->ki", form.reaction, news) + form.intercept
    expected += np.einsum("klij,klj->ki", form.memory, covs)
    np.testing.assert_allclose(loop.covs[0][0][..., *lower], expected)


def test_simulated_returns_have_the_covariances_and_regimes_that_the_model_gives_them():
    model = rich_mmsg()
    returns, regimes, covs = jax.device_get(model.simulate(jax.random.key(0), 20_000))
    loop = MMSGLoop(model)
    for row, regime, cov in zip(returns[:20], regimes, covs, strict=False):
        np.testing.assert_allclose(cov, loop.covs[0][0, regime])
        loop.observe(row)
    z = np.linalg.solve(np.linalg.cholesky(covs), (returns - loop.mean[regimes])[..., None])
    assert_mean_is(z @ z.mT, np.eye(2))
    assert_mean_is(z**4, 3 * 12 / 10)
    assert_mean_is(regimes[1:][regimes[:-1] == 1], 0.7)


@pytest.mark.parametrize("cumulative", [True, False])
def test_forecast_moments_and_tail_match_a_numpy_simulation(cumulative):
    model, weights = rich_mmsg(), np.array([0.3, 0.7])
    forecast = model.forecast(X, 4, cumulative=cumulative)
    loop = MMSGLoop(model, paths=40_000)
    for row in X:
        loop.observe(row)
    first = np.array(infer(model, X)[1].probs)[-1] @ loop.transition
    regimes, returns = map(
        np.array, zip(*loop.draw(np.random.default_rng(1), 4, first), strict=True)
    )
    draws = returns.sum(0) if cumulative else returns[-1]
    centred = draws - np.array(forecast.mean)
    assert_mean_is(centred, 0)
    assert_mean_is(centred[:, :, None] * centred[:, None], np.array(forecast.cov))
    assert_mean_is(regimes[-1], float(forecast.regime_probs[1]))
    tail = jax.jit(lambda f: f.portfolio(weights).cdf(-3.0))(forecast)
    assert_mean_is(draws @ weights < -3, float(tail))
    with pytest.raises(InputError, match="horizon=1"):
        forecast.log_density(X)


def test_the_next_periods_density_matches_path_enumeration():
    model = rich_mmsg()
    expected = np.log(enumerate_paths(model, X)[0] / enumerate_paths(model, X[:-1])[0])
    assert model.forecast(X[:-1]).log_density(X[-1:])[0] == pytest.approx(expected, abs=1e-10)


def test_a_factor_without_its_lag_axis_is_refused():
    with pytest.raises(InputError, match=r"`reaction` must have shape \(2, lag, 2\)"):
        plain_mmsg(reaction=[[0.2, 0.25], [0.35, 0.3]])
