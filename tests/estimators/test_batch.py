import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxregime as jr
from jaxregime.data.checks import as_table, check_estimable
from jaxregime.estimators import batch
from jaxregime.estimators.vectorized import plain_table


def assert_same_fit(ours, alone):
    assert ours.specification == alone.specification
    assert (ours.status, ours.n_params) == (alone.status, alone.n_params)
    pd.testing.assert_frame_equal(ours.returns, alone.returns)
    assert ours.optima[0].log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-3)
    assert [o.starts for o in ours.optima] == [o.starts for o in alone.optima]
    for a, b in zip(jax.tree.leaves(ours.model), jax.tree.leaves(alone.model), strict=True):
        assert_allclose(a, b, atol=2e-3 * np.abs(b).max(initial=0))


@pytest.fixture
def in_one_program(monkeypatch):
    def refuse(attempt, tables, *rest):
        assert not tables
        return {}

    monkeypatch.setattr(batch, "_one_by_one", refuse)


def test_each_gaussian_fit_of_a_batch_is_a_fixed_point_of_hmmlearn(returns, in_one_program):
    from hmmlearn.hmm import GaussianHMM

    samples = {start: 100 * returns.iloc[start : 500 + 2 * start] for start in range(0, 250, 25)}
    fits = jr.fit_many(jr.fit_jump_hmm, samples, jumps=False, starts=1, trials=1)
    assert list(fits) == list(fits.table.index) == list(samples)
    assert fits.table.converged.all()
    for i, (name, x) in enumerate(samples.items()):
        model, peer = fits[name].model, GaussianHMM(2, "full", covars_prior=0, init_params="")
        peer.startprob_, peer.transmat_ = model.initial, model.transition
        peer.means_, peer.covars_ = model.mean, model.cov
        level = fits.table.log_likelihood[name]
        assert peer.score(x) == pytest.approx(level, abs=1e-6)
        assert peer.fit(x).score(x) == pytest.approx(level, abs=1e-4)
        assert_allclose(fits.models.cov[i], peer.covars_, rtol=1e-3)
        assert np.trace(model.cov[0]) < np.trace(model.cov[1])


@pytest.mark.slow
def test_a_padded_jump_hmm_in_a_batch_is_the_fit_of_that_sample_alone(returns, fit, in_one_program):
    longer = np.concatenate([returns, returns[:300]])
    assert_same_fit(jr.fit_many(jr.fit_jump_hmm, [longer, returns])[1], fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "settings"),
    [(jr.fit_gjr, {}), (jr.fit_mmsg, {"orders": (0, 0), "starts": 2, "seed": 3})],
)
def test_a_garch_fit_in_a_batch_is_the_fit_alone(function, settings, in_one_program):
    samples = jr.example_returns("weekly").to_numpy()[:1000, 0].reshape(2, 500, 1)
    fits = jr.fit_many(function, samples, **settings)
    assert_same_fit(fits[1], function(samples[1], **settings))


def test_refusals_and_warnings_stay_with_their_sample():
    def own_fit(sample, scale):
        if sample < 0:
            raise jr.InputError("Negative.")
        if sample % 2:
            warnings.warn(f"{sample} is odd.", jr.ConvergenceWarning, stacklevel=2)
        return scale * sample

    with pytest.warns(jr.errors.JaxregimeWarning) as caught:
        fits = jr.fit_many(own_fit, {"a": 1, "b": -2, "c": 4, "d": 5}, scale=10)
    assert dict(fits) == {"a": 10, "c": 40, "d": 50}
    assert fits.failures == {"b": "Negative."}
    assert fits.warnings == {"a": ("1 is odd.",), "d": ("5 is odd.",)}
    assert [(w.category, str(w.message)[:14]) for w in caught] == [
        (jr.DataWarning, "1 of 4 samples"),
        (jr.ConvergenceWarning, "2 of 4 samples"),
    ]
    with pytest.raises(KeyError, match="Negative"):
        fits["b"]


def test_a_sample_of_prices_is_refused_as_it_is_alone(returns):
    samples = {"prices": np.exp(returns.cumsum()), "short": returns[:500], "long": returns[:950]}
    with pytest.warns(jr.DataWarning, match="looks like prices"):
        fits = jr.fit_many(jr.fit_jump_hmm, samples, jumps=False, starts=1, trials=1)
    assert (list(fits), list(fits.failures)) == (["short", "long"], ["prices"])


FAULTS = {
    "copy": lambda x, size: np.c_[x, 3 * x[:, 0] + size * x[::-1, 1]],
    "mix": lambda x, size: np.c_[x, x.sum(1) + size * x[::-1, 1]],
    "constant": lambda x, size: np.c_[x, 1 + size * x[::-1, 1]],
    "prices": lambda x, size: np.c_[x, np.exp(size * x[:, 0].cumsum())],
    "zeros": lambda x, size: x * (np.arange(len(x)) % round(2 - 4 * np.log10(size)) > 0)[:, None],
    "infinite": lambda x, size: np.where(x == x.max(), np.inf, x),
    "reversed dates": lambda x, size: pd.DataFrame(x, pd.date_range("2000", periods=len(x))[::-1]),
    "same names": lambda x, size: pd.DataFrame(x, columns=["a", "a"]),
}


@pytest.mark.parametrize("fault", FAULTS)
@settings(max_examples=12)
@given(st.integers(0, 1000), st.integers(-12, 0))
def test_the_quick_screen_passes_nothing_that_the_checks_refuse_or_warn_of(fault, seed, power):
    x = np.random.default_rng(seed).normal(size=(120, 2))
    assert plain_table(x) is not None
    sample = FAULTS[fault](x, 10.0**power)
    if (table := plain_table(sample)) is not None:
        pd.testing.assert_frame_equal(table, as_table(sample))
        check_estimable(table)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda x: jr.fit_many("jump-hmm", [x]), "a function first"),
        (lambda x: jr.fit_many(jr.fit_gjr, x), r"dict\(table.items\(\)\)"),
        (lambda x: jr.fit_many(jr.fit_gjr, []), "empty"),
        (lambda x: jr.fit_many(jr.fit_gjr, 3), "list or dict"),
        (lambda x: jr.fit_many(jr.fit_gjr, [x], regimes=2), "regimes"),
        (lambda x: jr.fit_many(jr.fit_jump_hmm, [x], trials=0), "`trials` must be"),
        (lambda x: jr.fit_many(jr.fit_garji, [x, x]), "one series"),
    ],
)
def test_bad_input_is_refused_with_its_cause(returns, action, message):
    with pytest.raises(jr.InputError, match=message):
        action(returns)
