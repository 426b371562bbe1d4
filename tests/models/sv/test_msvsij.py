import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxregime as jr
from jaxregime.estimators.msvsij_pilot import rough_pilot
from jaxregime.inference import nuts
from jaxregime.inference.chain import Start
from jaxregime.inference.priors import Parameter, Prior, Priors
from jaxregime.inference.targets import Parameters, PathTarget
from jaxregime.models.msvsij import variance_jumps
from jaxregime.models.msvsij.innovations import Innovations, Switches
from jaxregime.models.msvsij.moments import long_run
from jaxregime.models.msvsij.steering import Returns
from tests.models.sv import oracles

JUMPY = {
    "drift": [0.05, 0.1],
    "reversion": [0.2, 0.3],
    "long_run_variance": [0.8, 1.1],
    "vol_of_variance": [0.25, 0.35],
    "correlation": [
        [1, 0.5, -0.5, -0.2],
        [0.5, 1, -0.3, -0.4],
        [-0.5, -0.3, 1, 0.6],
        [-0.2, -0.4, 0.6, 1],
    ],
    "systemic_rate": 0.2,
    "systemic_mean": [-2.0, -1.0],
    "systemic_std": [2.0, 1.5],
    "systemic_correlation": [[1, 0.6], [0.6, 1]],
    "idiosyncratic_rate": [0.1, 0.2],
    "idiosyncratic_mean": [1.0, -1.0],
    "idiosyncratic_std": [1.5, 2.0],
    "variance_jump_rate": [0.2, 0.1],
    "variance_jump_mean": [1.0, 1.5],
}
SHORT = np.array([[0.3, -0.4], [-3.5, -2.0], [np.nan, 2.5], [1.2, 0.1]])


@pytest.fixture(scope="module")
def m():
    return jax.device_get(jr.MSVSIJ(**JUMPY, particles=100_000))


@pytest.fixture(scope="module")
def weighted(m):
    return list(oracles.msvsij_paths(m, SHORT, 1_500_000, 0))


@pytest.mark.parametrize("first", [[-3.0, -1.0], [np.nan, 0.4]])
def test_the_path_density_matches_enumeration_and_quadrature(m, first):
    x, v = np.array([first, [0.5, -4.0]]), np.array([[0.7, 1.2], [1.6, 1.4]])
    nodes, weights = np.polynomial.legendre.leggauss(80)
    sizes = 2.5 * (nodes + 1)

    def returns_summed_out(row, variance, moves):
        std, total = np.sqrt(np.tile(variance, 2)) * np.append([1, 1], m.vol_of_variance), 0
        points = np.column_stack([np.tile(row - m.drift, (len(moves), 1)), moves])
        seen, rates = ~np.isnan(points[0]), np.append(m.systemic_rate, m.idiosyncratic_rate)
        for on in map(np.array, itertools.product([0, 1], repeat=3)):
            cov = m.correlation * np.outer(std, std)
            cov[:2, :2] += on[0] * m.systemic_correlation * np.outer(m.systemic_std, m.systemic_std)
            cov[:2, :2] += np.diag(on[1:] * m.idiosyncratic_std**2)
            mean = np.append(on[0] * m.systemic_mean + on[1:] * m.idiosyncratic_mean, [0, 0])
            law = stats.multivariate_normal(mean[seen], cov[np.ix_(seen, seen)])
            total += np.where(on, rates, 1 - rates).prod() * law.pdf(points[:, seen])
        return total

    chances = [
        np.append(1 - rate, rate * 2.5 * weights * stats.expon.pdf(sizes, scale=mean))
        for rate, mean in zip(m.variance_jump_rate, m.variance_jump_mean, strict=True)
    ]
    jumps = np.array(list(itertools.product(np.append(0, sizes), repeat=2)))
    move = v[1] - v[0] - m.reversion * (m.long_run_variance - v[0])
    step = np.outer(*chances).ravel() @ returns_summed_out(x[0], v[0], move - jumps)
    rest = np.log(returns_summed_out(x[1], v[1], np.full((1, 2), np.nan)))
    rest += oracles.msvsij_first_law(m).logpdf(v[0]).sum()
    assert m.path_log_prob(x, v) == pytest.approx(np.log(step) + rest, abs=1e-5)
    known = np.log(returns_summed_out(x[0], v[0], move[None] - [0.8, 0]))
    assert m.path_log_prob(x, v, [[0.8, 0], [0, 0]]) == pytest.approx(known + rest, abs=1e-9)


