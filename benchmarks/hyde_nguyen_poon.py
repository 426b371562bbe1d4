"""Tables 3, 4 and 6 of Hyde, Nguyen and Poon: volatility and jump timing of 34 indices, 1996-2007.

As there: AG-DCC, short sales, cash at 6%, and expected returns from 4,000 weeks drawn in blocks of
10 from those before 1996. Our file starts in 1991 and is in local currencies, six of its indices
are American, and we refit once a year where the paper does so every week.
"""

import numpy as np
from studies import options, show
from timing import DATA, read

import jaxregime as jr
from jaxregime.strategies import JumpTiming, VolatilityTiming

START, CASH = "1996", 0.06 / 52
GOALS = {
    "10% volatility": lambda squared_sharpe: 0.10 / (52 * squared_sharpe) ** 0.5,
    "12% return": lambda squared_sharpe: (0.12 / 52 - CASH) / squared_sharpe,
}


class Recording:
    """A rule that keeps each date's inverse covariance, so that the trials need no refits."""

    def __init__(self):
        self.precisions = []

    def weights(self, forecast, risk_free):
        self.precisions.append(np.linalg.inv(forecast.cov))
        return jr.rules.MinimumVariance().weights(forecast)


class Trial:
    """The closed form of `TargetVolatility` and `TargetReturn`, on one seed's drawn means."""

    def __init__(self, goal, precisions=None):
        self._goal, self._precisions = goal, precisions

    def fit(self, past, previous):
        simple = np.expm1(past.returns.to_numpy())
        firsts = np.random.default_rng(past.seed).integers(len(simple) - 9, size=(400, 1))
        drawn = simple[(firsts + np.arange(10)).ravel()]
        return len(simple), drawn.mean(0) - CASH, np.linalg.inv(np.cov(drawn.T))

    def weights(self, past, state):
        first, excess, precision = state
        if self._precisions:
            precision = self._precisions[len(past.returns) - first]
        return precision @ excess * self._goal(excess @ precision @ excess)


def main():
    settings = options(__doc__, trials=50, refit=52, detector="garji")
    returns = read(DATA / "clean" / "world34_local_weekly_logreturns.csv").loc[:"2007-11"]
    known = jr.detect_jumps(returns, settings.detector, smoothed=True)
    print(known, f"\nWeeks with no jump: {(known.counts == 0).mean():.0%} (the paper: 55%).")
    print(f"With five or more: {(known.counts >= 5).mean():.0%} (the paper: 5%).")
    print(known.co_jumps(6).nlargest(6, "count").drop(columns="assets"), flush=True)

    models = {
        "volatility timing": VolatilityTiming(Recording()),
        "jump timing": JumpTiming(Recording(), detector=settings.detector),
        "jump timing, look-ahead": JumpTiming(Recording(), detector=known),
    }
    result = jr.backtest(returns, models, START, settings.refit)
    print("Minimum variance, long only")
    show(result.measures().round(3).T.to_dict(), result)

    for title, goal in GOALS.items():
        trials = {name: Trial(goal, model.rule.precisions) for name, model in models.items()}
        trials = {"static": Trial(goal), **trials}
        result = jr.backtest(returns, trials, START, None, np.log1p(CASH), repeats=settings.trials)
        by_seed, rows = result.by_seed("static", risk_aversion=1), {}
        for name in trials:
            runs, static = by_seed.loc[name], by_seed.loc["static"]
            sharpe = runs["sharpe_ratio"].mean(), *runs["sharpe_ratio"].quantile([0.05, 0.95])
            rows[name] = {
                "excess return": f"{runs['excess_return'].mean():.1%}",
                "volatility": f"{runs['volatility'].mean():.1%}",
                "Sharpe (5% to 95%)": "{:.2f} ({:.2f} to {:.2f})".format(*sharpe),
                "beats static": f"{(runs['sharpe_ratio'] > static['sharpe_ratio']).mean():.0%}",
                "fee, bp": f"{1e4 * runs['performance_fee'].mean():.0f}",
                "median break-even, bp": f"{1e4 * runs['break_even_cost'].median():.1f}",
                "turnover": f"{runs['turnover'].mean():.0f}",
            }
        print(title)
        show(rows, result)


if __name__ == "__main__":
    main()
