from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxregime as jr
from benchmarks.zoo import MODELS
from jaxregime.inference.lanes import stack
from jaxregime.numerics.backend import as_accelerator
from tests.examples import clear_model, local_jumps, random_model

SAVED = Path(__file__).parents[1] / "released" / "format1"
STEPS = 6


def whole(returns):
    return returns


def run(source, paths, **more):
    """The tests share this shape, and so its compilation."""
    return jr.simulate(source, STEPS, paths, statistic=whole, **more)


def assert_same_law(ours, theirs):
    """Of the first return, the last, and their sum over time, in two mixes of the assets."""
    for weights in np.ones(ours.shape[2]), np.cos(3 * np.arange(ours.shape[2])):
        for view in (lambda x: x[:, 0]), (lambda x: x[:, -1]), (lambda x: x.sum(1)):
            assert stats.ks_2samp(view(ours) @ weights, view(theirs) @ weights).pvalue > 1e-4


def own_paths(model, count):
    keys = jax.random.split(jax.random.key(1), count)
    return np.asarray(jax.vmap(lambda key: model.simulate(key, STEPS).returns)(keys))


def test_the_reductions_are_those_of_the_paths():
    weights, cash = np.array([6.0, -1.0]), 0.001
    found = run(clear_model(), 1001, weights=weights, risk_free=cash)
    x = found.statistic
    growth = np.exp(cash) * (1 - weights.sum()) + np.exp(x) @ weights
    wealth = np.c_[np.ones(len(x)), np.maximum(growth, 0).cumprod(1)]
    assert 0 < (found.wealth == 0).sum() < 100
    assert_allclose(found.wealth, wealth[:, -1], atol=1e-12)
    assert_allclose(
        found.drawdown, (1 - wealth / np.maximum.accumulate(wealth, 1)).max(1), atol=1e-12
    )
    assert_allclose(found.total_returns, x.sum(1), atol=1e-14)
    assert_allclose(found.mean, x.cumsum(1).mean(0), atol=1e-14)
    assert_allclose(found.std, x.cumsum(1).std(0, ddof=1), rtol=1e-12)
    assert_allclose(found.quantiles(0.1).iloc[:2, 0], np.quantile(x.sum(1), 0.1, axis=0))
    losses = np.sort(1 - wealth[:, -1])
    assert found.value_at_risk(0.2) == pytest.approx(losses[800])
    assert found.expected_shortfall(0.2) == pytest.approx(losses[-200:].mean())
    assert_allclose(found.paths(130), x[:130], atol=1e-15)


def test_no_result_depends_on_the_chunks_or_on_the_number_of_paths():
    first, tight = run(clear_model(), 3000), run(clear_model(), 3000, memory=4e5)
    with as_accelerator(True):
        vmapped = run(clear_model(), 3000)
    for name in ("statistic", "wealth", "drawdown", "mean", "std"):
        for other in tight, vmapped:
            assert_allclose(getattr(other, name), getattr(first, name), rtol=1e-12, atol=1e-15)
    assert_array_equal(run(clear_model(), 131).statistic, first.statistic[:131])
    assert len(np.unique(first.statistic[:, 0].sum(1))) == 3000
    assert not np.isin(
        run(clear_model(), 131, seed=1).statistic.sum(2), first.statistic.sum(2)
    ).any()


def assert_exact_moments(model):
    """Of the last period, by which the chain has moved several times."""
    model = eqx.tree_at(lambda m: m.initial, model, model.stationary)
    exact, x = jax.jit(jr.JumpHMM.moments)(model), run(model, 40_000).statistic[:, -1]
    gaps = x - np.asarray(exact.mean)
    z = gaps / np.sqrt(np.diag(exact.cov))
    checks = (gaps, 0), (gaps[:, :, None] * gaps[:, None], exact.cov), (z**3, exact.skewness)
    for values, expected in checks:
        assert (abs(values.mean(0) - expected) < 5 * values.std(0) / len(x) ** 0.5).all()


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([0, 1, 40]))
def test_a_period_has_the_jump_hmms_exact_moments_at_any_jump_rate(seed, busier):
    model = random_model(seed)
    assert_exact_moments(eqx.tree_at(lambda m: m.jump_rate, model, busier * model.jump_rate))


def test_a_period_has_the_exact_moments_with_local_jumps():
    assert_exact_moments(clear_model(local_jumps=local_jumps()))


def test_a_fit_is_continued_from_the_end_of_its_returns():
    fit = jr.load(SAVED / "jump_hmm.npz")
    calm, crash = (fit.returns.iloc[-3:].to_numpy() * 0 + size for size in (1e-3, [-0.06, 0.05]))
    spreads = []
    for rows in calm, crash:
        seen = jr.Fit(fit.specification, fit.estimate, fit.returns.copy())
        seen.returns.iloc[-3:] = rows
        found, exact = run(seen, 100_000), seen.forecast(STEPS)
        assert_allclose(found.total_returns.cov(), exact.cov, rtol=0.03)
        assert list(found.mean.columns) == list(fit.returns.columns)
        spreads.append(found.std.iloc[0, 0])
    assert spreads[1] > 1.5 * spreads[0]


def test_parameter_sets_share_their_random_numbers():
    models = [clear_model(), clear_model(mean=np.asarray(clear_model().mean) + 0.01)]
    (low, high), alone = run(stack(models), 300), run(models, 300)
    assert_allclose(high.statistic, low.statistic + 0.01, atol=1e-15)
    assert_allclose(high.wealth, alone[1].wealth, rtol=1e-12)
    assert_allclose(high.mean, alone[1].mean, rtol=1e-12)


