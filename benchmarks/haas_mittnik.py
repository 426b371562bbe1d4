"""The tables and figures of Haas and Mittnik, on 1,127 weeks of the S&P 500, FTSE and DAX.

    python benchmarks/haas_mittnik.py [--parts estimates,examples,backtest] [--figures DIR]

`estimates` is Tables 1 to 7 and Figures 2 and 3, on simple returns in percent. `examples` is
Figures 1 and 4, from the paper's own numbers. `backtest` is Tables 8 and 9: 627 weekly portfolios
under CARA utility after the first 500 weeks, with a refit every four, and fits to log returns.
`--aversions 0.1,0.5` picks some of the paper's six values of c.

Our returns are in local currency and from Friday to Friday; the paper's are in dollars.
"""

import jax
import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import stats
from studies import Wrapper, log_returns, options, print_table, report, save, show, spread

import jaxregime as jr
from jaxregime.diagnostics import calibration
from jaxregime.numerics.linalg import correlation
from jaxregime.numerics.vech import unvech

jax.config.update("jax_enable_x64", True)

FIRST, LAGS = 500, 100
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


def weekly_returns():
    return log_returns("sp500_ftse_dax_weekly_prices_1984_2005.csv")[:1127]


def without_crash(x):
    """As in the paper's tests of ARCH effects and its autocorrelations."""
    return x.drop(pd.Timestamp("1987-10-23"), errors="ignore")


def shape(x, of=""):
    return {f"skewness{of}": stats.skew(x), f"kurtosis{of}": 3 + stats.kurtosis(x)}


def arch_tests(x):
    return {lags: calibration.arch_lm(np.asarray(x), lags) for lags in (1, 5, 10)}


def with_correlations(cov, names):
    """Covariances on and below the diagonal, and correlations above it."""
    return pd.DataFrame(np.where(np.tri(len(cov)), cov, correlation(cov)), names, names)


def describe(title, percent):
    rows, cov = {}, with_correlations(percent.cov().to_numpy(), percent.columns)
    for name, x in percent.items():
        rows[name] = {"mean": x.mean(), **cov.loc[name], **shape(x)}
        rows[name]["Jarque-Bera"] = stats.jarque_bera(x).statistic
        for lags, test in arch_tests(without_crash(x)).items():
            rows[name] |= {f"ARCH({lags})": test.statistic, f"p({lags})": test.p_value}
    print_table(f"{title}; correlations are above the diagonal", rows, 3)


def hadamard_form(model):
    """The parameters as in equation 7."""
    factors = {"aa′": model.reaction[:, 0], "bb′": model.memory[:, 0]}
    matrices = {name: x[:, :, None] * x[:, None] for name, x in factors.items()}
    level = model.initial @ model.mean
    found = {"transition": model.transition, "long-run share": model.initial, "mean": level}
    return found | {"mean of shocks": model.mean - level, "intercept": model.intercept} | matrices


def parameters(title, fit):
    (value, error, _), model = fit.uncertainty().delta(hadamard_form), fit.model
    print(f"{title}: each estimate, and then its standard error. Regime 0 is the calmer.")
    for name in value:
        both = np.stack([value[name], error[name]], -1).reshape(len(value[name]), -1, 2)
        print(name, *(" ".join(f"{x:.3f} ({e:.3f})" for x, e in row) for row in both), sep="\n  ")
    own = np.max(value["aa′"] + value["bb′"], (1, 2)).round(3)
    radii = model.second_moment_radius, model.fourth_moment_radius
    print("Radii of each regime: {}; of the moments: {:.3f}, {:.3f}\n".format(own, *radii))


def draw_autocorrelations(fits, percent):
    figure, axes = pyplot.subplots(len(fits), 3, figsize=(11, 6), sharex=True, sharey=True)
    squares, lags = without_crash(percent - percent.mean()) ** 2, range(1, LAGS + 1)
    for row, (name, fit) in zip(axes, fits.items(), strict=True):
        implied = fit.model.product_autocorrelation(LAGS)[1:]
        for ax, market, pair in zip(row, squares, (0, 3, 5), strict=True):
            ax.vlines(lags, 0, [squares[market].autocorr(lag) for lag in lags], color="grey")
            ax.plot(lags, implied[:, pair, pair])
            ax.set(title=f"{market}: {name}", xlabel="lag")
    return figure


def estimates(settings):
    percent = 100 * np.expm1(weekly_returns())
    describe("Table 1", percent)
    describe("Table 7", percent[FIRST:])
    fits = {name: jr.fit_mmsg(percent, **model) for name, model in MODELS.items()}
    constant = {
        f"{n}, no GARCH": jr.fit_mmsg(percent, orders=(0, 0), **m) for n, m in MODELS.items()
    }
    print("Table 2", jr.compare(fits | constant).to_string(), "", sep="\n")
    for number, name in enumerate(list(MODELS)[1:], 3):
        parameters(f"Table {number}, {name}", fits[name])
    tables = {}
    for name, fit in fits.items():
        by_regime = enumerate(fit.model.regime_cov if fit.model.regimes > 1 else ())
        for part, cov in (("overall", fit.model.unconditional_cov), *by_regime):
            tables[name, str(part)] = with_correlations(cov, percent.columns)
    print_table("Table 6; correlations are above the diagonal", pd.concat(tables).T)
    for number, names in ((2, list(MODELS)[:2]), (3, list(MODELS)[2:])) if settings.figures else ():
        pair = {name: fits[name] for name in names}
        save(draw_autocorrelations(pair, percent), settings.figures, number)


