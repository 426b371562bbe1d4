"""Table 8 of Solnik and Watewai: ten countries, weekly trades in 2008-13, refits each January.

As there: risk aversion 5, no short sales, no cap on borrowing, shrunk means, no costs, and Sharpe
ratios of excess log returns. Our indices leave out dividends.

A full search finds the same optimum under most seeds. One start a search shows the other optima.
"""

import numpy as np
from studies import federal_funds, log_returns, options, report, show, spread

import jaxregime as jr
from jaxregime.strategies import EqualWeight, RegimeBellman, shrinkage_benchmarks

PAPER = {"1/N": 0.090, "1 regime": -0.424, "1 regime, jumps": -0.374, "2 regimes": 0.092}
PAPER["2 regimes, jumps"] = 0.525


def figures(result, name):
    runs, cash = result.runs[name], np.log1p(result.cash_returns)
    excess = np.log1p([run.gross_returns for run in runs]) - cash
    mean, std = 52 * excess.mean(1), 52**0.5 * excess.std(1, ddof=1)
    row = {
        "seeds": len(runs),
        "mean": spread(mean, "{:.1%}"),
        "deviation": spread(std, "{:.1%}"),
        "Sharpe": spread(mean / std),
        "paper": PAPER.get(name, ""),
        "2008": spread(np.expm1(excess[:, result.dates.year == 2008].sum(1)), "{:.0%}"),
        "most leverage": spread([run.weights.sum(1).max() for run in runs], "{:.1f}"),
    }
    if name != "1/N":
        gain = result.differences().loc[name, "sharpe_ratio"]
        row["gain on 1/N, seed 0"] = "{:.2f} ({:.2f} to {:.2f})".format(*gain)
    return row


def main():
    settings = options(__doc__, seeds=3, single_starts=8, unshrunk=2)
    returns = log_returns("msci10_usd_weekly_prices.csv").loc["2001":"2013"]
    paper = {"max_leverage": None, "means": "shrunk"}
    entries = {name: (s, settings.seeds) for name, s in shrinkage_benchmarks(**paper).items()} | {
        "2 regimes, jumps": (RegimeBellman(**paper), settings.seeds),
        "the same, starts=1": (RegimeBellman(**paper, starts=1), settings.single_starts),
        "the defaults": (RegimeBellman(), 1),
        "starts=1, shrinkage=0": (RegimeBellman(**paper, starts=1, shrinkage=0), settings.unshrunk),
    }
    for name, (strategy, seeds) in entries.items():
        if seeds:
            both = {"1/N": EqualWeight(), name: strategy}
            result = jr.backtest(returns, both, "2008", "yearly", federal_funds(), repeats=seeds)
            show({name: figures(result, name)})
            report(result)


if __name__ == "__main__":
    main()
