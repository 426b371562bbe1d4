"""Every table and figure of Hyde, Nguyen and Poon: volatility and jump timing in 1996-2007.

As there: short sales, cash at 6%, and 1,000 trials, each with expected returns from 4,000 weeks
drawn in blocks of 10 from those before 1996. Our file starts in 1991 and is in local currencies,
and six of the 33 indices are American. The Dow Jones Composite is left out: it is nearly a sum of
three others, so a mean-variance investor would hold over 20 times their wealth in the difference.

The paper refits diagonal AG-DCC every week, which is `--dynamics diagonal --refit 1`. It dates the
jumps on the whole sample, as the `--look-ahead` detectors do; the `--filtered` ones use the past
alone. Its footnote 4 is `--replacement median` or `third`. `--markets SPX,DAX,NKX` picks columns,
and `--figures DIR` draws Figures 1 to 3.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import stats
from studies import options, print_table, report, save
from timing import DATA, read

import jaxregime as jr
from jaxregime.backtesting.jump_dates import JumpDates
from jaxregime.backtesting.measures import Books
from jaxregime.portfolio import performance
from jaxregime.results.precision import in_float64
from jaxregime.strategies import JumpTiming, VolatilityTiming

START, CASH = "1996", 0.06 / 52
STATIC, TIMING = "static", "volatility timing"
AVERSIONS, TARGETS = (1, 10), range(8, 17)
# The closed forms of `TargetVolatility` and `TargetReturn` scale the tangency portfolio by these.
GOALS = {
    "volatility": lambda target, squared_sharpe: target / (52 * squared_sharpe) ** 0.5,
    "return": lambda target, squared_sharpe: (target / 52 - CASH) / squared_sharpe,
}
PAPERS_SVCJ = jr.estimators.SVCJ(priors="hyde", drift="ito", percent=True)
ASIAN_CRISIS = ["HSI", "JCI", "KOSPI", "KLCI", "PSEI"]


def weekly_returns():
    returns = read(DATA / "clean" / "world34_local_weekly_logreturns.csv")
    return returns.loc[:"2007-11"].drop(columns="DJC")


def describe(percent):
    return {
        "mean": 52 * percent.mean(),
        "deviation": 52**0.5 * percent.std(),
        "skewness": stats.skew(percent),
        "excess kurtosis": stats.kurtosis(percent),
        "Jarque-Bera": stats.jarque_bera(percent).statistic,
        **{f"lag {lag}": percent.autocorr(lag) for lag in (1, 3, 6, 9, 12)},
    }


@in_float64
def at_mode(estimator, percent):
    """SVCJ at the mode of its posterior, and whether the search converged."""
    return estimator._mode(percent.to_frame(), None)


def svcj_jumps(returns):
    """Table 2, and the jumps that those fits date."""
    rows, probability = {}, {}
    for market, percent in (100 * returns).items():
        model, converged = at_mode(PAPERS_SVCJ, percent)
        smoothed = in_float64(model.smoothed_jumps)(percent.to_numpy())
        probability[market] = np.asarray(smoothed.probability)
        rows[market] = {
            "drift a year": 52 * model.drift,
            "reversion": model.reversion,
            "long-run volatility": (52 * model.long_run_variance) ** 0.5,
            "vol of variance": 52**0.5 * model.vol_of_variance,
            "jumps a year": 52 * model.jump_rate,
            "leverage": model.leverage,
            "jump slope": model.jump_slope,
            "variance jump": model.variance_jump_mean,
            "jump mean": model.jump_mean,
            "jump spread": model.jump_std,
            "jumps": (probability[market] >= 0.5).sum(),
            "converged": converged,
        }
    print_table("Table 2: SVCJ with the paper's priors, at the posterior's MODE, not mean", rows)
    return JumpDates(returns, pd.DataFrame(probability, returns.index), 0.5)


def known_jumps(returns, detector):
    svcj = detector == "svcj"
    known = svcj_jumps(returns) if svcj else jr.detect_jumps(returns, detector, smoothed=True)
    counts, largest = known.counts, known.co_jumps().nlargest(5, "count")["count"]
    print(f"Figure 1, {detector}: {known}")
    print(f"The largest: {largest.rename(lambda date: f'{date:%F}').to_dict()}")
    shares = (counts == 0).mean(), (counts == 1).mean(), (counts >= 5).mean()
    print("Weeks with no jump, one, and five or more: {:.0%}, {:.0%}, {:.0%}".format(*shares))
    print("The paper's SVCJ: 55%, 23%, 5%\n", flush=True)
    return known


class Recording:
    """A rule that keeps each date's covariance, so that the trials need no refits."""

    def __init__(self):
        self.covariances = []

    def weights(self, forecast, risk_free):
        self.covariances.append(forecast.cov.to_numpy())
        return pd.Series(1 / len(forecast.cov), forecast.cov.index)


