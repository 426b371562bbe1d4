"""Why Hyde, Nguyen and Poon report positive leverage and jump means, and we find negative ones.

    python benchmarks/svcj_signs.py [--parts statistics,simulated,real] [--fit mode|posterior]

- `statistics` tests the data. It sets plain statistics of our returns beside their Table 1, and
  beside those of samples that are simulated at their Table 2.
- `simulated` tests the code and the priors. It fits such samples with their priors and with ours.
- `real` fits our returns with each set of priors. It then tries one explanation: that their drift,
  φ − V/2, was applied to returns in percent, for which the right term is V/200.

The markets are our nearest indices to ten of their developed ones. `--markets SPX,NKX` picks some.
"""

import jax
import numpy as np
import pandas as pd
from hyde_nguyen_poon import PAPERS_SVCJ, at_mode, weekly_returns
from scipy import stats
from studies import options, print_table

import jaxregime as jr
from jaxregime.estimators.priors.svcj import hyde

jax.config.update("jax_enable_x64", True)

STATISTICS = "mean", "deviation", "skewness", "excess kurtosis"
TABLE_1 = {
    "AOR": (9.11, 17.79, -0.34, 0.9),
    "TSX": (9.15, 16.75, -0.39, 1.62),
    "CAC": (10.2, 19.86, -0.35, 2.31),
    "DAX": (9.8, 21.36, -0.49, 2.36),
    "HSI": (10.14, 24.26, -0.84, 3.87),
    "NKX": (0.11, 21.72, 0.17, 1.22),
    "AEX": (9.37, 18.32, -0.71, 5.53),
    "SMI": (11.21, 17.5, -0.38, 2.07),
    "UKX": (6.94, 16.35, -0.02, 1.99),
    "SPX": (8.79, 15.02, -0.23, 2.11),
}
FIELDS = "drift", "reversion", "long_run_variance", "vol_of_variance", "jump_rate", "leverage"
FIELDS += "jump_slope", "variance_jump_mean", "jump_mean", "jump_std"
TABLE_2 = {
    "AOR": (12.18, 0.14, 20.64, 5.37, 2.15, 0.12, 0.24, 0.73, 5.30, 2.64),
    "TSX": (10.33, 0.19, 15.12, 5.27, 2.29, 0.09, 0.71, 0.70, 1.65, 2.39),
    "CAC": (12.01, 0.06, 20.25, 4.63, 1.19, 0.16, 0.17, 0.56, 5.61, 2.73),
    "DAX": (11.98, 0.19, 17.33, 5.60, 2.91, 0.38, 0.71, 0.73, 3.34, 2.49),
    "HSI": (13.38, 0.27, 20.35, 6.36, 3.15, 0.22, 0.08, 0.83, 3.68, 2.70),
    "NKX": (11.58, 0.12, 23.78, 5.29, 3.49, 0.02, 0.22, 0.74, 4.96, 2.25),
    "AEX": (10.52, 0.12, 15.20, 4.71, 0.76, 0.55, 0.23, 0.56, 8.06, 2.49),
    "SMI": (11.02, 0.08, 24.30, 4.61, 1.34, 0.08, 0.07, 0.58, 3.97, 2.38),
    "UKX": (10.25, 0.06, 17.85, 4.21, 0.91, 0.05, 0.05, 0.52, 6.92, 2.40),
    "SPX": (8.73, 0.15, 13.06, 4.74, 2.23, 0.16, -0.33, 0.58, 3.78, 2.20),
}
PAPERS_WEEKS, SAMPLES, LATER_WEEKS = 1038, 200, 4
PRIORS = {"our priors": jr.estimators.SVCJ(percent=True), "their priors": PAPERS_SVCJ}
# Told that percent returns are decimals, the fit takes V/2 off them.
HALF_IN_PERCENT = jr.estimators.SVCJ(priors=hyde(True), drift="ito", percent=False)


def papers_model(market, half_in_percent=False):
    """For weekly percent returns. The table calls φ, θ, σ and λ annualised, and does not say how.

    The natural reading has φ a year, and θ as an annual volatility. With V/2 in percent, φ must
    offset about half the variance. It has that size if φ and θ were multiplied by √52, as σ was,
    which is a guess.
    """
    given = dict(zip(FIELDS, TABLE_2[market], strict=True))
    drift, level = given["drift"], given["long_run_variance"]
    natural, other = (drift / 52, level**2 / 52, -1 / 200), (drift / 52**0.5, level / 52**0.5, -0.5)
    names = "drift", "long_run_variance", "variance_premium"
    given |= dict(zip(names, other if half_in_percent else natural, strict=True))
    given["vol_of_variance"] /= 52**0.5
    given["jump_rate"] /= 52
    return jr.SVCJ(**given)