@jax.jit
def arch_radius(stay, weights):
    """Of one series with two ARCH(1) regimes."""
    transition = stay * np.eye(2) + (1 - stay) * (1 - np.eye(2))
    given = {"mean": [0.0], "intercept": np.ones((2, 1, 1)), "initial_cov": [[1.0]]}
    model = jr.MMSG(transition=transition, reaction=weights[:, None, None] ** 0.5, **given)
    return model.second_moment_radius


def examples(settings):
    # The radius is in proportion to the weights, so dividing by it leads to the border.
    figure, ax = pyplot.subplots()
    rays = np.linspace([1.0, 0.0], [0.0, 1.0], 41)
    for stay in (0.75, 0.5, 0.25):
        border = np.array([ray / arch_radius(stay, ray) for ray in rays])
        print(
            f"Figure 1, staying probability {stay}: the border has {border[::10].round(3).tolist()}"
        )
        ax.plot(*border.T, label=f"staying probability {stay}")
    ax.set(title="Stationary below each line", xlabel="first ARCH weight", ylabel="second")
    ax.legend()
    save(figure, settings.figures, 1)

    single = unvech(np.array([2.15, 1.40, 1.90, 2.97, 2.77, 5.11]))
    calm, wild = [1.73, 0.94, 1.22, 2.09, 1.80, 3.52], [6.02, 5.56, 8.59, 10.6, 10.9, 20.8]
    means, covs = np.tile([0.24, 0.21, 0.33], (2, 1)), unvech(np.array([calm, wild]))
    forecasts = {
        "one regime": jr.rules.normal_forecast(np.array([0.22, 0.19, 0.28]) / 100, single / 1e4),
        "Markov": jr.rules.normal_forecast(means / 100, covs / 1e4, [0.88, 0.12]),
    }
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 4), sharey=True)
    for ax, (name, forecast) in zip(axes, forecasts.items(), strict=True):
        rows = {
            c / 100: jr.rules.CARA(c).weights(forecast) for c in (1, 2.5, 5, 10, 25, 50, 100, 200)
        }
        table = pd.DataFrame(rows).set_axis(["US", "UK", "Germany"])
        print_table(f"Figure 4, {name}: weights by c", table, 3)
        table.T.plot(ax=ax, title=name, xlabel="c", marker=".")
    save(figure, settings.figures, 4)


def figures(run, c):
    percent, scores = 100 * run.gross_returns, stats.norm.ppf(run.transforms)
    utility = -np.exp(-c * percent).mean()
    row = {"mean": percent.mean(), "variance": percent.var(), **shape(percent)}
    row |= {"scaled utility": np.exp(-3 * c) * utility, "sure return": -np.log(-utility) / c}
    row |= shape(scores, " of scores")
    row["skewness p"] = stats.chi2.sf(len(scores) * stats.skew(scores) ** 2 / 6, 1)
    row["kurtosis p"] = stats.chi2.sf(len(scores) * stats.kurtosis(scores) ** 2 / 24, 1)
    tests = {f"ARCH({lags})": test for lags, test in arch_tests(scores).items()}
    for level in (0.005, 0.01, 0.05):
        tests[f"{level:.1%} VaR"] = calibration.binomial(run.transforms, level)
    for name, test in tests.items():
        row |= {name: test.statistic, f"{name} p": test.p_value}
    return row


def backtest(settings):
    returns, fits = weekly_returns(), {name: {} for name in MODELS}
    for c in map(float, settings.aversions.split(",")):
        strategies = {
            name: SharingFits(
                jr.strategies.RegimeGARCH(jr.rules.CARA(100 * c), **model, starts=settings.starts),
                fits[name],
            )
            for name, model in MODELS.items()
        }
        result = jr.backtest(
            returns, strategies, start=FIRST, refit=settings.refit, repeats=settings.seeds
        )
        gains, rows = result.differences("one regime"), {}
        for name, runs in result.runs.items():
            by_seed = pd.DataFrame([figures(run, c) for run in runs])
            rows[name] = {key: spread(values, "{:.4f}") for key, values in by_seed.items()}
            if name != "one regime":
                gain = gains.loc[name, "sharpe_ratio"]
                rows[name]["Sharpe gain"] = "{:.3f} ({:.3f} to {:.3f})".format(*gain)
            if c == 0.1:
                rows[name]["paper"] = PAPER[name]
        print(f"Tables 8 and 9, c = {c}")
        show(pd.DataFrame(rows).fillna("").T)
        report(result)


def main():
    parts = {part.__name__: part for part in (estimates, examples, backtest)}
    study = {"aversions": "0.01,0.025,0.05,0.1,0.5,1", "seeds": 2, "refit": 4, "starts": 4}
    settings = options(__doc__, parts=",".join(parts), figures="", **study)
    for name in settings.parts.split(","):
        parts[name](settings)


if __name__ == "__main__":
    main()
