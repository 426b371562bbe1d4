"""Realised risk and turnover of our portfolios, beside 1/N and skfolio's, walking forward.

Every portfolio is long only, trades weekly at 10 basis points, and is kept in the same books.
`--speed` times one rebalancing of 100 assets instead.
"""

import argparse
import types
import warnings

import numpy as np
import pandas as pd
from risk_panels import PANELS, YEAR, first_scored
from skfolio import RiskMeasure
from skfolio.moments import LedoitWolf
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from timing import best_seconds, finish, target

import jaxregime as jr
from jaxregime import rules
from jaxregime.strategies import EqualWeight, FromForecast

COST, EVERY, LEVEL, TARGET = 0.001, 5, 0.025, 0.10
CHOSEN = "us20", "ftse64", "industry10", "etf8"
MODEL = jr.estimators.RegimeDCC()


class Shared:
    """A `FromForecast` that takes each trading date's forecast from a store that all share, so
    that a panel is fitted and filtered once. Its weights are the same as without the store."""

    seeded, takes_all_assets = False, True

    def __init__(self, store, rule, **settings):
        self._store, self._strategy = store, FromForecast(MODEL, rule, **settings)

    def fit(self, past, previous):
        if (key := ("fit", len(past.returns))) not in self._store:
            self._store[key] = self._strategy.fit(past, previous)
            self._store["latest"] = self._store[key]["result"]
        return self._store[key]

    def weights(self, past, state):
        if (rows := len(past.returns)) not in self._store:
            self._store["latest"] = self._store["latest"]._seeing(past.returns)
            self._store[rows] = self._store["latest"].forecast()
        seen = types.SimpleNamespace(_next_period=self._store[rows])
        return self._strategy.weights(past, {"result": seen})


class Skfolio:
    """Its optimiser on the last two years, blind to costs."""

    seeded = False

    def __init__(self, **settings):
        self._settings = settings

    def weights(self, past, state):
        simple = np.expm1(past.returns[-2 * YEAR :]).dropna()
        return MeanRisk(**self._settings).fit(simple).weights_


def strategies(returns):
    store, least, tail = {}, rules.MinimumVariance(), rules.MinimumShortfall(LEVEL, scenarios=4000)
    steady = rules.TargetVolatility(TARGET / YEAR**0.5, max_leverage=None)
    return {
        "1/N": EqualWeight(),
        "Ledoit-Wolf": Skfolio(prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf())),
        "minimum variance, blind": Shared(store, least, cost=0),
        "minimum variance": Shared(store, least),
        "historical CVaR": Skfolio(risk_measure=RiskMeasure.CVAR, cvar_beta=1 - LEVEL),
        "minimum ES, blind": Shared(store, tail, cost=0),
        "minimum ES": Shared(store, tail),
        "volatility target, blind": Shared(store, steady, cost=0),
        "volatility target": Shared(store, steady),
    }


def study(name, years):
    load, trained_to = PANELS[name]
    returns = load()
    start = max(first_scored(returns, trained_to), len(returns) - years * YEAR)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = jr.backtest(
            returns, strategies(returns), returns.index[start], 2 * YEAR, cost=COST, rebalance=EVERY
        )
    net, table = result.returns, result.measures()
    table["shortfall"] = [-net[each].nsmallest(round(LEVEL * len(net))).mean() for each in net]
    print(f"\n{name}: {returns.shape[1]} assets, {net.index[0]:%Y-%m} to {net.index[-1]:%Y-%m}")
    shown = ["volatility", "shortfall", "turnover", "costs", "max_drawdown", "sharpe_ratio"]
    print(
        table[shown].round(4).to_string(), *(each.message for each in caught), sep="\n", flush=True
    )
    return table


def judge(tables):
    each = pd.concat(tables, names=["panel"])

    def ratio(measure, ours, theirs):
        return each[measure].xs(ours, level=1) / each[measure].xs(theirs, level=1)

    most = len(tables) // 2 + 1
    print()
    for measure, ours, theirs in [
        ("volatility", "minimum variance", "Ledoit-Wolf"),
        ("shortfall", "minimum ES", "historical CVaR"),
    ]:
        wins = (ratio(measure, ours, theirs) < 1).sum()
        target(f"panels with lower {measure} than {theirs}", wins, least=most)
    for panel, held in each["volatility"].xs("volatility target", level=1).items():
        target(f"{panel}: volatility over its target", held / TARGET, least=0.9, most=1.1)
    risks = {"minimum variance": "volatility", "minimum ES": "shortfall"}
    for name, measure in (risks | {"volatility target": "volatility"}).items():
        pair = name, f"{name}, blind"
        for panel in tables:
            turnover, risk = ratio("turnover", *pair)[panel], ratio(measure, *pair)[panel]
            target(f"{panel}, {name}: turnover over blind", turnover, most=1 / 3)
            target(f"{panel}, {name}: {measure} over blind", risk, least=0.97, most=1.03)


def speed(assets=100):
    rng = np.random.default_rng(0)
    factors = rng.standard_t(5, (1000, 4)) * [0.008, 0.003, 0.003, 0.003]
    loadings = rng.normal([[1], [0], [0], [0]], [[0.3], [1], [1], [1]], (4, assets))
    own = rng.standard_t(5, (1000, assets)) * rng.uniform(0.006, 0.02, assets)
    forecast = MODEL.fit(3e-4 + factors @ loadings + own).forecast()
    chosen = {
        "minimum variance": rules.MinimumVariance(),
        "minimum ES": rules.MinimumShortfall(),
        "risk parity": rules.RiskParity(),
        "shortfall parity": rules.RiskParity("shortfall"),
        "mean-variance": rules.MeanVariance(),
        "volatility target": rules.TargetVolatility(TARGET / YEAR**0.5),
    }
    start = np.full(assets, 1 / assets), COST, (0, 0.1)
    runs = {k: lambda x=x: jr.rebalance(forecast, x, *start).risk for k, x in chosen.items()}
    for name, seconds in best_seconds(runs, rounds=3).items():
        target(f"{name}: seconds for {assets} assets", seconds, most=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", default=CHOSEN)
    parser.add_argument("--years", type=int, default=4, help="Trade in the last so many at most.")
    parser.add_argument("--speed", action="store_true")
    asked = parser.parse_args()
    speed() if asked.speed else judge({name: study(name, asked.years) for name in asked.panels})
    finish()