@jax.jit(static_argnums=2)
def draw(model, keys, weeks):
    return jax.vmap(lambda key: model.simulate(key, weeks).returns[:, 0])(keys)


def describe(x):
    """Of weekly percent returns by (sample, week): each statistic's median over the samples."""
    squares = (x - x.mean(1, keepdims=True)) ** 2
    later = np.lib.stride_tricks.sliding_window_view(squares[:, 1:], LATER_WEEKS, 1).sum(2)
    found = 52 * x.mean(1), 52**0.5 * x.std(1), stats.skew(x, 1), stats.kurtosis(x, 1)
    found += (stats.pearsonr(x[:, :-LATER_WEEKS], later, axis=1).statistic,)
    names = *STATISTICS, "correlation with later squares"
    return dict(zip(names, np.median(found, 1), strict=True))


def show(title, rows):
    """`rows` are by (case, market). The markets' mean, and their count above zero, follow."""
    print_table(title, rows)
    cases = pd.DataFrame(rows).T.astype(float).groupby(level=0, sort=False)
    print_table("Mean over the markets", cases.mean().T)
    print_table("Markets above zero", cases.agg(lambda x: (x.dropna() > 0).sum()).T, 0)


def statistics(percent, fit):
    keys, rows = jax.random.split(jax.random.key(0), SAMPLES), {}
    for market, x in percent.items():
        rows["our returns", market] = describe(x.to_numpy()[None])
        rows["their Table 1", market] = dict(zip(STATISTICS, TABLE_1[market], strict=True))
        for case, half in (("their Table 2", False), ("their Table 2, V/2 in percent", True)):
            samples = draw(papers_model(market, half), keys, PAPERS_WEEKS)
            rows[case, market] = describe(np.asarray(samples))
    show("Statistics of the returns, and of samples at the paper's estimates", rows)


def estimates(model):
    return {
        "drift": model.drift,
        "reversion": model.reversion,
        "leverage": model.leverage,
        "jumps a year": 52 * model.jump_rate,
        "jump mean": model.jump_mean,
        "with the slope": model.jump_mean + model.jump_slope * model.variance_jump_mean,
    }


def mode(estimator, x):
    model, converged = at_mode(estimator, x)
    return estimates(model) | {"log-likelihood": model.log_prob(x.to_numpy()), "sound": converged}


def posterior(estimator, x):
    result = estimator.fit(x)
    draws = estimates(jr.SVCJ(**{name: result.draws[name] for name in FIELDS}))
    signs = {f"P({name} > 0)": np.mean(draws[name] > 0) for name in ("leverage", "jump mean")}
    return {name: np.mean(x) for name, x in draws.items()} | signs | {"sound": result.converged}


def simulated(percent, fit):
    """Each sample is as long as our returns."""
    rows = {}
    for market in percent:
        truth, key = papers_model(market), jax.random.key(list(TABLE_2).index(market))
        x = pd.Series(np.asarray(draw(truth, key[None], len(percent)))[0], percent.index)
        rows["truth", market] = estimates(truth)
        rows |= {(case, market): fit(estimator, x) for case, estimator in PRIORS.items()}
    show(f"Samples simulated at their Table 2; estimates from the {fit.__name__}", rows)


def real(percent, fit):
    cases, rows = PRIORS | {"their priors, V/2 in percent": HALF_IN_PERCENT}, {}
    for market, x in percent.items():
        rows["their Table 2, V/2 in percent", market] = estimates(papers_model(market, True))
        rows |= {(case, market): fit(estimator, x) for case, estimator in cases.items()}
    show(f"Our returns; estimates from the {fit.__name__}", rows)


def main():
    parts = {part.__name__: part for part in (statistics, simulated, real)}
    settings = options(__doc__, parts=",".join(parts), fit="mode", markets=",".join(TABLE_2))
    percent = 100 * weekly_returns()[settings.markets.split(",")]
    for name in settings.parts.split(","):
        parts[name](percent, {"mode": mode, "posterior": posterior}[settings.fit])


if __name__ == "__main__":
    main()
