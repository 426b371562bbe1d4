"""The result of a backtest."""

import dataclasses
from collections.abc import Hashable

from jaxregime.backtesting.ledger import Ledger
from jaxregime.backtesting.summary import summarize_backtest
from jaxregime.data.remarks import listed, when
from jaxregime.results import figures
from jaxregime.results.storage import Saves
from jaxregime.results.summary import Summarized, Summary


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Backtest(Ledger, Saves, Summarized):
    """The result of `backtest`. Tables by date are of the first seed. Measures are annual, or else
    per period if the returns had no dates."""

    def summary(self, benchmark: Hashable = None, risk_aversion: float = 5.0) -> Summary:
        """Each strategy's measures, and how they differ from those of `benchmark`. `risk_aversion`
        is that of the certainty equivalent and the performance fee."""
        return summarize_backtest(self, self._name(benchmark), risk_aversion)

    def plot(self) -> "figures.Figure":
        """A matplotlib figure of how each strategy did over time."""
        return figures.draw("plot_backtest", self)

    def __repr__(self) -> str:
        return f"<Backtest: {listed(self.runs)}; {when(self.dates[0])} to {when(self.dates[-1])}>"
