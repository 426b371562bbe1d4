"""Student's t and skewed t shocks, against arch, SciPy and simulation."""

import jax
import numpy as np
import pytest
from arch import arch_model
from arch.univariate import SkewStudent
from numpy.testing import assert_allclose, assert_array_less
from scipy import stats

import jaxregime as jr
from jaxregime.inference import em
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.numerics import laws
from tests.examples import clear_model
from tests.models.garch_loops import assert_mean_is, dcc_covariances, two_margins

KEY = jax.random.key(0)
VARIANCE = {"mean": 0.05, "intercept": 0.05, "reaction": 0.04, "leverage": 0.1, "memory": 0.85}


def student(mean, cov, dof):
    return stats.multivariate_t(mean, cov * (dof - 2) / dof, dof)


@pytest.mark.slow
@pytest.mark.parametrize(("shocks", "theirs"), [("t", "t"), ("skewed-t", "skewt")])
def test_gjr_matches_arch_in_likelihood_estimates_and_standard_errors(shocks, theirs):
    truth = jr.GJR(**VARIANCE, initial_variance=1, dof=6, skew=-0.3)
    x = np.array(truth.simulate(KEY, 1500).returns)
    fit = jr.fit_gjr(x, shocks=shocks)
    options = {"backcast": fit.model.initial_variance[0], "cov_type": "classic", "tol": 1e-12}
    peer = arch_model(x, o=1, dist=theirs).fit(disp="off", **options)

    def row(m):
        return np.hstack(
            [
                x.ravel()
                for x in jax.tree.leaves([getattr(m, name) for name in (*VARIANCE, "dof", "skew")])
            ]
        )

    assert fit.log_likelihood == pytest.approx(peer.loglikelihood, abs=1e-6)
    assert fit.n_params == len(peer.params)
    assert_allclose(row(fit.model), peer.params, rtol=1e-3, atol=1e-4)
    assert_allclose(row(fit.standard_errors), peer.std_err, rtol=0.02)
    if shocks == "skewed-t":
        assert_array_less(np.abs(row(fit.model) - row(truth)), 3 * peer.std_err)


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_the_risk_of_a_long_or_short_position_under_skewed_shocks_is_that_of_arch(side):
    model, shape = jr.GJR(**VARIANCE, initial_variance=1, dof=6, skew=-0.3), [6, -0.3 * side]

    @jax.jit
    def figures(model, weights):
        law = model.predict(model.initial_state())
        return laws.tail(law.portfolio(weights), 0.025), law.cov[0, 0], model.persistence[0]

    risk, variance, persistence = figures(model, np.array([side]))
    cut = SkewStudent().ppf(0.025, shape)
    standard = np.array([cut, SkewStudent().partial_moment(1, cut, shape) / 0.025])
    assert_allclose(risk, side * 0.05 + np.sqrt(variance) * standard, rtol=1e-7)
    assert persistence == pytest.approx(0.89 + 0.1 * SkewStudent().partial_moment(2, 0, [6, -0.3]))


@pytest.mark.slow
def test_a_sum_of_independent_skewed_shocks_has_the_tail_of_archs_draws():
    shapes, weights, ones = [[5, -0.4], [8, 0.2]], np.array([0.5, -0.7]), np.ones(2)
    dof, skew = np.transpose(shapes)
    model = jr.GJR(mean=0 * ones, intercept=ones, initial_variance=ones, dof=dof, skew=skew)
    drawn = weights @ [SkewStudent(seed=i).simulate(x)(10**6) for i, x in enumerate(shapes)]
    law = jax.jit(lambda m: m.predict(m.initial_state()).portfolio(weights))(model)
    assert laws.quantile(law, 0.025) == pytest.approx(np.quantile(drawn, 0.025), rel=0.03)


