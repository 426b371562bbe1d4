"""Tables 3, 4 and 6 of Hyde, Nguyen and Poon: volatility and jump timing in 1996-2007.

As there: short sales, cash at 6%, and 1,000 trials, each with expected returns from 4,000 weeks
drawn in blocks of 10 from those before 1996. Our file starts in 1991 and is in local currencies,
and six of the 33 indices are American. The Dow Jones Composite is left out: it is nearly a sum of
three others, so a mean-variance investor would hold over 20 times their wealth in the difference.
The paper refits diagonal AG-DCC every week, which is `--dynamics diagonal --refit 1`.
"""

import numpy as np
from studies import options, report, show
from timing import DATA, read

import jaxregime as jr
from jaxregime.backtesting.measures import Books, Measures
from jaxregime.strategies import JumpTiming, VolatilityTiming

START, CASH = "1996", 0.06 / 52
# The closed forms of `TargetVolatility` and `TargetReturn` scale the tangency portfolio by these.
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


def draw_estimates(simple, trials):
    """Each trial's excess means and inverse covariance."""
    rng, found = np.random.default_rng(0), []
    for _ in range(trials):
        drawn = simple[(rng.integers(len(simple) - 9, size=(400, 1)) + np.arange(10)).ravel()]
        found.append((drawn.mean(0) - CASH, np.linalg.inv(np.cov(drawn.T))))
    return map(np.array, zip(*found, strict=True))


def trade(goal, excess, tangents, simple):
    """The books of all trials at once, from each date's tangency portfolios by (trial, asset)."""
    gross, turnover, held = [], [], 0
    for tangent, row in zip(tangents, simple, strict=True):
        weights = tangent * goal((tangent * excess).sum(1, keepdims=True))
        turnover.append(np.abs(weights - held).sum(1))
        gross.append(CASH + weights @ (row - CASH))
        held = weights * (1 + row) / (1 + gross[-1][:, None])
    gross = np.transpose(gross)
    return Books(gross, gross, np.transpose(turnover), np.full(len(simple), CASH))


def figures(books, static, timing):
    """Of the trials in which none of the three was ruined."""
    kept = np.all([(each.net > -1).all(1) for each in (books, static, timing)], axis=0)
    if not kept.any():
        return {"ruined": len(kept)}
    books, static, timing = (
        Books(*(part[kept] for part in each[:3]), each.cash) for each in (books, static, timing)
    )
    measures = Measures(52, risk_aversion=1)
    alone, gains = measures.alone(books), measures.differences(books, static)
    on_timing = measures.differences(books, timing)

    def middle(values, form):
        low, high = np.quantile(values, [0.05, 0.95])
        return f"{values.mean():{form}} ({low:{form}} to {high:{form}})"

    return {
        "return": f"{52 * books.net.mean():.1%}",
        "volatility": f"{alone['volatility'].mean():.1%}",
        "Sharpe (5% to 95%)": middle(alone["sharpe_ratio"], ".2f"),
        "beats static": f"{(gains['sharpe_ratio'] > 0).mean():.0%}",
        "beats timing": f"{(on_timing['sharpe_ratio'] > 0).mean():.0%}",
        "fee, bp": middle(1e4 * gains["performance_fee"], ".0f"),
        "median break-even, bp": f"{1e4 * np.median(gains['break_even_cost']):.1f}",
        "turnover": f"{alone['turnover'].mean():.0f}",
        "ruined": (~kept).sum(),
    }


def known_jumps(returns, detector):
    known = jr.detect_jumps(returns, detector, smoothed=True)
    counts, largest = known.counts, known.co_jumps().nlargest(5, "count")["count"]
    print(f"{detector}: {known}; the largest: {largest.rename(lambda d: f'{d:%F}').to_dict()}")
    print(f"Weeks with no jump: {(counts == 0).mean():.0%} (the paper: 55%).", end=" ")
    print(f"With five or more: {(counts >= 5).mean():.0%} (the paper: 5%).", flush=True)
    return known


def main():
    settings = options(
        __doc__,
        trials=1000,
        refit=104,
        dynamics="scalar",
        filtered="svcj,garji",
        look_ahead="svcj,garji",
    )
    returns = read(DATA / "clean" / "world34_local_weekly_logreturns.csv").loc[:"2007-11"]
    returns = returns.drop(columns="DJC")
    diagonal = {"scalar": False, "diagonal": True}[settings.dynamics]
    models = {"volatility timing": VolatilityTiming(Recording(), diagonal=diagonal)}
    for name in filter(None, settings.filtered.split(",")):
        models[name] = JumpTiming(Recording(), detector=name, diagonal=diagonal)
    for name in filter(None, settings.look_ahead.split(",")):
        known = known_jumps(returns, name)
        models[f"{name}, look-ahead"] = JumpTiming(Recording(), detector=known, diagonal=diagonal)

    result = jr.backtest(returns, models, START, settings.refit)
    print("Minimum variance, long only")
    show(result.measures().round(4).T.to_dict())
    report(result)

    before, simple = np.split(np.expm1(returns.to_numpy()), [len(returns) - len(result.dates)])
    excess, precisions = draw_estimates(before, settings.trials)
    fixed = [np.einsum("tij,tj->ti", precisions, excess)] * len(simple)
    for title, goal in GOALS.items():
        books = {"static": trade(goal, excess, fixed, simple)}
        for name, model in models.items():
            books[name] = trade(goal, excess, (excess @ p for p in model.rule.precisions), simple)
        rivals = books["static"], books["volatility timing"]
        print(title)
        show({name: figures(each, *rivals) for name, each in books.items()})


if __name__ == "__main__":
    main()
