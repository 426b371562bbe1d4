import jax
import numpy as np
import pytest

from tests.models.garch_loops import assert_mean_is, example_garji, garji_rows

X = np.random.default_rng(0).standard_t(3, 30)
RICH = {"feedback": [-0.5, 0.4, 0.2], "autoregression": [0.1]}


def test_likelihood_variances_rates_and_jumps_match_a_numpy_loop():
    model = example_garji(**RICH)
    filtered, jumps = model.filter(X), model.smoothed_jumps(X)
    found = np.exp(filtered.log_likelihoods), filtered.variances, filtered.jump_rates, *jumps[:2]
    np.testing.assert_allclose(found, garji_rows(model, X), rtol=1e-9)


def test_gradients_in_float32_match_differences_of_the_numpy_loop():
    model = example_garji(**RICH)
    narrow = jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), model)
    slopes = jax.jit(jax.grad(lambda m: m.log_prob(X)))(narrow)
    for name in vars(model).keys() - {"max_jumps"}:
        value = np.array(getattr(model, name))
        up, down = (
            garji_rows(example_garji(**RICH | {name: value * s}), X)[0] for s in (1.0001, 0.9999)
        )
        assert getattr(slopes, name).dtype == np.float32
        expected = np.log(up / down).sum() / 2e-4
        assert np.vdot(getattr(slopes, name), value) == pytest.approx(expected, rel=2e-3, abs=1e-4)


def test_filtered_jumps_are_unbiased_for_the_simulated_ones():
    model = example_garji(**RICH)
    drawn = jax.device_get(model.simulate(jax.random.key(0), 30_000))
    np.testing.assert_allclose(drawn.jump_rates[:30], garji_rows(model, drawn.returns[:30])[2])
    jumps = jax.device_get(model.filtered_jumps(drawn.returns))
    assert_mean_is(drawn.jump_counts - drawn.jump_rates, 0)
    assert_mean_is((drawn.jump_counts > 0) - jumps.probability, 0)
    x = drawn.returns[:, 0] - 0.05
    noise = x[1:] - 0.1 * x[:-1] - jumps.expected_size[1:, 0]
    assert_mean_is(noise, 0)
    # What is left is the expected noise, whose covariance with the shock is the noise's variance.
    assert_mean_is(noise * (x[1:] - 0.1 * x[:-1]) / drawn.variances[1:], 1)


def test_after_a_crash_the_forecast_mean_follows_the_decaying_jump_rate():
    model = example_garji(**RICH)
    history, steps = np.append(X, -9.0), 3
    forecast = model.forecast(history, steps)
    rate = garji_rows(model, np.append(history, 0))[2, -1]
    deviation, expected = history[-1] - 0.05, 0
    for _ in range(steps):
        deviation, rate = 0.1 * deviation - 0.8 * rate, 0.15 + 0.85 * (rate - 0.15)
        expected += 0.05 + deviation
    assert float(forecast.mean[0]) == pytest.approx(expected)