def draw_estimates(simple, trials):
    """Each trial's excess means and covariance."""
    rng, found = np.random.default_rng(0), []
    for _ in range(trials):
        drawn = simple[(rng.integers(len(simple) - 9, size=(400, 1)) + np.arange(10)).ravel()]
        found.append((drawn.mean(0) - CASH, np.cov(drawn.T)))
    return map(np.array, zip(*found, strict=True))


def trade(goal, target, excess, tangents, simple):
    """The books of all trials at once, from the tangency portfolios by (date, trial, asset); and
    each date's weights, averaged over the trials."""
    gross, turnover, average, held = [], [], [], 0
    for tangent, row in zip(tangents, simple, strict=True):
        weights = tangent * GOALS[goal](target / 100, np.vecdot(tangent, excess))[:, None]
        turnover.append(np.abs(weights - held).sum(1))
        gross.append(CASH + weights @ (row - CASH))
        average.append(weights.mean(0))
        held = weights * (1 + row) / (1 + gross[-1][:, None])
    gross = np.transpose(gross)
    return Books(gross, gross, np.transpose(turnover), CASH), np.array(average)


def sharpe(books):
    return 52**0.5 * performance.sharpe_ratio(books.excess)


def figures(books, weeks=slice(None)):
    """By strategy, over the trials in which none was ruined."""
    kept = np.all([(each.net > -1).all(1) for each in books.values()], axis=0)
    books = {name: Books(*(x[kept][:, weeks] for x in b[:3]), CASH) for name, b in books.items()}
    ratios, static, rows = {name: sharpe(each) for name, each in books.items()}, books[STATIC], {}
    for name, each in books.items():
        row = rows[name] = {
            "mean %": 5200 * each.net.mean(),
            "vol %": 100 * 52**0.5 * performance.volatility(each.net).mean(),
            "Sharpe": ratios[name].mean(),
            "turnover": 52 * each.turnover.mean(),
            "ruined": (~kept).sum(),
        }
        if name == STATIC:
            continue
        row["beats static"] = (ratios[name] > ratios[STATIC]).mean()
        for aversion in AVERSIONS:
            fees = performance.performance_fee(each.net, static.net, aversion)
            row[f"fee {aversion}"] = 52e4 * fees.mean()
        for aversion in AVERSIONS:
            pair = each.gross, each.turnover, static.gross, static.turnover
            row[f"cost {aversion}"] = 1e4 * np.median(performance.break_even_cost(*pair, aversion))
        if name != TIMING:
            row["beats timing"] = (ratios[name] > ratios[TIMING]).mean()
    return rows


def by_strategy(tables):
    """From each case's `figures`, one table with a block for each strategy."""
    names = next(iter(tables.values()))
    return {(name, case): rows[name] for name in names for case, rows in tables.items()}


def draw_co_jumps(known):
    figure, axes = pyplot.subplots(len(known), figsize=(9, 2.5 * len(known)), squeeze=False)
    for ax, (name, jumps) in zip(axes[:, 0], known.items(), strict=True):
        ax.vlines(jumps.counts.index, 0, jumps.counts, linewidth=0.8)
        ax.set(title=name, ylabel="markets that jumped")
    return figure


def draw_sharpe_ratios(ratios):
    names = [name for name in next(iter(ratios.values())) if name != STATIC]
    shared = {"sharex": True, "sharey": True, "squeeze": False}
    figure, axes = pyplot.subplots(len(ratios), len(names), figsize=(3 * len(names), 6), **shared)
    for row, (case, found) in zip(axes, ratios.items(), strict=True):
        row[0].set_ylabel(f"Sharpe ratio, {case}")
        for ax, name in zip(row, names, strict=True):
            ax.plot(found[STATIC], found[name], ".", markersize=2)
            ax.axline((found[STATIC].mean(),) * 2, slope=1, color="grey")
            ax.set(title=name, xlabel="static Sharpe ratio")
    return figure


