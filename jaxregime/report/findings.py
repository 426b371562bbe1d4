"""The four findings that open the main job's page, in plain words."""

import math

import numpy as np

from jaxregime.data.remarks import counted, when
from jaxregime.evaluation.forecast_checks import ForecastChecks
from jaxregime.report import sections
from jaxregime.report.analysis import MIX, POLICY, Analysis
from jaxregime.report.evidence import Evidence
from jaxregime.report.page import Finding
from jaxregime.report.wording import holdings, probability

_CLEAR_BELIEF = 0.7
_LARGE_MOVE = 0.25
_LARGE_GROSS = 3.0
_FEWEST_RECENT = 10
_LARGE_RISE = 1.5
_REJECTED = 0.01


def regime_now(analysis: Analysis, evidence: Evidence) -> Finding:
    filtered, names = analysis.fit.filtered.to_numpy(), analysis.regimes.index
    if len(names) == 1:
        text = "A model with one regime was asked for, so there is none to tell apart."
        return Finding("The regime now", "One regime throughout", [text])
    path = filtered.argmax(1)
    now, dates = path[-1], analysis.fit.returns.index
    since = np.flatnonzero(np.diff(path, prepend=-1))[-1]
    odds, duration = filtered[-1, now], analysis.regimes["duration_periods"].iloc[now]
    headline = f"{names[now]}, with probability {probability(odds)}"
    lasts = f"Such a spell lasts {counted(round(min(duration, 1e9)), analysis.period)} on average."
    sentences = [
        sections.belief(analysis),
        f"{names[now].capitalize()} has been the likeliest since {when(dates[since])}.",
        lasts if duration < len(dates) else "The model expects it to outlast a sample this long.",
    ]
    headline = headline.capitalize() if odds >= _CLEAR_BELIEF else f"Unclear: {headline}"
    disputed = _regime_is_disputed(analysis, evidence)
    headline += ", but a rival fit disagrees" * disputed
    return Finding("The regime now", headline, sentences, disputed)


def _regime_is_disputed(analysis: Analysis, evidence: Evidence) -> bool:
    rivals = evidence.optima["filtered_probability"].to_numpy(float)[1:]
    return bool((rivals < 0.5).any() and analysis.fit.belief.max() >= 0.5)


def risk(analysis: Analysis, evidence: Evidence) -> Finding:
    if evidence.risk is None:
        return Finding("Its risk", "Could not be computed", [evidence.refusal], doubtful=True)
    assets, period = analysis.fit.returns.columns, analysis.period
    subject = str(assets[0]) if len(assets) == 1 else "an equal mix of the assets"
    mix, policy = evidence.risk.loc[MIX], evidence.risk.loc[POLICY]
    sentences = [
        f"That is the forecast for {subject}.",
        f"There is 1 chance in 100 that it loses over {mix['value_at_risk_1%']:z.1%} in the next "
        f"{period}, and such a loss would average {mix['expected_shortfall_1%']:z.1%}.",
    ]
    if len(analysis.held):
        sentences.append(
            f"For the suggested weights those are {policy['value_at_risk_1%']:z.1%} and "
            f"{policy['expected_shortfall_1%']:z.1%}."
        )
    headline, doubt = f"Volatility of {mix['annual_volatility']:.1%} a year", ""
    if evidence.checks is not None:
        record, doubt = _record(analysis, evidence.checks, mix["annual_volatility"])
        sentences.append(record)
    return Finding("Its risk", headline + doubt, sentences, doubtful=bool(doubt))


def weights(analysis: Analysis) -> Finding:
    shares, cash = analysis.weights["weights"].to_numpy(), analysis.cash
    named = holdings(analysis.weights.loc[:, "weights"])
    remainder = f"{cash:z.0%} in cash" if cash > -0.005 else f"{-cash:.0%} borrowed"
    headline = f"{1 - cash:z.0%} invested, {remainder}" if named else "All in cash"
    if (short := -shares[shares < 0].sum()) >= 0.005:
        headline = f"{1 - cash + short:,.0%} long, {short:,.0%} short, {remainder}"
    sentences = [
        f"{named}." if named else "At this belief no asset is worth its risk.",
        f"{sections.investor(analysis)}.",
        "Trading costs are left out.",
        *analysis.policy.notes,
    ]
    if geared := bool(np.abs(shares).sum() > _LARGE_GROSS):
        sentences.append("Positions this large magnify every error in the estimated means.")
    return Finding("The weights", headline, sentences, geared or not analysis.policy.converged)