def test_paths_take_a_posteriors_draws_in_rotation():
    saved = jr.load(SAVED / "jump_hmm.npz")
    tiny = {"cov": 1e-12 * np.asarray(clear_model().cov), "jump_rate": [0, 0]}
    draws = stack([clear_model(mean=np.full((2, 2), m), **tiny) for m in (0.01, 0.02, 0.03)], np)
    returns = saved.returns.iloc[:40] * 0 + 0.02
    posterior = jr.Posterior(
        saved.specification, stack([draws], np), np.zeros((1, 3), bool), returns
    )
    found = run(posterior, 400)
    assert_allclose(found.statistic[:, 0, 0], np.resize([0.01, 0.02, 0.03], 400), atol=1e-6)
    assert len(np.unique(found.statistic[:, 0].sum(1))) == 400
    assert_allclose(found.mean.iloc[-1], found.total_returns.mean())


@pytest.mark.slow
def test_following_a_policy_earns_what_the_bellman_recursion_says():
    fit = jr.load(SAVED / "jump_hmm.npz")
    # So many paths would see the error of the usual grid of beliefs.
    policy = jr.allocate(fit, 4, STEPS, risk_free=2e-4, max_leverage=2, divisions=200)
    found = jr.simulate(policy, paths=400_000)
    utilities = found.wealth.to_numpy() ** -3
    error = utilities.std() / utilities.mean() / len(utilities) ** 0.5 / 3 / STEPS
    earned, promised = -np.log(utilities.mean()) / 3 / STEPS, policy.decide().certainty_equivalent
    assert earned == pytest.approx(promised, abs=4 * error)

    through_fit = jr.simulate(fit, paths=100, policy=policy)
    assert_allclose(through_fit.wealth, found.wealth[:100], rtol=1e-9)
    for path, wealth in zip(found.paths(5), found.wealth, strict=False):
        belief, exact = policy.belief, 1.0
        for step, (row, evidence) in enumerate(
            zip(path, fit.model.log_emissions(path), strict=True)
        ):
            weights = policy.weights(belief, STEPS - step)
            exact *= np.exp(2e-4) * (1 - weights.sum()) + np.exp(row) @ weights
            belief = (belief @ fit.model.transition) * np.exp(np.asarray(evidence))
            belief /= belief.sum()
        assert wealth == pytest.approx(exact, abs=2e-4)
    with pytest.raises(jr.InputError, match="ends after 6 periods"):
        jr.simulate(policy, 7)
    with pytest.raises(jr.InputError, match="same assets"):
        jr.simulate(MODELS["GARJI"](1), policy=policy)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in MODELS if name != "JumpHMM"])
@pytest.mark.filterwarnings("ignore::jaxregime.errors.ModelWarning")
def test_every_model_is_continued_as_its_own_forecast_says(name):
    model, saved = MODELS[name](2), jr.load(SAVED / "jump_hmm.npz")
    returns = saved.returns.iloc[:40, : model.assets].copy()
    returns.iloc[-3:] = -0.09
    optimum = type(saved.optima[0])(jax.device_get(model), 0.0, 0.0, 1, True)
    fit = jr.Fit(saved.specification, type(saved.estimate)((optimum,), 1, 40, 1, 0), returns)
    found, exact = run(fit, 40_000), fit.forecast(STEPS)
    errors = np.sqrt(np.diag(exact.cov) / 40_000)
    assert (abs(found.mean.iloc[-1] - exact.mean) < 5 * errors).all()
    assert_allclose(
        found.total_returns.cov(), exact.cov, rtol=0.05, atol=0.03 * exact.cov.iloc[0, 0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["GJR", "SVCJ"])
@pytest.mark.filterwarnings("ignore::jaxregime.errors.ModelWarning")
def test_a_bare_model_starts_as_its_own_simulator_does(name):
    model = MODELS[name](2)
    assert_same_law(run(model, 20_000).statistic, own_paths(model, 20_000))


def test_percent_returns_have_quantiles_but_no_wealth():
    found = run(random_model(0), 100)
    assert len(found.quantiles()) == 2
    assert "percent" in found.summary()
    for action in (lambda: found.wealth), (lambda: run(random_model(0), 100, weights=[1, 0])):
        with pytest.raises(jr.InputError, match="percent"):
            action()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda m: jr.simulate("fit.npz"), "takes a fit"),
        (lambda m: jr.simulate(m, 0), "`steps`"),
        (lambda m: jr.simulate(m, paths=10**9), "fewer paths"),
        (lambda m: jr.simulate(m, posterior_draws=5), "only to a posterior"),
        (lambda m: jr.simulate(m, weights=[1]), "2 finite numbers"),
        (lambda m: jr.simulate(m, statistic=lambda x: np.asarray(x).sum()), "JAX function"),
        (lambda m: jr.simulate(stack([stack([m])])), "one leading axis"),
        (lambda m: jr.simulate(clear_model(cov=-m.cov)), "positive definite"),
        (
            lambda m: jr.simulate(jr.GJR(mean=0, intercept=-1, initial_variance=1), 2, 9),
            "not finite",
        ),
        (lambda m: jax.jit(jr.simulate)(m), "Inside jit"),
        (lambda m: run(m, 100).value_at_risk(0.01), "at least 1,000 paths"),
        (lambda m: run(m, 100).expected_shortfall(0.99), "use 0.01"),
    ],
)
def test_bad_input_is_refused_with_its_cause(action, message):
    with pytest.raises(jr.InputError, match=message):
        action(clear_model())


@pytest.mark.parametrize("name", MODELS)
def test_no_model_forecasts_zero_periods_ahead(name):
    model = MODELS[name](2)
    with pytest.raises(jr.InputError, match="at least 1"):
        model.forecast(np.zeros((5, model.assets)), 0)