def draw_crisis(volatility, weights):
    markets = [name for name in ASIAN_CRISIS if name in weights[TIMING]] or weights[TIMING].columns
    figure, axes = pyplot.subplots(len(markets), 2, figsize=(12, 2 * len(markets)), squeeze=False)
    titles = "volatility", "weight"
    for row, market in zip(axes, markets, strict=True):
        for ax, tables, title in zip(row, (volatility, weights), titles, strict=True):
            for name in volatility:
                ax.plot(tables[name][market], linewidth=0.7, label=name)
            ax.set_title(f"{market}: {title}")
    axes[0, 0].legend(fontsize=7)
    return figure


def main():
    settings = options(
        __doc__,
        trials=1000,
        refit=104,
        dynamics="scalar",
        replacement="recent",
        filtered="svcj,garji",
        look_ahead="svcj,garji",
        markets="",
        figures="",
    )
    returns = weekly_returns()
    returns = returns[settings.markets.split(",")] if settings.markets else returns
    print(f"{returns.shape[1]} markets, {len(returns)} weeks. {vars(settings)}\n")
    described = {market: describe(percent) for market, percent in (100 * returns).items()}
    print_table("Table 1: weekly percent returns; mean and deviation are annual", described)

    detectors = filter(None, settings.look_ahead.split(","))
    known = {f"{name}, look-ahead": known_jumps(returns, name) for name in detectors}
    detectors = known | {name: name for name in filter(None, settings.filtered.split(","))}
    diagonal = {"scalar": False, "diagonal": True}[settings.dynamics]
    models = {TIMING: VolatilityTiming(Recording(), diagonal=diagonal)}
    for name, detector in detectors.items():
        cleaning = {"detector": detector, "replacement": settings.replacement}
        models[name] = JumpTiming(Recording(), **cleaning, diagonal=diagonal)
    result = jr.backtest(returns, models, START, settings.refit)
    report(result)

    dates = result.dates
    before, simple = np.split(np.expm1(returns.to_numpy()), [len(returns) - len(dates)])
    excess, fixed = draw_estimates(before, settings.trials)
    covariances = {name: np.array(model.rule.covariances) for name, model in models.items()}
    tangents = {STATIC: [np.linalg.solve(fixed, excess[..., None])[..., 0]] * len(dates)}
    tangents |= {name: excess @ np.linalg.inv(cov) for name, cov in covariances.items()}

    print(
        "Means over the trials. `beats` is the share of trials with the higher Sharpe ratio, which "
        "the paper calls a p-value.\nFees over static are in basis points a year, at a risk "
        "aversion of 1 and 10. Break-even costs are medians, in basis points of the value traded, "
        "and 0 with no lead.\nThe paper's own jump timing is in the rows marked look-ahead.\n"
    )
    ratios = {}
    for goal, title in (("volatility", "Tables 3 and 6"), ("return", "Tables 4 and 7")):
        tables = {}
        for target in TARGETS:
            runs = {name: trade(goal, target, excess, x, simple) for name, x in tangents.items()}
            books = {name: run[0] for name, run in runs.items()}
            tables[f"{target}%"] = figures(books)
            if (goal, target) in (("volatility", 12), ("return", 10)):
                ratios[f"{target}% {goal}"] = {name: sharpe(each) for name, each in books.items()}
            if (goal, target) == ("volatility", 12):
                years = {year: figures(books, dates.year == year) for year in dates.year.unique()}
                weights = {name: run[1] for name, run in runs.items()}
        print_table(f"{title}: by target {goal}", by_strategy(tables))
    for name, jumps in known.items():
        for year, rows in years.items():
            rows[name]["jumps"] = jumps.counts[str(year)].sum()
    print_table("Table 5: by year, at a target volatility of 12%", by_strategy(years))

    if settings.figures:
        annual = {name: np.sqrt(52 * np.diagonal(x, 0, 1, 2)) for name, x in covariances.items()}
        paths = (
            {name: pd.DataFrame(x, dates, returns.columns) for name, x in each.items()}
            for each in (annual, weights)
        )
        if known:
            save(draw_co_jumps(known), settings.figures, 1)
        save(draw_sharpe_ratios(ratios), settings.figures, 2)
        save(draw_crisis(*paths), settings.figures, 3)


if __name__ == "__main__":
    main()