@pytest.mark.slow
def test_the_particle_filter_matches_weighted_paths(m, weighted):
    found = m.filter(SHORT)
    assert_allclose(
        found.log_likelihoods.cumsum(), [np.log(w.mean()) for w, _ in weighted], atol=0.03
    )
    ours = found.jumps._asdict() | {"volatility": found.volatility}
    for name in ours.keys() & weighted[0][1].keys():
        assert_allclose(
            ours[name], [np.average(d[name], 0, w) for w, d in weighted], atol=0.025, err_msg=name
        )


@pytest.mark.slow
def test_independent_assets_filter_like_svcj_on_its_grid_under_vmap():
    shared = {
        "reversion": 0.05,
        "long_run_variance": 0.6,
        "vol_of_variance": 0.12,
        "variance_jump_mean": 1.0,
    }
    one = jr.SVCJ(drift=0.05, leverage=-0.5, jump_rate=0.02, **shared)
    pair = jr.MSVSIJ(
        drift=[0.05] * 2,
        correlation=np.kron([[1, -0.5], [-0.5, 1]], np.eye(2)),
        variance_jump_rate=0.02,
        **shared,
    )
    x = np.asarray(pair.simulate(jax.random.key(0), 150).returns)
    estimates = jax.vmap(lambda key: pair.log_prob(x, key=key))(
        jax.random.split(jax.random.key(1), 8)
    )
    assert stats.sem(estimates) < 0.2
    exact = one.log_prob(x[:, 0]) + one.log_prob(x[:, 1])
    assert estimates.mean() == pytest.approx(exact, abs=4 * stats.sem(estimates))


@pytest.mark.slow
def test_forecasts_and_long_run_moments_match_simulation(m):
    x = np.asarray(m.simulate(jax.random.key(0), 600_000).returns)
    assert_allclose(sum(long_run(m)), np.cov(x.T), rtol=0.05)
    smaller = jr.MSVSIJ(**JUMPY)
    for horizon in (1, 3):
        forecast, totals = (
            smaller.forecast(np.full((20, 2), np.nan), horizon),
            x.reshape(-1, horizon, 2).sum(1),
        )
        assert_allclose(forecast.mean, totals.mean(0), atol=0.03)
        assert_allclose(forecast.cov, np.cov(totals.T), rtol=0.06)
        below = forecast.portfolio(jnp.ones(2)).cdf(np.quantile(totals.sum(1), 0.05))
        assert below == pytest.approx(0.05, abs=0.005)


def test_steering_changes_coordinates_and_not_the_model(m):
    """The path follows the model's recursion, and the map to its shocks has the stated Jacobian."""
    latent = Innovations.of(jnp.asarray(SHORT.T), rough_pilot(SHORT), Switches())
    rng = np.random.default_rng(0)
    first, steps, jumps = rng.normal(size=(2, 1)), 3 * rng.normal(size=(2, 4)), np.eye(2, 4, 1)
    path = jax.jit(lambda steps: latent._path(m, {"first": first, "steps": steps}, jumps))
    variances, shocks = path(steps)
    v, kept = variances[:, :-1].T, 1 - m.reversion
    levels = kept * v + m.reversion * m.long_run_variance + jumps[:, :-1].T
    levels += m.vol_of_variance * np.sqrt(v) * shocks[:, :-1].T
    assert_allclose(variances[:, 1:].T, oracles.soften(levels, m.variance_floor))
    back = jax.jit(lambda *path: latent._steering(m, jumps).coordinates(*path))
    assert_allclose(back(variances, shocks), steps)
    jacobian = jax.jit(jax.jacfwd(lambda steps: path(steps)[1]))(steps).reshape(8, 8)
    step = 1e-6 * rng.normal(size=steps.shape)
    change = (path(steps + step)[1] - path(steps - step)[1]) / 2
    assert_allclose(jacobian @ step.ravel(), change.ravel(), rtol=1e-5)
    left = np.linalg.inv(np.linalg.inv(m.correlation)[2:, 2:])
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(2 * np.linalg.slogdet(left)[1])


@pytest.mark.slow
def test_the_sampler_matches_weighted_paths(m, weighted):
    from numpyro import distributions as dist

    def build(values, unit):
        return jr.MSVSIJ(**JUMPY | values)

    prior = Prior(dist.Beta(2.0, 8.0), Parameter(()))
    latent = Innovations.of(jnp.asarray(SHORT.T), rough_pilot(SHORT), Switches())
    target = PathTarget(Parameters(Priors({"systemic_rate": prior}), build, {}), latent)
    (drawn,) = nuts.sample(
        jax.random.key(0), [Start(target, jnp.zeros(1), jnp.eye(1))], nuts.Schedule(2, 200, 3000)
    )

    # The paths were drawn at a rate of 0.2. Weigh them as if it had come from the prior.
    count = sum(draws["systemic_probability"].astype(int) for _, draws in weighted)
    weights = weighted[-1][0] * stats.betabinom.pmf(np.arange(5), 4, 2, 8)[count]
    weights /= stats.binom.pmf(np.arange(5), 4, 0.2)[count]
    rate = np.average((2 + count) / 14, weights=weights)
    assert jax.nn.sigmoid(drawn.coordinates).mean() == pytest.approx(rate, abs=0.008)
    for name in weighted[0][1]:
        expected = [np.average(draws[name], 0, weights) for _, draws in weighted]
        assert_allclose(drawn.averaged[name], expected, atol=0.04, err_msg=name)
    assert len(drawn.thinned) == nuts.THINNED_PATHS


