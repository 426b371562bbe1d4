import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxregime as jr
from jaxregime.numerics.truncated import log_erfcx
from tests.models.sv import oracles

DAILY = {
    "drift": 0.05,
    "reversion": 0.026,
    "long_run_variance": 0.54,
    "vol_of_variance": 0.08,
    "leverage": -0.48,
    "jump_rate": 0.0066,
    "jump_mean": -1.75,
    "jump_std": 2.9,
    "variance_jump_mean": 1.48,
    "jump_slope": -0.6,
}
JUMPY = DAILY | {
    "reversion": 0.2,
    "vol_of_variance": 0.25,
    "jump_rate": 0.15,
    "variance_premium": -0.1,
}
SHORT = np.array([0.3, -4.0, np.nan, 2.2, -0.7])


def model(values, **changes):
    return jax.device_get(jr.SVCJ(**values | changes))


def test_log_erfcx_and_its_slope_match_scipy_on_both_sides_of_the_series():
    x = np.array([-30, -3, 0, 0.5, 6.9, 7.1, 24.9, 25.1, 300])
    expected = np.where(
        x < 0, x**2 + np.log(special.erfc(np.minimum(x, 0))), np.log(special.erfcx(np.abs(x)))
    )
    slopes = 2 * x - 2 / np.sqrt(np.pi) * np.exp(-expected)
    for dtype, tolerance in [(np.float64, 1e-9), (np.float32, 1e-3)]:
        found = jax.jit(jax.vmap(jax.value_and_grad(log_erfcx)))(x.astype(dtype))
        assert_allclose(found, [expected, slopes], rtol=tolerance, atol=tolerance / 100)


