import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk, RiskBudgeting
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import jaxregime as jr
from jaxregime.adapters.skfolio import RegimePrior
from jaxregime.adapters.sklearn import RegimeModel


@pytest.fixture(scope="module")
def model(returns):
    return RegimeModel().fit(returns[:900])


@pytest.mark.slow
def test_the_package_and_its_rules_load_no_adapter_and_no_solver():
    code = "import sys, jaxregime as jr; jr.rebalance, jr.rules; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"sklearn", b"skfolio", b"cvxpy", b"clarabel"} & set(loaded.split())


def test_the_prior_takes_simple_returns_and_gives_them_back(returns):
    simple = np.expm1(10 * returns[:40]).clip(-0.25, 0.25)
    prior = RegimePrior("historical").fit(simple)
    assert_allclose(prior.result_.returns, np.log1p(simple))
    found = prior.return_distribution_
    assert_allclose(np.sort(found.returns, 0), np.sort(simple, 0))


def test_the_priors_moments_are_those_of_its_simple_returns(returns):
    prior = RegimePrior("riskmetrics", horizon=100, scenarios=200_000).fit(np.expm1(returns[:40]))
    found = prior.return_distribution_
    assert (found.mu > 0.01).all()  # though the mean log return is zero
    assert_allclose(found.mu, found.returns.mean(0), atol=0.003)
    assert_allclose(found.covariance, np.cov(found.returns.T), rtol=0.03)


def test_skfolio_walks_forward_on_our_forecasts(returns):
    optimizer = MeanRisk(prior_estimator=RegimePrior("riskmetrics"))
    folds = cross_val_predict(optimizer, np.expm1(returns[:60]), cv=WalkForward(10, 40))
    forecast = jr.estimators.RiskMetrics().fit(returns[10:50]).forecast()
    assert_allclose(folds[1].weights, jr.rules.MinimumVariance().weights(forecast), atol=1e-3)


def test_skfolio_gives_no_weight_to_an_asset_with_no_current_price(returns):
    simple = np.expm1(returns[:40]).assign(later=np.nan)
    simple.iloc[-5:, 0] = np.nan
    optimizer = RiskBudgeting(RiskMeasure.CVAR, prior_estimator=RegimePrior("historical"))
    with pytest.warns(jr.DataWarning, match="'A' gets no weight"):
        assert_allclose(optimizer.fit(simple).weights_, [0, 1, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("prior", "scale", "words"),
    [
        (RegimePrior(), 100, "percent"),
        (RegimePrior("riskmetrics", regimes=3), 1, "has no `regimes`"),
        (RegimePrior(3), 1, "`model` must be"),
    ],
)
def test_bad_input_is_refused(returns, prior, scale, words):
    with pytest.raises(jr.InputError, match=words):
        prior.fit(scale * returns[:40])


@pytest.mark.slow
def test_probabilities_are_filtered_and_later_dates_carry_the_filter_on(model, returns):
    whole = model.result_.model.filter(returns)
    assert_allclose(model.predict_proba(returns), whole.probs, atol=1e-9)
    assert_allclose(model.transform(returns[900:]), whole.probs[900:], atol=1e-9)
    assert_allclose(model.transform(returns[900:903]), whole.probs[900:903], atol=1e-9)
    assert model.score(returns[900:]) == pytest.approx(whole.log_likelihoods[900:].mean())
    assert model.predict(returns).tolist() == np.argmax(whole.probs, 1).tolist()
    with pytest.raises(ValueError, match="feature names"):
        model.transform(returns[["B", "A"]])
    with pytest.raises(jr.InputError):
        model.transform(returns.sample(50, random_state=0))
    with pytest.raises(NotFittedError):
        clone(model).transform(returns)


@pytest.mark.slow
def test_it_works_in_a_pipeline_and_a_grid_search(model, returns):
    x, following = returns[:999], returns["A"].abs()[1:]
    steps = StandardScaler(), clone(model), LinearRegression()
    pipeline = make_pipeline(*steps).set_output(transform="pandas").fit(x, following)
    assert pipeline.score(x, following) > 0.03
    features = pipeline[:-1].transform(x)
    assert list(features) == ["regimemodel0", "regimemodel1"]
    pd.testing.assert_index_equal(features.index, x.index)

    grid = {"model": ["riskmetrics", "jump-hmm"]}
    search = GridSearchCV(
        RegimeModel(), grid, cv=TimeSeriesSplit(2, test_size=100), error_score="raise"
    )
    assert search.fit(returns).best_params_ == {"model": "jump-hmm"}
