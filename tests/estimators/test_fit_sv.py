"""The labelled layer of SVCJ and MSVSIJ. Quick tests read small saved posteriors."""

import dataclasses
import json
import warnings
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from scipy import stats
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app
from jaxregime.estimators import standard_units

# Written by earlier releases, from simulated returns. They must never be written again.
RELEASED = Path(__file__).parents[1] / "released" / "format1"
CRASH = 70


@pytest.fixture(scope="module")
def svcj():
    return jr.load(RELEASED / "svcj.npz")


@pytest.fixture(scope="module")
def msvsij():
    return jr.load(RELEASED / "msvsij.npz")


def later(posterior, values):
    dates = pd.date_range(posterior.returns.index[-1], periods=len(values) + 1, freq="W-FRI")[1:]
    return pd.DataFrame(values, dates, posterior.returns.columns)


@pytest.mark.parametrize("kind", ["svcj", "svcj_by_asset", "msvsij"])
def test_posteriors_saved_in_format_1_open_whole(kind):
    posterior = jr.load(RELEASED / f"{kind}.npz")
    expected = json.loads((RELEASED / "expected_sv.json").read_text())[kind]
    assert posterior.specification.name == expected["name"]
    assert posterior.draws["drift"].mean() == pytest.approx(expected["mean_drift"])
    assert posterior.volatility.to_numpy().mean() == pytest.approx(
        expected["mean_volatility"], rel=1e-4
    )
    lower, upper = posterior.volatility_band(0.9)
    assert ((lower < posterior.volatility) & (posterior.volatility < upper)).all(axis=None)
    assert posterior.jump_probability.to_numpy()[CRASH].max() > 0.99
    assert "jump" in posterior.summary()


def test_the_band_holds_its_share_of_the_smoothed_variance(svcj):
    lower, upper = (end.to_numpy() for end in svcj.volatility_band(0.8))
    each = [model.smooth(svcj.returns.to_numpy()) for model in svcj._models()]
    inside = [(s.probs * ((s.grid >= lower**2) & (s.grid <= upper**2))).sum(1) for s in each]
    assert np.mean(inside) == pytest.approx(0.8, abs=0.04)


def test_update_scores_new_rows_by_the_forecast_and_leaves_the_past_alone(svcj):
    new = later(svcj, [[-0.08]])
    updated = svcj.update(new)
    assert updated.log_likelihoods.iloc[-1] == pytest.approx(
        svcj.forecast().log_density(-0.08), abs=1e-5
    )
    assert_allclose(updated.filtered_volatility[:-1], svcj.filtered_volatility)
    assert updated.filtered_jump_probability.iloc[-1] > 0.9
    assert updated.sample.equals(svcj.returns)
    assert np.isnan(updated.jump_probability.iloc[-1])
    table = jr.compare(
        {"a": svcj, "b": dataclasses.replace(svcj, models=wider(svcj.models))}, holdout=new
    )
    assert list(table.index) == ["b", "a"]
    assert table.loc["a", "held_out_log_score"] == pytest.approx(updated.log_likelihoods.iloc[-1])


def test_new_runs_of_zeros_are_gaps_and_no_model_is_scored_on_them(svcj):
    new = later(svcj, [[0.01], [0], [0], [0]])
    with pytest.warns(jr.DataWarning, match="exact zeros"):
        assert svcj.update(new).returns.iloc[-3:].isna().all(axis=None)
    gjr = jr.fit_gjr(svcj.returns.fillna(0), orders=(0, 0, 0))
    with pytest.warns(jr.DataWarning, match="exact zeros"):
        table = jr.compare({"svcj": svcj, "gjr": gjr}, holdout=new)
    assert table.loc["gjr", "held_out_log_score"] == pytest.approx(
        gjr.update(new).log_likelihoods.iloc[-4]
    )


def test_a_spell_under_the_variance_floor_is_a_warning():
    peg = pd.DataFrame(NOISE[:, 0] * np.where(np.arange(200) < 80, 0.05, 1))
    with pytest.warns(jr.DataWarning, match="floor"):
        standard_units.prepared("SVCJ", peg)


def test_the_unit_is_stated_and_can_be_set(msvsij):
    assert "taken to be in decimals" in msvsij.summary()
    quiet = pd.DataFrame(10 * NOISE)
    assert [standard_units.is_percent(quiet, said) for said in (None, True)] == [False, True]


def wider(models):
    return eqx.tree_at(lambda m: m.jump_rate, models, 5 * models.jump_rate)