def confidence(analysis: Analysis, evidence: Evidence) -> Finding:
    fit, rivals = analysis.fit, evidence.optima.iloc[1:]
    moved = np.nanmax(evidence.optima["wealth_moved"].to_numpy(), initial=0)
    other_regime = _regime_is_disputed(analysis, evidence)
    disagree = moved > _LARGE_MOVE or other_regime
    effect = (
        f"Trusting a runner-up instead would move up to {moved:.0%} of wealth"
        if rivals["wealth_moved"].notna().to_numpy().any()
        else "No runner-up's weights could be computed"
    )
    sentences = [] if fit.converged else [fit.status.advice]
    if len(rivals):
        sentences.append(
            f"The search also found {counted(len(fit.optima) - 1, 'poorer fit')}. {effect}"
            + ", and not all agree on the regime now" * other_regime
            + "."
        )
    elif fit.converged:
        sentences.append("The search found no rival fit.")
    sentences.append(_error_of_means(analysis))
    understated, checked = _understated_losses(evidence)
    if checked:
        sentences.append(
            f"Joint losses were more correlated than the model allows, at {understated} of "
            f"{counted(checked, 'threshold')}, so it may overrate diversification."
            if understated
            else "Joint losses were no more correlated than the model allows."
        )
    verdicts = {
        "The fit did not converge": not fit.converged,
        "The weights may not be optimal": not analysis.policy.converged,
        "Converged, but rival fits disagree": disagree,
        "Converged, but light on joint losses": understated > 1,
    }
    doubt = next((verdict for verdict, holds in verdicts.items() if holds), None)
    headline = doubt or "Converged, but means are uncertain"
    return Finding("How sure the fit is", headline, sentences, doubtful=doubt is not None)


def _record(analysis: Analysis, checks: ForecastChecks, forecast: float) -> tuple[str, str]:
    """A sentence on the equal mix's recent volatility, and any doubt for the headline."""
    p_values, per_year = checks.tests["p_value"].to_dict(), analysis.periods_per_year
    window = max(round(per_year / 4), 12)
    recent = np.asarray(checks.returns)[-window:]
    recent, sentence, doubt = recent[~np.isnan(recent)], "", ""
    if len(recent) >= _FEWEST_RECENT:
        realized = math.sqrt(np.mean(recent**2) * per_year)
        subject = "The equal mix's" if len(analysis.weights) > 1 else "Its"
        sentence = (
            f"{subject} volatility over the last {window:,} {analysis.period}s was {realized:.1%}."
        )
        if realized > _LARGE_RISE * forecast and misses_clustering(checks):
            sentence += " Past spells like this lasted longer than the model expects."
            doubt = f", but {realized:.0%} of late"
    if p_values["1% VaR violations"] < _REJECTED:
        share = (checks.transforms < 0.01).mean()
        sentence += f" In the sample, the 1% limit was passed {share:.1%} of the time."
        doubt = doubt or ", but past limits were passed too often"
    return sentence.strip(), doubt


def misses_clustering(checks: ForecastChecks) -> bool:
    """Whether large surprises followed each other more than the model allows."""
    return bool(checks.tests["p_value"].filter(like="ARCH-LM").iloc[0] < _REJECTED)


def _error_of_means(analysis: Analysis) -> str:
    """As if the regimes were seen, so the true error is larger."""
    fit, now = analysis.fit, int(analysis.fit.belief.to_numpy().argmax())
    seen = fit.returns.notna().to_numpy().mean(1)
    years = max(fit.smoothed[now].to_numpy() @ seen, 1) / analysis.periods_per_year
    error = 2 * analysis.regimes["annual_volatility"].iloc[now] / math.sqrt(years)
    return (
        f"With {years:.1f} years of this regime, a typical asset's mean return is known at best "
        f"to ±{error:.0%} a year, and the weights lean on it."
    )


def _understated_losses(evidence: Evidence) -> tuple[int, int]:
    """At how many thresholds of loss the data is above the model's band, and of how many."""
    if evidence.tails is None or "lower" not in evidence.tails:
        return 0, 0
    losses = evidence.tails.loc[np.signbit(evidence.tails.index.to_numpy())].dropna()
    return int((losses["data"] > losses["upper"]).sum()), len(losses)
