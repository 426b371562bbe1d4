"""The books of a backtest."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxregime.backtesting.measures import Books, Measures, Value
from jaxregime.backtesting.run import RUIN, BacktestRun
from jaxregime.data import arguments
from jaxregime.data.new_rows import is_dated
from jaxregime.data.remarks import listed, quoted
from jaxregime.diagnostics.resampling import Interval
from jaxregime.errors import InputError
from jaxregime.evaluation.forecast_checks import ForecastChecks, check_enough, tail_levels
from jaxregime.portfolio import accounting, performance


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Ledger:
    """What each strategy held and earned, and the measures of that."""

    dates: pd.Index
    """The dates on which weights were held."""
    assets: pd.Index
    """The names of the assets."""
    runs: dict[Hashable, list[BacktestRun]]
    """The runs by strategy and seed. A strategy that does not depend on the seed has a single
    run."""
    strategies: dict[Hashable, str]
    """Each strategy's kind and settings, as text."""
    look_ahead: tuple[Hashable, ...]
    """The strategies that were given knowledge of the whole sample."""
    cash_returns: np.ndarray
    """The simple return of cash on each date."""
    cost: float
    """The cost of trading, as a share of the value traded."""
    refit: int | str | None
    """The number of periods between refits, or a word such as "yearly". None is one fit only."""
    window: int | None
    """How many of the latest periods a strategy saw. None is all of them."""
    rebalance: int
    """The number of periods between trades."""
    seeds: tuple[int, ...]
    """The seeds that the strategies were run with."""
    periods_per_year: float | None
    """The number of periods in a year, or None if the returns had no dates."""
    delay: int = 0
    """The number of periods between the last return that a strategy saw and its trade."""
    notes: tuple[str, ...] = ()
    """Which assets entered and left, when, and why."""

    @property
    def weights(self) -> dict[Hashable, pd.DataFrame]:
        """For each strategy, the weights held during each date's return."""
        return {
            name: pd.DataFrame(runs[0].weights, self.dates, self.assets, copy=True)
            for name, runs in self.runs.items()
        }

    @property
    def returns(self) -> pd.DataFrame:
        """Simple returns after costs: −1 on the date of ruin, and NaN from then on."""
        return self._by_date(lambda run: self._books(run).net)

    @property
    def gross_returns(self) -> pd.DataFrame:
        """Simple returns before costs, by date and strategy."""
        return self._by_date(lambda run: run.gross_returns)

    @property
    def turnover(self) -> pd.DataFrame:
        """The value bought and sold before each date's return, as a share of wealth."""
        return self._by_date(lambda run: run.turnover)

    @property
    def risk_free(self) -> pd.Series:
        """The log return of cash, as it was given."""
        return pd.Series(np.log1p(self.cash_returns), self.dates, name="risk-free")

    @property
    def wealth(self) -> pd.DataFrame:
        """Each strategy's wealth after each date, from a start of 1."""
        return (1 + self.returns.fillna(0)).cumprod()

    @property
    def drawdown(self) -> pd.DataFrame:
        """How far each strategy's wealth is below its highest so far, as a share of that peak."""
        return self._by_date(lambda run: performance.drawdown(np.nan_to_num(self._books(run).net)))

    @property
    def transforms(self) -> pd.DataFrame:
        """The probability that a strategy's model gave to a portfolio return at or below the one
        that came. NaN where it has no model, held only cash or an asset with no price, or was
        delayed."""
        return self._by_date(lambda run: run.transforms)

    @property
    def events(self) -> pd.DataFrame:
        """Every failed refit, caution and ruin, of every seed."""
        rows = [
            (self.dates[period], name, seed, kind, message)
            for name, runs in self.runs.items()
            for seed, run in zip(self.seeds, runs, strict=False)
            for period, kind, message in run.events
        ]
        return pd.DataFrame(rows, columns=["date", "strategy", "seed", "kind", "message"])

    @property
    def ruin(self) -> dict[Hashable, Hashable]:
        """The date on which each ruined strategy lost everything."""
        firsts = ((name, runs[0].events) for name, runs in self.runs.items())
        return {name: self.dates[e[0]] for name, events in firsts for e in events if e[1] == RUIN}

    @property
    def benchmark(self) -> Hashable:
        """The strategy that the others are compared with by default: 1/N if it was run, or else the
        last."""
        equal = (name for name, text in self.strategies.items() if text == "EqualWeight()")
        return next(equal, list(self.runs)[-1])

    def measures(self, risk_aversion: float = 5.0) -> pd.DataFrame:
        """The excess return and its volatility, the Sharpe ratio, compound growth, the certainty
        equivalent under power utility, the largest drawdown, turnover, and the costs paid."""
        measure = self._measures(risk_aversion).alone
        rows = [measure(self._books(runs[0])) for runs in self.runs.values()]
        return pd.DataFrame(rows, self._names, dtype=float)

    def differences(
        self,
        benchmark: Hashable = None,
        risk_aversion: float = 5.0,
        *,
        coverage: float = 0.95,
        block: int | None = None,
        samples: int = 1999,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each measure less the benchmark's, the performance fee and the break-even cost, with
        block-bootstrap intervals and one-sided p-values against a true value of zero or less.

        `block` is in periods, and by default the cube root of their number.
        """
        measures, benchmark = self._measures(risk_aversion), self._name(benchmark)
        block = max(round(len(self.dates) ** (1 / 3)), 1) if block is None else block
        settings = (
            arguments.number("coverage", coverage, above=0, below=1),
            arguments.whole_number("block", block, 1, max(len(self.dates), 1)),
            arguments.whole_number("samples", samples, 19, 1_000_000),
            arguments.seed_number(seed),
        )
        books = {name: self._books(runs[0]) for name, runs in self.runs.items()}
        theirs = books.pop(benchmark)
        rows = {
            (name, measure): interval._asdict()
            for name, ours in books.items()
            for measure, interval in measures.intervals(ours, theirs, *settings).items()
        }
        return _table(rows, "measure").reindex(columns=list(Interval._fields))

    def by_year(self, benchmark: Hashable = None, risk_aversion: float = 5.0) -> pd.DataFrame:
        """The measures, the fee and the break-even cost within each calendar year."""
        if not is_dated(self.dates):
            raise InputError("These returns have no dates, and so no years. Use `measures()`.")
        years = np.asarray(self.dates.year)  # pyright: ignore[reportAttributeAccessIssue]
        parts = {int(year): (0, years == year) for year in np.unique(years)}
        return self._by_part("year", parts, benchmark, risk_aversion)

    def by_seed(self, benchmark: Hashable = None, risk_aversion: float = 5.0) -> pd.DataFrame:
        """The measures, the fee and the break-even cost under each seed."""
        parts = {seed: (i, slice(None)) for i, seed in enumerate(self.seeds)}
        return self._by_part("seed", parts, benchmark, risk_aversion)

    def check_forecasts(
        self, name: Hashable, levels: Sequence[float] = (0.01, 0.05)
    ) -> ForecastChecks:
        """As `jaxregime.check_forecasts`, for the portfolios that a strategy chose and the models
        that it had at the time."""
        transforms = self.transforms.loc[:, self._name(name)].dropna()
        if transforms.empty:
            raise InputError(
                f"Strategy {quoted(name)} has no model, held only cash, or was delayed."
            )
        check_enough(len(transforms))
        return ForecastChecks(transforms, tail_levels(levels))

    @property
    def _names(self) -> pd.Index:
        return pd.Index(list(self.runs), name="strategy", tupleize_cols=False)

    def _name(self, name: Hashable) -> Hashable:
        if name is not None and name not in list(self.runs):
            raise InputError(f"There is no strategy {quoted(name)}, only {listed(self.runs)}.")
        return self.benchmark if name is None else name

    def _books(self, run: BacktestRun) -> Books:
        net = accounting.net_return(run.gross_returns, run.turnover, self.cost)
        return Books(net, run.gross_returns, run.turnover, self.cash_returns)

    def _measures(self, risk_aversion: float) -> Measures:
        risk_aversion = arguments.number("risk_aversion", risk_aversion, above=0)
        return Measures(self.periods_per_year or 1, risk_aversion)

    def _by_date(self, series: Callable[[BacktestRun], np.ndarray]) -> pd.DataFrame:
        columns = [series(runs[0]) for runs in self.runs.values()]
        return pd.DataFrame(np.transpose(columns), self.dates, self._names)

    def _by_part(
        self,
        kind: str,
        parts: Mapping[int, tuple[int, np.ndarray | slice]],
        benchmark: Hashable,
        risk_aversion: float,
    ) -> pd.DataFrame:
        """Each part is a repeat, and some of its periods."""
        measures, benchmark, rows = self._measures(risk_aversion), self._name(benchmark), {}
        for name in self.runs:
            for label, (repeat, periods) in parts.items():
                ours, theirs = (
                    self._books(runs[min(repeat, len(runs) - 1)]).rows(periods)
                    for runs in (self.runs[name], self.runs[benchmark])
                )
                relative = measures.against(ours, theirs)
                relative = dict.fromkeys(relative, np.nan) if name == benchmark else relative
                rows[name, label] = measures.alone(ours) | relative
        return _table(rows, kind)


def _table(rows: Mapping[tuple, Mapping[str, Value]], kind: str) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(rows), names=["strategy", kind])
    return pd.DataFrame(list(rows.values()), index, dtype=float)
