"""The crash of 1987, and our estimates on the nearest data to each paper's, with its priors.

python benchmarks/sv_papers.py [sp500] [us_canada] [bengtsson] [weekly]
"""

import sys

import numpy as np
import pandas as pd
from timing import DATA, finish, read, target

import jaxregime as jr

CRASH = "1987-10-19"


def percent_returns(file):
    return 100 * np.log(read(DATA / "clean" / file).dropna()).diff().iloc[1:]


def sp500():
    posterior = jr.fit_svcj(percent_returns("sp500_daily_prices_1980_1999.csv"), draws=200)
    print(posterior.summary(), posterior.predictive_checks().to_string(), sep="\n")
    print("Jump size:", posterior.jump_size.loc[CRASH].to_dict())
    target("probability of a jump", posterior.jump_probability[CRASH], least=0.99)


def both_markets(priors):
    returns = percent_returns("us_canada_daily_prices.csv")["1985-02-01":"2004-04-28"]
    posterior = jr.fit_msvsij(returns, priors=priors, draws=1000)
    print(posterior.summary(), posterior.moments_without_jumps().to_string(), sep="\n")
    print(posterior.one_sided_bounds().loc[["systemic rate", "idiosyncratic rate"]])
    print(posterior.systemic_probability.nlargest(12))
    print("Alone:", posterior.idiosyncratic_probability.loc[CRASH].to_dict())
    return posterior.systemic_probability[CRASH]


def us_canada():
    target("probability of a systemic jump", both_markets("scaled"), least=0.95)


def bengtsson():
    print("Probability of a systemic jump:", both_markets("bengtsson"))


def weekly():
    returns = 100 * read(DATA / "clean" / "world34_local_weekly_logreturns.csv")
    returns = returns.loc[:"2007-11-28", ["TSX", "NKX"]]
    posteriors = jr.fit_svcj(returns, priors="hyde", drift="ito", draws=300)
    print(posteriors.summary(), (posteriors.jump_probability > 0.5).sum(), sep="\n")


if __name__ == "__main__":
    pd.set_option("display.width", 200)
    parts = {part.__name__: part for part in (sp500, us_canada, bengtsson, weekly)}
    for name in sys.argv[1:] or parts:
        parts[name]()
    finish()
