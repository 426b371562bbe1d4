import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import jaxregime as jr
from tests.backtesting.examples import MODELS, counting_compilations
from tests.examples import clear_model, forecast, local_jumps
from tests.rivals import known_volatility, sample_of

pytestmark = pytest.mark.filterwarnings("ignore::jaxregime.errors.ModelWarning")

WEIGHTS = [0.7, 0.3]


class OnlyForecasts(eqx.Module):
    """A model that offers no more than every model must."""

    inner: eqx.Module

    def forecast(self, x):
        return self.inner.forecast(x)


def test_the_true_model_passes_and_a_constant_normal_fails(returns):
    checks = jr.check_forecasts(clear_model(), returns, WEIGHTS)
    assert checks.tests["p_value"].min() > 0.01
    assert ((checks.returns < -checks.value_at_risk[0.05]) == (checks.transforms < 0.05)).all()
    assert (checks.expected_shortfall > checks.value_at_risk).all(axis=None)

    twice = {"mean": [returns.mean()] * 2, "cov": [returns.cov()] * 2, "jump_rate": [0, 0]}
    normal = jr.check_forecasts(clear_model(**jax.tree.map(np.array, twice)), returns, WEIGHTS)
    rejected = normal.tests.index[normal.tests["p_value"] < 0.01]
    assert {"Jarque-Bera", "ARCH-LM(5)", "1% VaR violations", "1% ES"} <= set(rejected)
    assert "'Jarque-Bera'" in normal.summary()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mmsg", "dcc", "gjr", "garji", "local jumps"])
def test_each_dates_figures_are_those_of_the_forecast_made_before_it(name, returns):
    model = MODELS[name]() if name in MODELS else clear_model(local_jumps=local_jumps())
    table, weights = returns.iloc[:60, : model.assets], WEIGHTS[: model.assets]
    checks, made = jr.check_forecasts(model, table, weights), forecast([model], table[:-1], 1, True)
    expected = (
        made.probability_below(weights, table.iloc[-1] @ weights),
        made.expected_shortfall(weights, 0.01),
    )
    found = checks.transforms.iloc[-1], checks.expected_shortfall[0.01].iloc[-1]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.slow
def test_any_model_is_checked_without_compiling_for_each_date(returns):
    model = MODELS["gjr"]()
    jr.check_forecasts(OnlyForecasts(model), returns[:500], WEIGHTS)
    with counting_compilations() as compiled:
        sliding = jr.check_forecasts(OnlyForecasts(model), returns[:600], WEIGHTS)
    assert not compiled
    assert "latest 250 periods" in sliding.summary()
    exact = jr.check_forecasts(model, returns[:600], WEIGHTS)
    np.testing.assert_allclose(sliding.transforms, exact.transforms[250:], atol=1e-9)


@pytest.mark.slow
def test_a_particle_filters_checks_agree_with_its_forecast_and_ignore_later_rows():
    model = known_volatility((1.0, 0.7))
    x = sample_of(model, 60)
    x.iloc[-4:-1] = -0.08
    checks, made = jr.check_forecasts(model, x, WEIGHTS), forecast([model], x[:-1], 1, True)
    risks = checks.value_at_risk[0.05]
    assert risks.iloc[-1] > 1.5 * risks.iloc[-4]
    assert risks.iloc[-1] == pytest.approx(made.value_at_risk(WEIGHTS, 0.05), rel=0.1)
    x.iloc[40:] *= -2
    changed = jr.check_forecasts(model, x, WEIGHTS).value_at_risk[0.05]
    pd.testing.assert_series_equal(changed[: x.index[40]], risks[: x.index[40]], check_exact=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The variance .* is not stationary")
def test_a_fit_is_checked_on_the_rows_that_it_was_not_fitted_to(returns):
    fit = jr.fit_gjr(returns[:800])
    checks = jr.check_forecasts(fit, returns[800:])
    assert checks.transforms.index.equals(returns.index[800:])
    assert "flatters" not in checks.summary()
    pd.testing.assert_frame_equal(jr.check_forecasts(fit.update(returns[800:])).tests, checks.tests)
    assert "flatters" in jr.check_forecasts(fit).summary()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"returns": None}, "a model and returns"),
        ({"returns": np.full((10, 2), 0.01)}, "at least 30"),
        ({"weights": [0, 0]}, "all zero"),
        ({"levels": [0.99]}, "levels"),
    ],
)
def test_bad_input_is_refused(change, words, returns):
    with pytest.raises(jr.InputError, match=words):
        jr.check_forecasts(clear_model(), **{"returns": returns} | change)
