import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist

import jaxregime as jr
from jaxregime.estimators.priors import choice as priors
from jaxregime.estimators.priors import factor_sv as factor_sv_priors
from jaxregime.inference.targets import Parameters
from tests.rivals import known_volatility, noise, sample_of, saved


def short_fit(returns, **settings):
    """Too short to call itself converged."""
    with warnings.catch_warnings(action="ignore", category=jr.ConvergenceWarning):
        return jr.fit_factor_sv(returns, anchors=["A"], chains=2, **settings)


@pytest.fixture(scope="module")
def known():
    """The assets differ in size, C moves against the rest, and B starts late."""
    truth = known_volatility((1.0, 0.2, -3.0), scale=np.array([0.01, 0.002, 0.03, 0.02]))
    returns = sample_of(truth, 600)
    returns.iloc[:100, 1] = np.nan
    return truth, returns


@pytest.mark.slow
def test_the_posterior_recovers_the_parameters_and_the_volatility(known):
    truth, returns = known
    posterior = short_fit(returns, warmup=100, draws=150)
    assert posterior.max_rhat < 1.15
    assert posterior.divergences == 0
    for name, draws in posterior.draws.items():
        gap = np.abs(draws.mean((0, 1)) - getattr(truth, name))
        assert (gap <= 3.5 * draws.std((0, 1))).all(), name
    assert_allclose(posterior.draws["loadings"].mean((0, 1)), truth.loadings, rtol=0.1)

    variances = truth.scale**2 * np.exp(truth.simulate(jax.random.key(0), 600).log_variances)
    actual = np.sqrt(np.asarray(variances[:, :3] * 7 / 5 + variances[:, 3:] * truth.loadings.T**2))
    lower, upper = (end.to_numpy() for end in posterior.volatility_band(0.9))
    assert 0.8 < ((lower < actual) & (actual < upper)).mean() < 0.99
    assert np.corrcoef(posterior.volatility["A"], actual[:, 0])[0, 1] > 0.7
    table = posterior.summary().to_frame()
    assert table["mean"]["factor leverage", "factor 1"] == pytest.approx(
        posterior.draws["leverage"][..., 3].mean()
    )


@pytest.mark.slow
def test_the_draws_follow_each_assets_unit(known):
    unit = np.array([100.0, 1.0, 10.0])
    first, second = (short_fit(known[1] * each, warmup=20, draws=10).draws for each in (1, unit))
    assert_allclose(second["loadings"], first["loadings"] * unit[:, None] / 100)
    assert_allclose(second["scale"], first["scale"] * [100, 1, 10, 100])
    assert_allclose(second["leverage"], first["leverage"])


def test_own_priors_are_in_the_units_of_the_returns():
    anchors, unit = (2, 0), np.array([0.01, 0.2, 3.0])
    own = {"scale": dist.Uniform(0.05, 0.06), "loadings": dist.Uniform(7.0, 8.0)}
    parameters = factor_sv_priors.parameters(3, anchors)
    chosen = priors.combine(parameters, factor_sv_priors.scaled(), 1.0, own, unit)
    build = factor_sv_priors.Build(anchors, 64)
    model = Parameters(chosen, build, {}).models(np.zeros((1, 1, chosen.size)), unit)
    assert_allclose(model.scale, 0.055)
    assert_allclose(model.loadings[0, 0], [[7.5, 1], [7.5, 7.5], [1, 0]])


def test_each_anchor_is_the_best_measure_of_another_factor():
    rng = np.random.default_rng(0)
    loadings = np.array([[0, 0], [1, 0], [0, 1], [4, 0], [1, 0], [1, 0], [0, 4], [0, 1]])
    x = rng.normal(size=(2000, 2)) @ loadings.T + rng.normal(size=(2000, 8))
    assert factor_sv_priors.choose_anchors(x / x.std(0), 2) == (3, 6)


def test_a_posterior_saved_in_format_1_opens_whole():
    posterior = saved("factor_sv")
    assert_allclose(posterior.draws["loadings"].mean((0, 1)), [[1], [0.75896474]])
    assert_allclose(posterior.volatility.iloc[-1], [0.02025909, 0.01816996], rtol=1e-6)
    assert (posterior.estimator.anchors, posterior.models.particles) == (
        (posterior.returns.columns[0],),
        256,
    )


@pytest.mark.parametrize(
    ("returns", "settings", "cause"),
    [
        (noise(200, 1), {}, "fit_svcj"),
        (noise(30, 2), {}, "Too few rows"),
        (noise(200, 3), {"factors": 3}, "from 1 to 2"),
        (noise(200, 3), {"anchors": "Z"}, "It names .Z"),
        (noise(200, 3), {"anchors": ["A", "B"]}, "one for each factor"),
        (noise(200, 3), {"factors": 2, "anchors": ["A", "A"]}, "different"),
        (noise(200, 3), {"priors": {"jump_rate": dist.Beta(1, 9)}}, "not a free parameter"),
        (noise(200, 3), {"particles": 1}, "particles"),
    ],
)
def test_bad_input_is_refused_by_name(returns, settings, cause):
    with pytest.raises(jr.InputError, match=cause):
        jr.fit_factor_sv(returns, **settings)
