import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxregime as jr
from jaxregime.models.jump_hmm.likelihood import JumpHMMLikelihood
from jaxregime.models.jump_hmm.posterior import JumpHMMPosterior
from tests.examples import clear_model


@pytest.fixture(scope="module")
def posterior(fit):
    return jr.sample_jump_hmm(fit, chains=2, warmup=150, draws=300)


def test_the_density_is_the_likelihood_times_the_stated_priors(returns):
    target = JumpHMMPosterior(JumpHMMLikelihood(jr.JumpHMMProblem(returns, max_jumps=20), 2))
    sample_cov, lower = np.cov(returns.T, ddof=0), np.tril_indices(2)
    std = np.sqrt(np.diag(sample_cov))

    def parameters(coordinates):
        m = target.model(coordinates)
        fields = m.initial[1:], m.transition[:, 1], m.mean, m.jump_rate, m.jump_mean
        return jnp.concatenate(
            [f.ravel() for f in (*fields, m.cov[:, *lower], m.jump_cov[:, *lower])]
        ), m

    located = jax.jit(
        lambda at: (*jax.jacfwd(parameters, has_aux=True)(at), target.log_density(at))
    )
    centre, gaps = jax.jit(JumpHMMPosterior.coordinates)(target, clear_model()), []
    for seed in range(3):
        jacobian, m, ours = located(centre + 0.2 * np.random.default_rng(seed).normal(size=25))
        expected = (
            m.log_prob(returns)
            + np.linalg.slogdet(jacobian)[1]
            + stats.expon.logpdf(m.jump_rate).sum()
        )
        expected += (
            stats.norm.logpdf(m.mean, 0, std).sum()
            + stats.norm.logpdf(m.jump_mean, 0, 2 * std).sum()
        )
        expected += sum(stats.invwishart.logpdf(cov, 4, sample_cov) for cov in m.cov)
        expected += sum(stats.invwishart.logpdf(cov, 4, 3 * sample_cov) for cov in m.jump_cov)
        gaps.append(ours - expected)
    assert np.ptp(gaps) < 1e-7


@pytest.mark.slow
def test_the_posterior_holds_the_truth_with_regimes_in_order(posterior, fit):
    assert posterior.converged
    assert posterior.draws["jump_cov"].shape == (2, 300, 2, 2, 2)
    for name in ("transition", "mean", "cov", "jump_rate", "jump_mean"):
        draws = posterior.draws[name]
        assert (
            np.abs(draws.mean((0, 1)) - getattr(clear_model(), name)) < 3.5 * draws.std((0, 1))
        ).all()
    assert_allclose(posterior.draws["mean"].std((0, 1)), fit.standard_errors.mean, rtol=0.25)
    variance = jax.vmap(jax.vmap(lambda m: (m.regime_moments().std ** 2).sum(1)))(posterior.models)
    assert (variance[..., 0] < variance[..., 1]).all()


@pytest.mark.slow
def test_diagnostics_match_arviz(posterior):
    import arviz

    data = posterior.to_arviz()
    rhat, ess = arviz.rhat(data), arviz.ess(data)
    assert posterior.max_rhat == pytest.approx(
        max(float(rhat[name].max()) for name in posterior.draws), abs=1e-3
    )
    assert posterior.min_ess == pytest.approx(
        min(float(ess[name].min()) for name in posterior.draws), rel=0.05
    )


@pytest.mark.slow
def test_results_by_date_and_forecasts_stay_near_the_likelihood_fit(posterior, fit):
    assert np.abs(posterior.jump_probability - fit.jump_probability).mean() < 0.03
    assert np.corrcoef(posterior.volatility["A"], fit.smoothed[1])[0, 1] > 0.99
    weights = np.array([0.5, 0.5])
    loss = posterior.forecast().value_at_risk(weights)
    models = [
        jax.tree.map(lambda draws, i=i: draws[i % 2, i], posterior.models) for i in range(0, 300, 3)
    ]
    chances = [model.forecast(fit.returns).portfolio(weights).cdf(-loss) for model in models]
    assert np.mean(chances) == pytest.approx(0.01, abs=5 * np.std(chances) / 10)
    rate = posterior.summary().tables["estimates"].loc[("jump rate", "regime 1"), "mean"]
    assert rate == pytest.approx(posterior.draws["jump_rate"][..., 1].mean())


@pytest.mark.slow
def test_chains_that_disagree_or_diverge_are_not_trusted(posterior):
    apart = jax.tree.map(lambda draws: np.stack([draws[0], 2 * draws[1]]), posterior.models)
    bad = dataclasses.replace(posterior, models=apart, divergent=~posterior.divergent)
    assert not bad.converged
    assert all(word in " ".join(bad.cautions) for word in ("disagree", "effective", "600 traj"))


@pytest.mark.slow
def test_a_refit_keeps_the_samplers_settings(posterior, tmp_path, monkeypatch):
    posterior.save(tmp_path / "posterior.npz")
    monkeypatch.setattr(jr.Estimator, "fit", lambda estimator, rows: estimator)
    settings = jr.load(tmp_path / "posterior.npz").refit()
    assert (settings.warmup, settings.draws) == (150, 300)