@pytest.mark.parametrize("most", [None, 2])
def test_the_sum_over_patterns_and_the_expected_jumps_match_enumeration(most):
    rng, n = np.random.default_rng(0), 4
    halves = 0.5 + 0.5 * np.eye(n)
    sizes = {name: rng.normal(size=n) for name in ("systemic_mean", "idiosyncratic_mean")}
    sizes |= {name: 1 + rng.random(n) for name in ("systemic_std", "idiosyncratic_std")}
    rates = np.append(0.2, rng.uniform(0.1, 0.4, n))
    m = jr.MSVSIJ(
        drift=np.zeros(n),
        reversion=0.1,
        long_run_variance=1.0,
        vol_of_variance=0.1,
        correlation=np.kron(np.eye(2), halves),
        systemic_rate=rates[0],
        idiosyncratic_rate=rates[1:],
        max_coincident_jumps=most,
        **sizes,
    )
    x, std = 3 * rng.normal(size=(n, 2)), 0.5 + rng.random((n, 2))
    x[1, 1] = np.nan
    log_density, found = jax.jit(lambda m: m._jumps.judge(m._noise(x, std)))(m)
    for t, seen in enumerate(~np.isnan(x.T)):
        terms, means = [], []
        for on in map(np.array, itertools.product([0, 1], repeat=n + 1)):
            if on[1:].sum() <= (most or n):
                mean = on[0] * sizes["systemic_mean"] + on[1:] * sizes["idiosyncratic_mean"]
                spread = (
                    on[0] * sizes["systemic_std"] ** 2 + on[1:] * sizes["idiosyncratic_std"] ** 2
                )
                cov = (halves * np.outer(std[:, t], std[:, t]) + np.diag(spread))[seen][:, seen]
                density = stats.multivariate_normal(mean[seen], cov).pdf(x[seen, t])
                terms.append(np.where(on, rates, 1 - rates).prod() * density)
                mean[seen] += spread[seen] * np.linalg.solve(cov, x[seen, t] - mean[seen])
                means.append(np.append(on, mean))
        assert log_density[t] == pytest.approx(np.log(sum(terms)))
        ours = (
            found.systemic_probability[None],
            found.idiosyncratic_probability,
            found.expected_size,
        )
        assert_allclose(np.vstack(ours)[:, t], np.average(means, 0, terms), atol=1e-12)


@pytest.mark.slow
def test_moving_the_variance_jumps_leaves_their_law_alone():
    """Paths drawn from the model are draws from their own posteriors, and must stay so."""
    m, periods = jr.MSVSIJ(**JUMPY | {"variance_jump_rate": 0.03}), 150

    def before_and_after(key):
        drawn, variance = m.simulate(key, periods + 1), m._variance
        cleaned = (drawn.returns - drawn.systemic_jumps - drawn.idiosyncratic_jumps - m.drift).T
        returns = Returns(cleaned[:, :-1], jnp.ones((2, periods), bool))
        levels = variance.level_of(drawn.variances.T)[0]
        first = variance_jumps.Path(levels, drawn.variance_jumps.T[:, :-1])

        def move(path, key):
            guess = jnp.ones((2, periods)).at[:, 70:].set(2)
            return variance_jumps.move(key, variance, m.correlation, returns, guess, path), None

        last = jax.lax.scan(move, first, jax.random.split(jax.random.fold_in(key, 99), 4))[0]
        return [
            jnp.array([(p.jumps > 0).sum(), p.jumps.sum(), (p.jumps**2).sum(), p.levels.sum()])
            for p in (first, last)
        ]

    keys = jax.random.split(jax.random.key(0), 1500)
    before, after = map(np.asarray, jax.jit(lambda keys: jax.lax.map(before_and_after, keys))(keys))
    assert (before[:, 0] != after[:, 0]).mean() > 0.5
    assert (np.abs((after - before).mean(0)) < 3.5 * stats.sem(after - before)).all()
