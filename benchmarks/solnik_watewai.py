"""The tables and figures of Solnik and Watewai, on ten countries. Our indices leave out dividends.

    python benchmarks/solnik_watewai.py [--parts estimates,larger,weights,backtest] [--figures DIR]

`estimates` is Tables 1 to 6 and Figures 1 to 3, and `larger` is the models of sections 4.3 and 4.4.
`weights` is Table 7 and Figure 5. Figures 4 and E.1 come from `race.py`.

`backtest` is Table 8 and Figure 6: weekly trades in 2008-13, and refits each January. As there:
risk aversion 5, no short sales, no cap on borrowing, shrunk means, no costs, and Sharpe ratios of
excess log returns. A full search finds the same optimum under most seeds. One start a search shows
the other optima.
"""

import dataclasses
import functools

import numpy as np
import pandas as pd
from matplotlib import pyplot
from race import REGIONS
from scipy import stats
from studies import federal_funds, log_returns, options, print_table, report, save, show, spread
from timing import DATA, TEN_COUNTRIES, read

import jaxregime as jr
from jaxregime.numerics.linalg import correlation, diagonal, mean_off_diagonal
from jaxregime.strategies import EqualWeight, RegimeBellman, shrinkage_benchmarks

FULL = "2 regimes, jumps"
MODELS = {
    "1 regime": {"regimes": 1, "jumps": False},
    "1 regime, jumps": {"regimes": 1},
    "2 regimes": {"jumps": False},
    FULL: {},
}
PAPER = {"1/N": 0.090, "1 regime": -0.424, "1 regime, jumps": -0.374, "2 regimes": 0.092}
PAPER[FULL] = 0.525


@functools.cache
def fitted(name, equal_means=None):
    return jr.fit_jump_hmm(read(TEN_COUNTRIES), **MODELS[name], equal_means=equal_means)


def averages(mean, cov):
    pairs = mean_off_diagonal(correlation(cov))
    return {"mean %": 100 * mean.mean(), "std %": 100 * np.mean(diagonal(cov) ** 0.5), "ρ": pairs}


def moments(fits):
    """Tables 1, 3 and 6."""
    returns = fits[FULL].returns
    shape = {"skewness": stats.skew(returns), "excess kurtosis": stats.kurtosis(returns)}
    described = (100 * returns).agg(["mean", "std", "median", "min", "max"]).T.assign(**shape)
    print_table("Table 1: weekly percent", described.T, 3)
    rows = {"data": averages(returns.mean(), returns.cov().to_numpy())}
    rows["data"] |= {name: values.mean() for name, values in shape.items()}
    parts = {}
    for name, fit in fits.items():
        model, whole = fit.model, fit.model.moments()
        rows[name] = averages(whole.mean, whole.cov)
        rows[name] |= dict(zip(shape, np.mean(whole[2:], 1), strict=True))
        kinds = {"diffusion": (model.mean, model.cov), "return": model.regime_moments()[:2]}
        kinds |= {"jump": (model.jump_mean, model.jump_cov)} if fit.estimator.jumps else {}
        for regime in range(model.regimes):
            for kind, (mean, cov) in kinds.items():
                parts[name, regime, kind] = averages(mean[regime], cov[regime])
    print_table("Table 3: long-run moments, averaged over countries", rows, 3)
    print_table("Table 6: by regime; 0 is the paper's good one", parts, 3)


def by_country(fit):
    """Table 4, and the test of section 5.1."""

    def features(model):
        found = model.regime_moments()
        both = {"mean %": 100 * found.mean, "std %": 100 * found.std}
        gaps = {f"{name} gap": x[1] - x[0] for name, x in both.items()}
        rise = mean_off_diagonal(found.correlation[1] - found.correlation[0])
        return both | gaps | {"ρ": found.correlation, "rise": rise}

    value, error, _ = fit.uncertainty().delta(features)
    countries, columns = fit.returns.columns, {}
    for name in ("mean %", "std %"):
        for regime in range(2):
            columns[name, regime] = value[name][regime]
            columns[name, f"error {regime}"] = error[name][regime]
        columns[name, "p"] = 2 * stats.norm.sf(abs(value[f"{name} gap"] / error[f"{name} gap"]))
    print_table("Table 4, panel A", pd.DataFrame(columns, countries).T, 3)
    for regime in range(2):
        both = np.where(np.tri(len(countries)), value["ρ"][regime], error["ρ"][regime])
        title = f"Table 4, panel B, regime {regime}: errors are above the diagonal"
        print_table(title, pd.DataFrame(both, countries, countries).T, 3)
    print("The mean correlation is no higher in regime 1: p =", end=" ")
    print(f"{stats.norm.sf(value['rise'] / error['rise']):.4f}\n")


