"""The page of the main job."""

from collections.abc import Iterator
from functools import partial

from jaxregime.report import findings, sections
from jaxregime.report.analysis import Analysis
from jaxregime.report.charts import chart
from jaxregime.report.evidence import Evidence
from jaxregime.report.page import Exhibit, Finding, plotted, tabled
from jaxregime.report.plots import decisions, dependence, forecasts, history, jumps, style
from jaxregime.report.wording import Columns, Section, probability
from jaxregime.results.summary import describe_sample


def subtitle(analysis: Analysis) -> str:
    sample = describe_sample(analysis.fit.returns).replace("period", analysis.period)
    return f"{analysis.fit.estimator.name}. {sample}."


def opening(analysis: Analysis, evidence: Evidence) -> list[Finding]:
    return [
        findings.regime_now(analysis, evidence),
        findings.risk(analysis, evidence),
        findings.weights(analysis),
        findings.confidence(analysis, evidence),
    ]


def exhibits(analysis: Analysis, evidence: Evidence) -> Iterator[Exhibit]:
    fit, regimes = analysis.fit, len(analysis.regimes)
    assets = fit.returns.shape[1]
    text = "Each asset's cumulative return. "
    text += "Shading shows the likeliest regime in hindsight; calm is white." * (regimes > 1)
    yield plotted(chart(partial(history.regimes, fit), 3.4), text)
    for regime in range(1, regimes):
        text = (
            "The filtered line uses each date's past alone, though with the whole sample's "
            "parameters. Where it lags the shading, an investor would have learnt late."
        )
        yield plotted(chart(partial(history.probabilities, fit, regime), 2.0), text * (regime == 1))
    yield tabled(sections.regimes(analysis), half=regimes < 4, transpose=True)
    if evidence.risk is not None:
        yield tabled(sections.risk(analysis), half=regimes < 4, transpose=True)
    if evidence.fan is not None:
        text = "Each band holds the stated share of outcomes, if the parameters are right."
        yield plotted(chart(partial(forecasts.draw_fan, evidence.fan), 2.9), text)
    if evidence.checks is not None:
        text = "For an equal mix. " * (assets > 1)
        text += "The parameters were fitted to these same dates, which flatters the limit."
        if findings.misses_clustering(evidence.checks):
            text += (
                " Large moves came in clusters more than the model allows. A GARCH model "
                "(jaxregime fit mmsg) follows those."
            )
        yield plotted(chart(partial(forecasts.value_at_risk, evidence.checks), 2.5), text)

    yield tabled(_weights(analysis), half=regimes > 1)
    if regimes > 1:
        text = "What the same investor would hold if the belief were different."
        other = 1 + int(fit.belief.to_numpy()[1:].argmax())
        plot = partial(decisions.weights, analysis.policy, other)
        yield plotted(chart(plot, 3.2, half=True), text)

    if evidence.tails is not None:
        text = "The model's, jumps included. Where it is higher, diversification helps less."
        yield plotted(chart(partial(dependence.correlations, fit), 3.0, half=True), text)
        text = "Averaged over pairs. " + (
            "If the model were true, the data would fall in the band 9 times in 10."
            if "lower" in evidence.tails
            else "This sample is too large for a quick sampling band."
        )
        yield plotted(chart(partial(dependence.exceedance, evidence.tails), 3.0, half=True), text)
    if len(analysis.largest_jumps) and assets > 1:
        text = "In this model a jump strikes all assets at once, by different amounts."
        yield plotted(chart(partial(jumps.co_jumps, fit), style.rows_height(assets) - 0.4), text)
    if analysis.has_jumps:
        yield tabled(sections.jumps(analysis), half=True)
    if len(evidence.optima) > 1:
        yield tabled(_optima(analysis, evidence), half=True, transpose=True)


def _weights(analysis: Analysis) -> Section:
    section = sections.weights(analysis)
    parts = f"Myopic is for one {analysis.period} alone; hedging allows for a change of regime."
    held = " Every column is taken as an asset that cash can buy."
    footnote = f"{parts} " * bool(len(analysis.held)) + section.footnote + held
    return section._replace(footnote=footnote)


def _optima(analysis: Analysis, evidence: Evidence) -> Section:
    likeliest = analysis.regimes.index[analysis.fit.belief.to_numpy().argmax()]
    columns: Columns = {
        "behind_by": ("behind by", "{:,.1f}".format),
        "starts": ("starts", str),
        "filtered_probability": (f"{likeliest} now", probability),
        "invested": ("invested", "{:z.0%}".format),
        "wealth_moved": ("wealth moved", "{:.0%}".format),
    }
    text = "The likelihood has several peaks. This page uses the first; the next best say:"
    footnote = (
        "A fit is behind by its penalised log-likelihood. Wealth moved is what changing to its "
        "weights would shift."
    )
    return Section("Rival fits", text, evidence.optima, columns, footnote)
