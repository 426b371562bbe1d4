"""The regime DCC against RiskMetrics, an iterated EWMA and `arch`, out of sample.

python benchmarks/risk_model.py [--panels A,B] [--ablation]

Each model is fitted once, on a panel's training years, and its filter runs on through the rest.
"""

import argparse

import numpy as np
import pandas as pd
import risk_panels as study
from timing import finish, target

import jaxregime as jr

ABLATIONS = {
    "no regimes": {"regimes": 1},
    "no jumps": {"jumps": False},
    "normal shocks": {"shocks": "normal"},
    "none of the three": {"regimes": 1, "jumps": False, "shocks": "normal"},
}


def ours(returns, first, each, **settings):
    """Each portfolio's risk, the log scores, and the minimum-variance portfolio's returns."""
    fit = jr.fit_regime_dcc(returns[:first], **settings)
    risks = [study.Risk(*package_risk(fit, returns[first:], w[first:])) for w in each]
    x, held, rows = returns.to_numpy(), study.held_assets(returns), []
    for t in range(first, len(x)):
        forecast = fit.forecast()
        least = np.linalg.solve(forecast.cov.to_numpy()[np.ix_(held[t], held[t])], held[t][held[t]])
        score = forecast.log_density(np.where(held[t], x[t], np.nan))
        rows.append((score, x[t, held[t]] @ least / least.sum()))
        fit = fit.update(returns[t : t + 1])
    return risks, *np.transpose(rows)


def package_risk(fit, later, weights):
    from jaxregime.evaluation.forecast_checks import judge_forecasts

    return judge_forecasts(fit._histories, later.to_numpy(), weights, study.LEVELS)[2:]


def scores(name, ablation):
    load, trained_to = study.PANELS[name]
    returns = load()
    first, each = study.first_scored(returns, trained_to), study.portfolios(returns)
    whole = [study.realised(returns, weights) for weights in each]
    came = [y[first:] for y in whole]

    def mean_fz0(risks):
        return np.mean([study.fz0(y, risk) for y, risk in zip(came, risks, strict=True)])

    plain = study.judge_covariances(study.riskmetrics(returns, first), returns, first, each)
    iterated = study.best_iterated_ewma(returns, first, each)
    risks, log_scores, least = ours(returns, first, each)
    row = {
        "RiskMetrics": mean_fz0(map(study.elliptical_risk, plain[0])),
        "iterated EWMA": mean_fz0(study.elliptical_risk(std, 8) for std in iterated[0]),
        "arch": mean_fz0(study.arch_gjr(y, first) for y in whole),
        "regime DCC": mean_fz0(risks),
        "equal weights: arch": study.fz0(came[0], study.arch_gjr(whole[0], first)),
        "equal weights: ours": study.fz0(came[0], risks[0]),
        "1% breaches": 100 * np.mean(came[0] < -risks[0].value_at_risk[:, 0]),
        "log score: EWMA": iterated[1].mean(),
        "log score: ours": log_scores.mean(),
        "least risk over best": least.std() / min(plain[2].std(), iterated[2].std()),
    }
    for label, settings in ABLATIONS.items() if ablation else ():
        fit = jr.fit_regime_dcc(returns[:first], **settings)
        fewer = (study.Risk(*package_risk(fit, returns[first:], w[first:])) for w in each)
        joint = [
            x.update(returns).log_likelihoods[first:].mean()
            for x in (fit, jr.fit_regime_dcc(returns[:first]))
        ]
        row[f"FZ0, {label}"] = mean_fz0(fewer) - row["regime DCC"]
        row[f"log score, {label}"] = joint[0] - joint[1]
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", default=",".join(study.PANELS))
    parser.add_argument("--ablation", action="store_true", help="Also leave out each part in turn.")
    given = parser.parse_args()
    table = pd.DataFrame({name: scores(name, given.ablation) for name in given.panels.split(",")})
    print(table.round(3).to_string(), "\n")
    own = table.loc["regime DCC"]
    for rival in ("RiskMetrics", "iterated EWMA"):
        target(f"least gain in FZ0 over {rival}", (table.loc[rival] - own).min(), least=0)
    target("mean gain in FZ0 over arch", (table.loc["arch"] - own).mean(), least=0)
    target("share of panels better than arch", (table.loc["arch"] > own).mean(), least=0.75)
    for name, row in table.items():
        target(f"{name}: 1% breaches", row["1% breaches"], least=0.6, most=1.6)
        target(
            f"{name}: gain in log score", row["log score: ours"] - row["log score: EWMA"], least=0
        )
        target(f"{name}: minimum-variance risk", row["least risk over best"], most=1.02)
    finish()
