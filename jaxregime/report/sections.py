"""The tables of the main job, which the terminal and the page both show."""

import pandas as pd

from jaxregime.data.remarks import counted, when
from jaxregime.report.analysis import MIX, Analysis
from jaxregime.report.wording import Columns, Section, annual_rate, probability

_AVERAGED = " averaged over the assets"


def regimes(analysis: Analysis) -> Section:
    fit, period, several = analysis.fit, analysis.period, len(analysis.weights) > 1
    state = "converged" if fit.converged else "DID NOT CONVERGE"
    text = f"The fit {state}, at a log-likelihood of {fit.log_likelihood:,.1f}."
    if len(fit.optima) > 1:
        text += f" It is the best of {len(fit.optima)} distinct optima, whose weights can differ."
    columns: Columns = {
        "annual_mean": ("mean", "{:+.1%}".format),
        "annual_volatility": ("volatility", "{:.1%}".format),
        "correlation": ("correlation", "{:.2f}".format),
        "duration_periods": ("lasts", lambda value: counted(round(min(value, 1e9)), period)),
        "jumps_a_year": ("jumps a year", "{:.1f}".format),
    }
    most = analysis.regimes["jumps_a_year"].to_numpy().max()
    frequent = most > min(analysis.periods_per_year, 52) / 2
    caveat = "Jumps this frequent stand for fat tails in general, not for rare crashes."
    text += f" Annual figures{',' * several}{_AVERAGED * several}:"
    return Section("Regimes", text, analysis.regimes, columns, caveat if frequent else "")


def belief(analysis: Analysis) -> str:
    odds = zip(analysis.regimes.index, analysis.fit.belief, strict=True)
    shares = ", ".join(f"{name} {probability(p)}" for name, p in odds)
    return f"Filtered belief on {when(analysis.fit.returns.index[-1])}: {shares}."


def jumps(analysis: Analysis) -> Section:
    columns: Columns = {
        "smoothed_probability": ("probability", probability),
        "smoothed_mean_size": ("jump", "{:+.1%}".format),
        "mean_return": ("whole return", "{:+.1%}".format),
    }
    text = f"Smoothed, in log returns{_AVERAGED * (len(analysis.weights) > 1)}:"
    if analysis.largest_jumps.empty:
        text = f"No {analysis.period} is likely to have had a jump."
    return Section("Largest jumps", text, analysis.largest_jumps.rename(index=when), columns)


def investor(analysis: Analysis) -> str:
    """Whom the weights are for, as the start of a sentence."""
    policy = analysis.policy
    cap = "no cap" if policy.max_leverage is None else f"at most {policy.max_leverage:.0%} invested"
    shorts = "short sales allowed" if policy.short_sales else "no short sales"
    rate = annual_rate(policy.risk_free, analysis.periods_per_year)
    horizon = counted(policy.horizon, analysis.period)
    return (
        f"For risk aversion {policy.risk_aversion:g} over {horizon}, "
        f"with cash at {rate} a year, {shorts} and {cap}"
    )


def weights(analysis: Analysis) -> Section:
    columns: Columns = {
        "weights": ("weight", "{:z.1%}".format),
        "myopic": ("myopic", "{:z.1%}".format),
        "hedging": ("hedging", "{:+z.1%}".format),
    }
    table = pd.concat([analysis.held, pd.DataFrame({"weights": [analysis.cash]}, ["cash"])])
    unheld = len(analysis.weights) - len(analysis.held)
    footnote = (
        f"{counted(unheld, 'other asset')} not held. "
        * (0 < unheld < len(analysis.weights))
        + f"If the model is right, this policy is worth a sure "
        f"{annual_rate(analysis.certainty_equivalent)} a year. Weights lean on estimated "
        "means, which are far less certain than risks."
    )
    footnote = " ".join([*analysis.policy.notes, footnote])
    return Section("Weights", f"{investor(analysis)}:", table, columns, footnote)


def risk(analysis: Analysis) -> Section:
    assets, share = analysis.fit.returns.columns, "{:z.1%}".format
    columns: Columns = {
        "annual_volatility": ("annual volatility", share),
        "value_at_risk_5%": ("VaR 5%", share),
        "value_at_risk_1%": ("VaR 1%", share),
        "expected_shortfall_1%": ("ES 1%", share),
    }
    table = analysis.risk.rename(index={MIX: assets[0]}) if len(assets) == 1 else analysis.risk
    text = "From the filtered belief. Losses are log returns, a little above simple ones:"
    footnote = (
        "Value at risk (VaR) is the loss that is exceeded with that probability. Expected "
        "shortfall (ES) is the mean loss beyond it. This model holds volatility fixed within a "
        "regime, so for risk figures use `jaxregime risk`, whose model follows it."
    )
    return Section(f"Risk in the next {analysis.period}", text, table, columns, footnote)
