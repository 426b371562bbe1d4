"""Tables 8 and 9 of Haas and Mittnik: S&P 500, FTSE and DAX under CARA utility, with 627 weekly
portfolios after the first 500 weeks, and a refit every four.

Our returns are in local currency and from Friday to Friday; the paper's are in dollars.
"""

import numpy as np
import pandas as pd
from scipy import stats
from studies import Wrapper, log_returns, options, report, show, spread

import jaxregime as jr
from jaxregime.evaluation.forecast_checks import ForecastChecks

MODELS = {
    "one regime": {"regimes": 1},
    "Markov": {},
    "mixture": {"mixture": True},
    "skewed mixture": {"mixture": True, "regime_means": True},
}
# For percent returns, at c = 0.1: the mean, the variance, the scores' kurtosis, and the share of
# violations of the 1% value at risk.
PAPER = {
    "one regime": (0.149, 4.101, 3.844, 0.026),
    "Markov": (0.163, 4.137, 2.687, 0.018),
    "mixture": (0.160, 4.154, 2.796, 0.022),
    "skewed mixture": (0.158, 4.144, 2.790, 0.013),
}


class SharingFits(Wrapper):
    """Investors who differ only in their rule need each model fitted once."""

    def __init__(self, strategy, fits):
        self.strategy, self._fits = strategy, fits

    def fit(self, past, previous):
        if (key := (past.seed, len(past.returns))) not in self._fits:
            self._fits[key] = self.strategy.fit(past, previous)
        return self._fits[key]


def figures(run, c):
    percent, scores = 100 * run.gross_returns, stats.norm.ppf(run.transforms)
    tests = ForecastChecks(pd.Series(run.transforms), (0.01,)).tests
    return {
        "mean": percent.mean(),
        "variance": percent.var(),
        "sure return": -np.log(np.exp(-c * percent).mean()) / c,
        "skewness": stats.skew(scores),
        "kurtosis": 3 + stats.kurtosis(scores),
        "Jarque-Bera p": tests.loc["Jarque-Bera", "p_value"],
        "ARCH p": tests.loc["ARCH-LM(5)", "p_value"],
        "1% VaR": tests.loc["1% VaR violations", "statistic"],
    }


def main():
    settings = options(__doc__, seeds=2, refit=4, starts=4)
    returns = log_returns("sp500_ftse_dax_weekly_prices_1984_2005.csv")[:1127]
    fits = {name: {} for name in MODELS}
    for c in (0.1, 0.5):
        strategies = {
            name: SharingFits(
                jr.strategies.RegimeGARCH(jr.rules.CARA(100 * c), **model, starts=settings.starts),
                fits[name],
            )
            for name, model in MODELS.items()
        }
        result = jr.backtest(
            returns, strategies, start=500, refit=settings.refit, repeats=settings.seeds
        )
        gains, rows = result.differences("one regime"), {}
        for name, runs in result.runs.items():
            by_seed = pd.DataFrame([figures(run, c) for run in runs])
            rows[name] = {key: spread(values, "{:.3f}") for key, values in by_seed.items()}
            if name != "one regime":
                gain = gains.loc[name, "sharpe_ratio"]
                rows[name]["Sharpe gain"] = "{:.3f} ({:.3f} to {:.3f})".format(*gain)
            if c == 0.1:
                rows[name]["paper"] = PAPER[name]
        print(f"c = {c}")
        show(rows)
        report(result)


if __name__ == "__main__":
    main()
