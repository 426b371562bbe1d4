"""The crash of 1987, and our estimates on the nearest data to each paper's, with its priors.

    python benchmarks/sv_papers.py [--figures DIR] [PART ...]

`table1`, `bengtsson`, `europe` and `asia` are Bengtsson's Tables 1, 3, 4 and 5, and the last three
draw his Figures 1 to 3. Our European and Asian series start in 1990, not 1985, and lack the UK.
`world` fits all seven of his markets at once, on weekly returns.
`sp500` and `us_canada` date the crash with our priors. `weekly` is two rows of Hyde, Nguyen and
Poon's Table 2.
"""

import argparse

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import stats
from studies import print_table, save
from timing import DATA, finish, read, target

import jaxregime as jr

CRASH = "1987-10-19"
WORLD = ["SPX", "TSX", "UKX", "DAX", "CAC", "NKX", "HSI"]
GROUPS = {
    "North America": ("us_canada_daily_prices.csv", None),
    "Europe": ("world7_local_daily_prices.csv", ["DAX", "CAC40"]),
    "Asia": ("world7_local_daily_prices.csv", ["NIKKEI225", "HANGSENG"]),
}


def percent_returns(file, columns=None):
    """Between the dates on which all the markets traded."""
    prices = read(DATA / "clean" / file)
    return 100 * np.log(prices[columns or prices.columns].dropna()).diff().iloc[1:]


def group_returns(group):
    return percent_returns(*GROUPS[group])["1985-02-01":"2004-04-28"]


def table1():
    rows = {}
    for group in GROUPS:
        for market, x in group_returns(group).items():
            annual = {"days": len(x), "mean": 252 * x.mean(), "deviation": 252**0.5 * x.std()}
            shape = {"skewness": stats.skew(x), "kurtosis": 3 + stats.kurtosis(x)}
            rows[market] = annual | shape | {"least": x.min(), "most": x.max()}
    print_table("Daily percent returns; mean and deviation are annual", rows)


def sp500():
    posterior = jr.fit_svcj(percent_returns("sp500_daily_prices_1980_1999.csv"))
    print(posterior.summary(), posterior.predictive_checks().to_string(), sep="\n")
    print("Jump size:", posterior.jump_size.loc[CRASH].to_dict())
    target("probability of a jump", posterior.jump_probability[CRASH], least=0.99)


def fit_group(group, priors):
    posterior = jr.fit_msvsij(returns := group_returns(group), priors=priors, draws=1000)
    print(posterior.summary(), posterior.moments_without_jumps().to_string(), sep="\n")
    print(posterior.one_sided_bounds().loc[["systemic rate", "idiosyncratic rate"]])
    print(posterior.systemic_probability.nlargest(12))
    # Section 4.2.1: are the days of the worst joint losses those of the systemic jumps?
    worst = returns[(returns <= returns.quantile(0.01)).all(axis=1)]
    expected = round(len(returns) * posterior.draws["systemic_rate"].mean())
    jumped = returns.loc[posterior.systemic_probability.nlargest(expected).index]
    for name, days in (("in every market's worst 1%", worst), ("likeliest to be systemic", jumped)):
        print(f"{len(days)} days {name}, with a correlation of {days.corr().iloc[0, 1]:.2f}")
    print(f"{len(worst.index.intersection(jumped.index))} days are both.")
    return posterior


def both_markets(priors):
    posterior = fit_group("North America", priors)
    print("Probability of a systemic jump:", posterior.systemic_probability[CRASH])
    print("Alone:", posterior.idiosyncratic_probability.loc[CRASH].to_dict())
    return posterior


def us_canada():
    probability = both_markets("scaled").systemic_probability[CRASH]
    target("probability of a systemic jump", probability, least=0.95)


def bengtsson():
    return 1, both_markets("bengtsson")


def europe():
    return 2, fit_group("Europe", "bengtsson")


def asia():
    return 3, fit_group("Asia", "bengtsson")


def world():
    """Beyond the paper: its markets jointly. Weekly returns span their different trading hours."""
    file = DATA / "clean" / "world34_local_weekly_logreturns.csv"
    returns = 100 * read(file).loc[:"2004-04-28", WORLD]
    posterior = jr.fit_msvsij(returns, draws=1000)
    table = posterior.summary().tables["estimates"]
    print(posterior.summary().split("\n\n")[0], f"{len(returns)} weeks", sep="\n")
    print(table.loc[["systemic rate", "systemic mean", "idiosyncratic rate", "leverage"]])
    print(posterior.systemic_probability.nlargest(8))


def draw_probabilities(posterior):
    alone = posterior.idiosyncratic_probability.add_suffix(" alone")
    series = {"systemic": posterior.systemic_probability, **alone}
    figure, axes = pyplot.subplots(len(series), figsize=(9, 2 * len(series)), sharex=True)
    for ax, (name, probability) in zip(axes, series.items(), strict=True):
        ax.vlines(probability.index, 0, probability, linewidth=0.8)
        ax.set(title=name, ylim=(0, 1), ylabel="smoothed probability")
    return figure


def weekly():
    returns = 100 * read(DATA / "clean" / "world34_local_weekly_logreturns.csv")
    returns = returns.loc[:"2007-11-28", ["TSX", "NKX"]]
    posteriors = jr.fit_svcj(returns, priors="hyde", drift="ito")
    print(posteriors.summary(), (posteriors.jump_probability > 0.5).sum(), sep="\n")


if __name__ == "__main__":
    pd.set_option("display.width", 200)
    every = table1, sp500, us_canada, bengtsson, europe, asia, world, weekly
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", metavar="DIR")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        if found := parts[name]():
            number, posterior = found
            save(draw_probabilities(posterior), arguments.figures, number)
    finish()