def estimates(settings):
    fits = {name: fitted(name) for name in MODELS}
    print("Table 2", jr.compare(fits).to_string(), jr.compare_pairs(fits).to_string(), sep="\n")
    moments(fits)
    by_country(fit := fits[FULL])
    stress = read(DATA / "clean" / "stlfsi_weekly_level.csv").iloc[:, 0]
    print("Table 5", fit.summary(), jr.regime_tests(fit), jr.granger_test(fit, stress), sep="\n")
    if not settings.figures:
        return
    save(jr.plots.probabilities(fit).figure, settings.figures, 1)
    figure, (top, bottom) = pyplot.subplots(2, figsize=(9, 6), sharex=True)
    bottom.plot(stress[fit.returns.index[0] : fit.returns.index[-1]])
    bottom.fill_between(fit.returns.index, *bottom.get_ylim(), fit.smoothed[1] > 0.5, alpha=0.2)
    bottom.set_ylabel("stress index")
    jr.plots.regimes(fit, ax=top)
    save(figure, settings.figures, 2)
    save(jr.race(fit.returns, fits, holdout=None).plot(), settings.figures, 3)


def larger(settings):
    fit = functools.partial(jr.fit_jump_hmm, read(TEN_COUNTRIES))
    fits = {FULL: fitted(FULL), "3 regimes": fit(3, jumps=False), "3 regimes, jumps": fit(3)}
    fits |= {"country jumps": fit(local_jumps="assets"), "region jumps": fit(local_jumps=REGIONS)}
    print(jr.compare(fits).to_string(), jr.compare_pairs(fits).to_string(), sep="\n")


def weights(settings):
    cash, rows = federal_funds()["2001":"2013-03"].mean(), {}
    for name in MODELS:
        policy = jr.allocate(fitted(name, "assets"), 5.0, 52, cash, max_leverage=None)
        regimes = policy.model.regimes
        for bad in np.linspace(0, 1, 11):
            held = policy.weights([1 - bad, bad] if regimes > 1 else [1.0])
            total = held.sum() if held.sum() > 5e-4 else np.nan
            shares = {region: held[members].sum() / total for region, members in REGIONS.items()}
            rows[name, round(bad, 1)] = shares | {"total": held.sum()}
    print_table("Table 7: by the probability of the bad regime", rows, 3)
    table, (figure, axes) = pd.DataFrame(rows).T, pyplot.subplots(2, 2, figsize=(9, 7))
    for ax, column in zip(axes.flat, table, strict=True):
        table[column].unstack(0).plot(ax=ax, title=column, xlabel="probability of the bad regime")
    save(figure, settings.figures, 5)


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


def backtest(settings):
    returns = log_returns("msci10_usd_weekly_prices.csv").loc["2001":"2013"]
    paper = {"max_leverage": None, "means": "shrunk"}
    entries = {name: (s, settings.seeds) for name, s in shrinkage_benchmarks(**paper).items()} | {
        FULL: (RegimeBellman(**paper), settings.seeds),
        "the same, starts=1": (RegimeBellman(**paper, starts=1), settings.single_starts),
        "the defaults": (RegimeBellman(), 1),
        "starts=1, shrinkage=0": (RegimeBellman(**paper, starts=1, shrinkage=0), settings.unshrunk),
    }
    runs = {}
    for name, (strategy, seeds) in entries.items():
        if seeds:
            both = {"1/N": EqualWeight(), name: strategy}
            result = jr.backtest(returns, both, "2008", "yearly", federal_funds(), repeats=seeds)
            show({name: figures(result, name)})
            report(result)
            runs[name] = result.runs[name]
    if FULL not in runs:
        return
    print(f"p-values that {FULL} has no higher Sharpe ratio, of simple returns under seed 0:")
    for name in [name for name in PAPER if name != FULL]:
        pair = dataclasses.replace(result, runs={each: runs[each] for each in (FULL, name)})
        print(f"  than {name}: {pair.differences(name).loc[(FULL, 'sharpe_ratio'), 'p_value']:.3f}")
    five = dataclasses.replace(result, runs={name: runs[name] for name in PAPER})
    save(jr.plots.wealth(five).figure, settings.figures, 6)


def main():
    parts = {part.__name__: part for part in (estimates, larger, weights, backtest)}
    seeds = {"seeds": 3, "single_starts": 8, "unshrunk": 2}
    settings = options(__doc__, parts=",".join(parts), figures="", **seeds)
    for name in settings.parts.split(","):
        parts[name](settings)


if __name__ == "__main__":
    main()
