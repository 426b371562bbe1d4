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
    """Tables by date are of the first seed. Measures are annual, or else a period if the returns
    had no dates. The settings are as in `backtest`."""

    def summary(self, benchmark: Hashable = None, risk_aversion: float = 5.0) -> Summary:
        return summarize_backtest(self, self._name(benchmark), risk_aversion)

    def plot(self) -> "figures.Figure":
        return figures.draw("plot_backtest", self)

    def __repr__(self) -> str:
        return f"<Backtest: {listed(self.runs)}; {when(self.dates[0])} to {when(self.dates[-1])}>"