def test_comparing_posteriors_needs_a_holdout_and_their_priors(svcj):
    with pytest.raises(jr.InputError, match="holdout"):
        jr.compare([svcj])
    with pytest.raises(jr.InputError, match="your priors for jump_rate"):
        jr.compare([svcj], holdout=0.2)
    with pytest.raises(jr.InputError, match="need likelihood fits"):
        jr.compare_pairs([svcj])


@pytest.mark.slow
def test_msvsij_tells_its_kinds_of_jump_apart(msvsij):
    assert msvsij.systemic_probability.iloc[CRASH] > 0.9
    assert msvsij.idiosyncratic_probability.iloc[CRASH].max() < 0.3
    assert_allclose(msvsij.systemic_size + msvsij.idiosyncratic_size, msvsij.jump_size, atol=1e-12)
    assert_allclose(msvsij.jump_size.iloc[CRASH], [-0.09, -0.08], atol=0.015)
    assert msvsij.variance_jump_probability.shape == (150, 2)
    updated = msvsij.update(later(msvsij, [[0.0, -0.07]]))
    assert updated.filtered_systemic_probability.iloc[CRASH] > 0.9
    assert updated.filtered_idiosyncratic_probability.iloc[-1].round().tolist() == [0, 1]
    with pytest.raises(jr.InputError, match="has no regimes"):
        _ = msvsij.smoothed


def test_the_papers_outputs_follow_from_the_draws(msvsij):
    moments, draws = msvsij.moments_without_jumps(), msvsij.draws
    cleaned = (msvsij.returns - msvsij.systemic_size)["B"]
    assert moments.loc[("skewness", "B"), "less systemic jumps"] == pytest.approx(
        stats.skew(cleaned)
    )
    assert moments.loc[("kurtosis", "B"), "returns"] == pytest.approx(
        stats.kurtosis(msvsij.returns["B"], fisher=False)
    )
    share = draws["systemic_rate"] / (draws["systemic_rate"] + draws["idiosyncratic_rate"][..., 0])
    bounds = msvsij.one_sided_bounds(0.9).loc[("systemic share of jumps", "A")]
    assert_allclose(bounds, np.quantile(share, [0.1, 0.9]))


def test_predictive_checks_flag_returns_that_the_model_cannot_make(svcj):
    assert svcj.predictive_checks()["p_value"].loc[["volatility", "autocorrelation"]].min() > 0.02
    trending = dataclasses.replace(svcj, returns=svcj.returns.rolling(3, 1).mean())
    assert trending.predictive_checks().loc[("autocorrelation", "A"), "p_value"] < 0.01


def test_a_coarse_grid_is_a_caution(svcj):
    coarse = dataclasses.replace(svcj, diagnostics={"grid_error": 3.0, "grid_error_std": 0.9})
    assert "Raise `points`" in coarse.summary()
    assert "Raise `points`" not in svcj.summary()


def test_runs_of_zeros_become_gaps_and_single_zeros_stay():
    returns = pd.DataFrame({"A": [0, 0, 1, 0, 0, 0, 0, 2, 0, 3.0]})
    with pytest.warns(jr.DataWarning, match="4 returns"):
        assert standard_units.without_stale_runs(returns)["A"].isna().tolist() == [
            3 <= t <= 6 for t in range(10)
        ]


NOISE = np.random.default_rng(0).normal(0, 0.01, (200, 7))


@pytest.mark.parametrize(
    ("fit", "returns", "settings", "cause"),
    [
        (jr.fit_msvsij, np.random.default_rng(0).normal(size=(200, 16)), {}, "limited to 15"),
        (jr.fit_msvsij, NOISE[:, 0], {}, "use fit_svcj"),
        (jr.fit_msvsij, NOISE[:, :2], {"priors": "hyde"}, "'scaled' or 'bengtsson'"),
        (jr.fit_svcj, NOISE[:20, 0], {}, "at least 50"),
        (jr.fit_svcj, NOISE[:, 0] * (np.arange(200) % 2), {}, "the same number"),
        (jr.fit_svcj, NOISE[:, 0], {"chains": 1}, "`chains`"),
        (jr.fit_svcj, NOISE[:, 0], {"drift": "paper"}, "`drift`"),
        (jr.fit_svcj, NOISE[:, 0], {"priors": {"kappa": dist.Normal()}}, "not a free parameter"),
        (jr.fit_svcj, NOISE[:, 0], {"priors": {"drift": 0.1}}, "not a continuous"),
        (jr.fit_svcj, NOISE[:, 0], {"priors": {"leverage": dist.Uniform(2.0, 3.0)}}, "no weight"),
    ],
)
def test_bad_input_is_refused_with_its_cause(fit, returns, settings, cause):
    with pytest.raises(jr.InputError, match=cause):
        fit(returns, **settings)