@given(
    leverage=st.floats(-0.9, 0.9),
    slope=st.sampled_from([0, 1e-6, -0.6, 2.0]),
    r=st.floats(-8, 8) | st.just(np.nan),
    following=st.floats(0.1, 4),
)
def test_the_path_density_matches_quadrature_over_the_jump(leverage, slope, r, following):
    m, variances, last = model(JUMPY, leverage=leverage, jump_slope=slope), [0.6, following], -2.5

    def summed_out(density, peak):
        def if_jump(h):
            return density(1, h) * np.exp(-h / m.variance_jump_mean) / m.variance_jump_mean

        jump = integrate.quad(if_jump, 0, 60, points=[peak, peak + 1], epsabs=0, epsrel=1e-9)[0]
        return np.log((1 - m.jump_rate) * density(0, 0) + m.jump_rate * jump)

    def normal(gap, variance):
        return np.exp(-(gap**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    def gap(r, v, jumped, h):
        return r - m.drift - m.variance_premium * v - jumped * (m.jump_mean + slope * h)

    def first(jumped, h, v=variances[0]):
        move = following - v - m.reversion * (m.long_run_variance - v) - h
        shift = leverage * move / m.vol_of_variance
        left = v * (1 - leverage**2) + jumped * m.jump_std**2
        seen = 1 if np.isnan(r) else normal(gap(r, v, jumped, h) - shift, left)
        return normal(move, m.vol_of_variance**2 * v) * seen

    def second(jumped, h):
        return normal(gap(last, following, jumped, h), following + jumped * m.jump_std**2)

    expected = oracles.svcj_first_law(m).logpdf(0.6) + summed_out(second, 1)
    expected += summed_out(first, max(following - 0.6, 0.01))
    assert m.path_log_prob([r, last], variances) == pytest.approx(expected, abs=1e-6)


def test_the_filter_and_smoother_match_weighted_paths():
    m = model(JUMPY)
    periods = list(oracles.svcj_particles(m, SHORT, 500_000, 0, resample=False))
    filtered, smoothed = m.filter(SHORT), m.smooth(SHORT)
    assert_allclose(
        filtered.log_likelihoods.cumsum(), [np.log(p[0].mean()) for p in periods], atol=0.02
    )
    assert m.log_prob(SHORT) == pytest.approx(filtered.log_likelihoods.sum())
    for found, final in [(filtered, None), (smoothed, periods[-1][0])]:
        ours = [found.volatility[:, 0], found.jumps.probability, found.jumps.expected_size[:, 0]]
        for row, (own, *draws) in zip(np.transpose(ours), periods, strict=True):
            mean, error = oracles.weighted_mean(
                np.transpose(draws), own if final is None else final
            )
            assert (np.abs(row - mean) < 4 * error).all()


def test_the_grid_and_a_particle_filter_agree_across_october_1987(real_data):
    returns = jr.read_returns(
        real_data / "clean" / "sp500_daily_prices_1980_1999.csv", frequency="daily"
    )
    window = 100 * returns["1987-09-15":"1987-11-15"].iloc[:, 0]
    m, crash = model(DAILY, points=160), window.index.get_loc("1987-10-19")
    runs = np.array(
        [
            [
                (np.log(w.mean()), np.average(std, weights=w), np.average(jumped, weights=w))
                for w, std, jumped, _ in oracles.svcj_particles(m, window, 60_000, seed)
            ]
            for seed in range(6)
        ]
    )
    found, totals = m.filter(window.to_numpy()), runs[..., 0].sum(1)
    assert stats.sem(totals) < 0.1
    assert found.log_likelihoods.sum() == pytest.approx(totals.mean(), abs=4 * stats.sem(totals))
    assert_allclose(found.volatility[:, 0], runs[..., 1].mean(0), rtol=0.02)
    assert_allclose(found.jumps.probability, runs[..., 2].mean(0), atol=0.02)
    assert found.jumps.probability[crash] > 0.99


@pytest.mark.slow
def test_the_gradient_matches_differences_and_float32_matches_float64():
    m = model(JUMPY)
    gradient = jax.jit(jax.grad(lambda m: m.log_prob(SHORT)))(m)
    for name in JUMPY:
        up, down = (
            model(JUMPY, variance_floor=m.variance_floor, **{name: JUMPY[name] + h}).log_prob(SHORT)
            for h in (1e-6, -1e-6)
        )
        assert getattr(gradient, name) == pytest.approx(
            float(up - down) / 2e-6, rel=1e-3, abs=1e-4
        ), name
    single = jax.tree.map(lambda leaf: leaf.astype(np.float32), m).log_prob(SHORT)
    assert (single.dtype, single) == (np.float32, pytest.approx(float(m.log_prob(SHORT)), abs=1e-3))


def test_constant_volatility_is_a_mixture_of_two_normals_under_vmap():
    rates, x = np.array([0.0, 0.1]), SHORT[~np.isnan(SHORT)]
    fixed = {"reversion": 1, "vol_of_variance": 0, "variance_jump_mean": 0, "points": 2}
    found = jax.vmap(lambda rate: jr.SVCJ(**DAILY | fixed | {"jump_rate": rate}).log_prob(SHORT))(
        rates
    )
    calm, jump = (
        stats.norm.pdf(x, 0.05, 0.54**0.5),
        stats.norm.pdf(x, -1.7, np.hypot(0.54**0.5, 2.9)),
    )
    assert_allclose(found, [np.log((1 - p) * calm + p * jump).sum() for p in rates], atol=1e-5)


@pytest.mark.slow
def test_forecasts_match_simulation_and_the_filter():
    m, unseen = model(JUMPY), np.full(5, np.nan)
    paths = jax.vmap(lambda key: m.simulate(key, 8).returns[5:, 0])(
        jax.random.split(jax.random.key(1), 200_000)
    )
    for horizon in (1, 3):
        forecast, totals = m.forecast(unseen, horizon), np.asarray(paths[:, :horizon].sum(1))
        assert forecast.mean[0] == pytest.approx(totals.mean(), abs=4 * stats.sem(totals))
        assert forecast.cov[0, 0] == pytest.approx(totals.var(), rel=0.04)
        assert forecast.portfolio(jnp.ones(1)).cdf(np.quantile(totals, 0.05)) == pytest.approx(
            0.05, abs=0.004
        )
    density = m.forecast(np.append(SHORT[:4], np.nan)).log_density([[-5.0]])[0]
    later = m.filter(np.append(SHORT[:4], [np.nan, -5.0])).log_likelihoods[-1]
    assert density == pytest.approx(float(later), abs=1e-6)


def test_a_model_is_frozen_and_refuses_a_grid_of_one_point():
    with pytest.raises(dataclasses.FrozenInstanceError):
        model(DAILY).drift = 0
    with pytest.raises(jr.InputError, match="points"):
        model(DAILY, points=1)