def test_dcc_matches_scipys_t_law_on_the_covariances_of_a_numpy_loop():
    x, dynamics = (
        np.random.default_rng(0).normal(0, 1.5, (30, 2)),
        {"reaction": 0.05, "memory": 0.8},
    )
    model = jr.DCC(margins=two_margins(), target=[[1.1, 0.5], [0.5, 0.9]], **dynamics, dof=5)
    each = zip(x, *dcc_covariances(model, x), strict=True)
    expected = [student(mean, cov, 5).logpdf(row) for row, mean, cov in each]
    assert_allclose(model.filter(x).log_likelihoods, expected)


def test_the_jump_hmms_density_matches_a_sum_of_scipys_t_laws_even_far_out():
    model = jax.device_get(clear_model(dof=5.0))
    x = np.array([[0.01, -0.02], [-0.1, np.nan], [np.nan, np.nan], [-3.0, 2.0]])

    def term(row, k, count):
        seen = ~np.isnan(row)
        mean, cov = model.mean + count * model.jump_mean, model.cov + count * model.jump_cov
        density = (
            student(mean[k, seen], cov[k][seen][:, seen], 5).pdf(row[seen]) if seen.any() else 1
        )
        return stats.poisson.pmf(count, model.jump_rate[k]) * density

    expected = [[sum(term(row, k, count) for count in range(30)) for k in (0, 1)] for row in x]
    assert_allclose(model.log_emissions(x), np.log(expected), atol=1e-9)


@pytest.mark.slow
def test_the_jump_hmms_moments_and_tail_match_both_its_samplers():
    model = clear_model(dof=12.0, initial=[0.0, 1.0], transition=np.eye(2))
    exact, law = model.regime_moments(), model.predict(model.initial)
    below = float(jax.jit(lambda: law.portfolio(np.eye(2)[0]).cdf(-0.02))())
    for x in jax.jit(lambda: (model.simulate(KEY, 200_000).returns, law.sample(KEY, 200_000)))():
        z = (np.asarray(x) - np.asarray(exact.mean[1])) / np.asarray(exact.std[1])
        assert_mean_is(z**2, 1)
        assert_mean_is(z**3, np.asarray(exact.skewness[1]))
        assert_mean_is(z**4, 3 + np.asarray(exact.excess_kurtosis[1]))
        assert_mean_is(np.asarray(x)[:, 0] < -0.02, below)


@pytest.mark.slow
def test_em_with_gaps_and_a_constraint_climbs_to_a_stationary_point_near_the_true_tails():
    truth = clear_model(dof=5.0)
    x = np.array(truth.simulate(KEY, 2000).returns)
    x[:200, 0] = x[::7, 1] = np.nan
    problem = jr.JumpHMMProblem(x, shocks="t", equal_means="regimes")
    state = jax.jit(em.init)(problem, clear_model(dof=20.0))
    path = [
        (state := em.advance(problem, state, 1e-9, 3 * n)).solution.objective for n in range(1, 200)
    ]
    model, likelihood = state.solution.model, JumpHMMLikelihood(problem, 2)
    assert state.solution.converged
    assert np.diff(path).min() > -1e-8
    at = jax.jit(JumpHMMLikelihood.coordinates)(likelihood, model)
    assert np.abs(jax.jit(jax.grad(JumpHMMLikelihood.objective, 1))(likelihood, at)).max() < 1e-2
    assert model.dof == pytest.approx(5, abs=1.5)


def test_what_needs_thin_tails_or_one_law_refuses_others():
    with pytest.raises(jr.InputError, match='shocks="normal"'):
        jr.allocate(clear_model(dof=5.0))
    with pytest.raises(jr.InputError, match="needs `dof`"):
        jr.GJR(**VARIANCE, initial_variance=1, skew=0.1)
    with pytest.raises(jr.InputError, match="give `dof` to DCC"):
        jr.DCC(margins=jr.GJR(**VARIANCE, initial_variance=1, dof=5), target=[[1.0]])
    with pytest.raises(jr.InputError, match="`shocks` must be"):
        jr.estimators.DCC(shocks="skewed-t")
