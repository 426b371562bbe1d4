"""Labels, dtypes and kinds of table change no figure."""

import numpy as np
import pandas as pd
import polars
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import jaxregime as jr

pytestmark = pytest.mark.filterwarnings("ignore::jaxregime.errors.ConvergenceWarning")

FORMS = {
    "two levels": lambda x: x.set_axis(pd.MultiIndex.from_product([["Close"], list(x)]), axis=1),
    "integers": lambda x: x.set_axis([7, 0], axis=1),
    "tuples": lambda x: x.set_axis(pd.Index([("a", 1), "b"], tupleize_cols=False), axis=1),
    "nullable, by period": lambda x: x.astype("Float64").to_period("W-FRI"),
    "Arrow": lambda x: x.astype("double[pyarrow]"),
    "Polars": lambda x: polars.from_pandas(x.rename_axis("date").reset_index()),
}


def figures(table, folder):
    fit = jr.fit_jump_hmm(table)
    fit.save(folder / "fit.npz")
    fit = jr.load(folder / "fit.npz").update(table)
    second = {fit.returns.columns[1]: 1.0}
    risk = jr.assess_risk(
        table, second, value=1e6, model="riskmetrics", shock={fit.returns.columns[0]: -0.1}
    )
    league = jr.walk_forward(table, ["riskmetrics"], refit=None, weights=second)
    checks, paths = (
        jr.check_forecasts(fit.model, table[-60:], second),
        jr.simulate(fit, 2, 100, weights=second),
    )
    for each in (fit, risk, league):
        assert each.plot().axes
    pyplot.close("all")
    texts = fit.summary(False), risk.summary(), league.summary(), checks.summary(), paths.summary()
    assert all(text._repr_html_() for text in texts)
    made = fit.forecast()
    return [
        fit.volatility,
        fit.jump_size,
        fit.variance_parts(second),
        made.cov,
        made.expected_shortfall(second),
        made.log_density(made.mean),
        risk.contributions,
        risk.with_trade(second).stress,
        league.losses(),
        checks.transforms,
        paths.total_returns,
        jr.allocate(fit, horizon=2).weights(),
        jr.rules.MinimumVariance().weights(made),
        jr.backtest(table, {"1/N": jr.strategies.EqualWeight()}, 900).returns,
        jr.exceedance_correlation(table, [-1.0]),
        jr.quantile_dependence(table, [0.1]),
        jr.compare({"fit": fit})["aic"],
    ]


@pytest.fixture(scope="module")
def plain(returns, tmp_path_factory):
    return figures(returns, tmp_path_factory.mktemp("plain"))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_figures(form, returns, plain, tmp_path):
    for found, expected in zip(figures(FORMS[form](returns), tmp_path), plain, strict=True):
        assert_allclose(np.asarray(found, float), np.asarray(expected, float))


def test_labels_of_several_levels_keep_them(returns):
    made = jr.estimators.RiskMetrics().fit(FORMS["two levels"](returns)).forecast()
    assert list(made.mean["Close"].index) == ["A", "B"]
