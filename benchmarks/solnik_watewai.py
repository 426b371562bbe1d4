"""Table 8 of Solnik and Watewai: ten countries, weekly trades in 2008-13, refits each January.

As there: risk aversion 5, no short sales, no cap on borrowing, shrunk means, no costs, and Sharpe
ratios of excess log returns. Our indices leave out dividends.
"""

import numpy as np
from studies import federal_funds, log_returns, options, show, spread

import jaxregime as jr
from jaxregime.strategies import RegimeBellman, shrinkage_benchmarks

PAPER = {"1/N": 0.090, "1 regime": -0.424, "1 regime, jumps": -0.374, "2 regimes": 0.092}
PAPER |= {"2 regimes, jumps": 0.525, "the same, shrinkage=0": 0.525}


def main():
    seeds = options(__doc__, seeds=5).seeds
    returns = log_returns("msci10_usd_weekly_prices.csv").loc["2001":"2013"]
    strategies = shrinkage_benchmarks(max_leverage=None) | {
        "2 regimes, jumps": RegimeBellman(max_leverage=None, means="shrunk"),
        "the same, shrinkage=0": RegimeBellman(max_leverage=None, means="shrunk", shrinkage=0),
        "plain means, capped at 1": RegimeBellman(),
    }
    result = jr.backtest(returns, strategies, "2008", "yearly", federal_funds(), repeats=seeds)
    gains, rows = result.differences()[["estimate", "low", "high"]], {}
    for name, runs in result.runs.items():
        excess = np.log1p([run.gross_returns for run in runs]) - np.log1p(result.cash_returns)
        mean, std = 52 * excess.mean(1), 52**0.5 * excess.std(1, ddof=1)
        rows[name] = {
            "mean": spread(mean, "{:.1%}"),
            "deviation": spread(std, "{:.1%}"),
            "Sharpe": spread(mean / std),
            "paper": PAPER.get(name, ""),
            "2008": spread(np.expm1(excess[:, result.dates.year == 2008].sum(1)), "{:.0%}"),
            "most leverage": spread([run.weights.sum(1).max() for run in runs], "{:.1f}"),
        }
        if name != "1/N":
            gain = gains.loc[name, "sharpe_ratio"]
            rows[name]["gain on 1/N, seed 0"] = "{:.2f} ({:.2f} to {:.2f})".format(*gain)
    show(rows, result)


if __name__ == "__main__":
    main()
