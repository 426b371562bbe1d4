"""The four findings that open a backtest's page, in plain words."""

import math
from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np

from jaxregime.backtesting.result import Backtest
from jaxregime.backtesting.summary import shown
from jaxregime.data.remarks import when
from jaxregime.report.page import Finding
from jaxregime.report.wording import holdings
from jaxregime.results.summary import Summary


class Comparison(NamedTuple):
    """The best strategy that could have been traded, and what it is judged against."""

    result: Backtest
    summary: Summary
    leader: Hashable
    """The best but for the benchmark, unless there is no other."""
    benchmark: Hashable

    @classmethod
    def of(cls, result: Backtest, summary: Summary, benchmark: Hashable) -> Self:
        worth = summary.tables["measures"]["certainty_equivalent"].to_dict()
        rivals = [name for name in worth if name != benchmark] or [benchmark]
        leader = max(rivals, key=lambda name: (name not in result.look_ahead, worth[name]))
        return cls(result, summary, leader, benchmark)

    @property
    def rate(self) -> str:
        return "a year" if self.result.periods_per_year else "per period"

    def measure(self, name: Hashable, measure: str) -> float:
        return self.summary.tables["measures"][measure].to_dict()[name]

    def says(self, measure: str) -> str:
        """The leader's figure, and the benchmark's."""
        pair = self.leader, self.benchmark
        ours, theirs = (shown(measure, self.measure(name, measure)) for name in pair)
        return ours + f" (against {theirs})" * (self.leader != self.benchmark)


def opening(comparison: Comparison) -> list[Finding]:
    confidence = _confidence(comparison)
    return [
        _outcome(comparison, not confidence.doubtful),
        _risk(comparison),
        _weights(comparison),
        confidence,
    ]


def _outcome(comparison: Comparison, clear: bool) -> Finding:
    result, _, leader, benchmark = comparison
    worth = {name: comparison.measure(name, "certainty_equivalent") for name in result.runs}
    gap = worth[leader] - worth[benchmark]
    headline = f"“{leader}” {'beat' if gap > 0 else 'trailed'} “{benchmark}”, allowing for risk"
    if not clear and leader not in result.ruin and benchmark not in result.ruin:
        headline = f"No clear winner between “{leader}” and “{benchmark}”"
    if leader == benchmark:
        headline = f"“{leader}” grew {comparison.says('growth')} {comparison.rate}"
    ranking = sorted(worth, key=lambda name: -worth[name])
    sure = ", ".join(f"{worth[name]:z.1%} for “{name}”" for name in ranking)
    sentences = [
        f"After costs, each was as good as a sure return {comparison.rate}: {sure}.",
        f"“{leader}” grew {comparison.says('growth')} {comparison.rate}, with a Sharpe ratio of "
        f"{comparison.says('sharpe_ratio')}.",
        *(f"“{name}” lost everything on {when(date)}." for name, date in result.ruin.items()),
        *(f"“{name}” looks ahead, so nobody could have traded it." for name in result.look_ahead),
    ]
    doubtful = leader in result.ruin or leader in result.look_ahead
    return Finding("The result", headline, sentences, doubtful)


def _risk(comparison: Comparison) -> Finding:
    falls = comparison.result.drawdown[comparison.leader].to_numpy()
    sentences = [
        f"The largest drawdown of “{comparison.leader}” was {comparison.says('max_drawdown')}.",
        f"It was deepest on {when(comparison.result.dates[falls.argmax()])}." * bool(falls.any()),
        f"Volatility was {comparison.says('volatility')}.",
    ]
    return Finding("Its risk", f"Fell at most {falls.max():.1%} from a peak", sentences)


def _weights(comparison: Comparison) -> Finding:
    held = comparison.result.weights[comparison.leader].dropna()
    last, turnover = held.iloc[-1], comparison.measure(comparison.leader, "turnover")
    sentences = [
        f"On {when(held.index[-1])}, “{comparison.leader}” held {holdings(last) or 'only cash'}.",
        f"It traded {turnover:.1f} times its wealth {comparison.rate}." * math.isfinite(turnover),
    ]
    headline = f"{held.to_numpy().sum(1).mean():z.0%} invested on average"
    return Finding("The weights", headline, sentences)


def _confidence(comparison: Comparison) -> Finding:
    result, summary, leader, benchmark = comparison
    topic = "How sure this is"
    if leader == benchmark:
        return Finding(topic, "Nothing to compare with", ["Add a benchmark, such as 1/N."])
    gap = summary.tables["differences"].to_dict("index")[leader, "certainty_equivalent"]
    if not np.isfinite([gap["lower"], gap["upper"]]).all():
        text = "There is no interval after ruin, or for so few periods."
        return Finding(topic, "It cannot be judged", [text], doubtful=True)
    sentences = [
        f"The gap in certainty equivalent is {gap['estimate']:+z.1%}, with a 95% bootstrap "
        f"interval from {gap['lower']:+z.1%} to {gap['upper']:+z.1%}."
    ]
    if (rivals := len(result.runs) - 1) > 1:
        sentences.append(f"“{leader}” is the best of {rivals} tried, which the interval ignores.")
    clear = gap["lower"] > 0 or gap["upper"] < 0
    if len(result.seeds) > 1:
        worth = summary.tables["by seed"]["certainty_equivalent"]
        gaps = np.asarray(worth[leader]) - np.asarray(worth[benchmark])
        clear = clear and bool((gaps * gap["estimate"] > 0).all())
        spread = f"{gaps.min():+z.1%} to {gaps.max():+z.1%}"
        sentences.append(f"Over {len(gaps)} seeds it ran from {spread}.")
    else:
        sentences.append("One seed was run, and a fitted strategy can differ with another.")
    headline = "The gap is larger than chance" if clear else "The gap could be luck"
    return Finding(topic, headline, sentences, doubtful=not clear)