@pytest.mark.slow
def test_a_prior_in_the_returns_units_gives_the_conjugate_posterior():
    x = 3 * NOISE[:60, 0]
    priors = {
        "drift": dist.Normal(0.01, 0.004),
        "long_run_variance": dist.LogNormal(np.log(9e-4), 1e-3),
    }
    posterior = jr.fit_svcj(x, jumps=False, stochastic_volatility=False, priors=priors, draws=1000)
    precision = 60 / 9e-4 + 0.004**-2
    law = stats.norm((x.sum() / 9e-4 + 0.01 / 0.004**2) / precision, precision**-0.5)
    assert stats.kstest(posterior.draws["drift"][:, ::2].ravel(), law.cdf).pvalue > 0.01


@pytest.mark.slow
def test_svcj_recovers_the_truth_across_gaps_and_zeros_in_any_unit():
    truth = jr.SVCJ(
        drift=0.05,
        reversion=0.06,
        long_run_variance=0.6,
        vol_of_variance=0.15,
        leverage=-0.5,
        jump_rate=0.015,
        jump_mean=-2.0,
        jump_std=2.5,
        variance_jump_mean=1.2,
        jump_slope=-0.4,
    )
    x = np.array(truth.simulate(jax.random.key(2), 300).returns[:, 0])
    x[40:50], x[100:110] = np.nan, 0
    settings = {"points": 32, "warmup": 60, "draws": 100, "target_acceptance": 0.9}
    table = pd.DataFrame({"A": x, "B": truth.simulate(jax.random.key(3), 300).returns[:, 0]})
    with warnings.catch_warnings(action="ignore", category=jr.ConvergenceWarning):
        with pytest.warns(jr.DataWarning, match="exact zeros"):
            both = jr.fit_svcj(table, **settings)
        settings |= {"warmup": 20, "draws": 10}  # Equal draws need no long run.
        with pytest.warns(jr.DataWarning, match="exact zeros"):
            percent = jr.fit_svcj(table, **settings)
        with pytest.warns(jr.DataWarning, match="exact zeros"):
            decimal = jr.fit_svcj(table["A"] / 100, **settings)
    assert both.divergences == 0
    assert both.min_ess > 50
    for name, draws in both["A"].draws.items():
        assert abs(draws.mean() - getattr(truth, name)) < 3 * draws.std(), name
    for name, power in {
        "leverage": 0,
        "drift": 1,
        "variance_jump_mean": 2,
        "jump_slope": -1,
    }.items():
        assert_allclose(decimal.draws[name] * 100.0**power, percent["A"].draws[name], rtol=1e-6)
    assert_allclose(100 * decimal.volatility["A"], percent.volatility["A"], rtol=1e-6)


@pytest.mark.slow
def test_the_command_fits_a_nested_msvsij(msvsij, tmp_path):
    msvsij.returns.to_csv(file := tmp_path / "returns.csv")
    flags = "--kind log-returns --no-stochastic-volatility --no-idiosyncratic-jumps"
    flags += " --warmup 100 --draws 400 --json"
    result = CliRunner().invoke(
        app, ["fit", "msvsij", str(file), *flags.split(), "--save", str(tmp_path / "p.npz")]
    )
    found, saved = json.loads(result.stdout), jr.load(tmp_path / "p.npz")
    assert found["estimates"]["systemic rate"]["all"]["mean"] == pytest.approx(
        saved.draws["systemic_rate"].mean()
    )
    assert found["max_rhat"] < 1.1
    assert not saved.draws["idiosyncratic_rate"].any()
    assert saved.systemic_probability.iloc[CRASH] > 0.99


def test_a_run_of_zeros_is_a_gap_however_it_is_fed(svcj):
    new, updated = later(svcj, [[0.01], [0], [0], [0], [0], [0], [0.02], [0]]), svcj
    with warnings.catch_warnings(action="ignore", category=jr.DataWarning):
        for row in range(len(new)):
            updated = updated.update(new.iloc[[row]])
        assert updated.returns.equals(svcj.update(new).returns)
    assert updated.returns.iloc[-8:, 0].isna().tolist() == [False, *[True] * 5, False, False]


@pytest.mark.slow
def test_svcjs_forecasts_are_checked_exactly_from_the_first_row(svcj):
    checks = jr.check_forecasts(svcj)
    assert checks.returns.index.equals(svcj.returns.index)
    assert "particle" not in checks.summary()


def test_separate_posteriors_name_their_priors_and_have_no_joint_forecast():
    each = jr.load(RELEASED / "svcj_by_asset.npz")
    assert "scaled" in each.summary()
    assert each.sample.equals(each.returns)
    with pytest.raises(jr.InputError, match="Pick one"):
        each.forecast()
