"""The money at risk in a book, where it comes from, and how far to trust the figure."""

import dataclasses
import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxregime.data import arguments
from jaxregime.data.book import Book, Holdings, Prices, as_positions, by_asset, make_book
from jaxregime.data.calendar import period_name
from jaxregime.data.checks import as_table, looks_like_percent
from jaxregime.data.remarks import counted, listed, when
from jaxregime.decisions import stress, track_record
from jaxregime.decisions.revaluation import Outcomes, Tail
from jaxregime.errors import InputError, UnavailableError
from jaxregime.estimators.base import Estimator
from jaxregime.estimators.by_name import named
from jaxregime.evaluation.forecast_checks import tail_levels
from jaxregime.evaluation.league import League
from jaxregime.evaluation.walk_forward import Vintages
from jaxregime.results import figures
from jaxregime.results.model_checks import warn_if_independent
from jaxregime.results.result import Result
from jaxregime.results.summary import Summarized, Summary, summarize

DEFAULT_MODEL = "regime-dcc"
MAX_HORIZON = 1000
_LEAST_LEVEL, _SHORTFALL_LEVEL = 1e-4, 0.025
_RECENT_JUMPS = 5


def assess_risk(
    returns: ArrayLike | Result,
    holdings: Holdings | None = None,
    horizon: int = 1,
    levels: Sequence[float] = (0.01, 0.025),
    seed: int = 0,
    *,
    value: float | None = None,
    prices: Prices | None = None,
    model: str | Estimator | None = None,
    shock: Holdings | None = None,
) -> "Risk":
    """The value at risk and expected shortfall of a book in money, with each position revalued.

    Args:
        returns: Decimal log returns with one column per asset, or any fit or posterior of them.
        holdings: Money by asset, negative for a short; or a broker's CSV or Excel file. Assets that
            are not named count as zero, and "cash" has no risk. The default is equal weights.
        horizon: The number of periods over which losses are measured. The positions are not traded
            meanwhile.
        levels: The tail probabilities, such as 0.01 for the loss that has a 1% chance.
        seed: The seed of the simulation.
        value: The book's value in money. If it is given, the holdings are read as weights. With no
            holdings, it is 1,000,000 by default.
        prices: The last price of each asset, or a table of prices. If they are given, the holdings
            are read as quantities.
        model: The model to fit to `returns`, as a name or an estimator. The default is
            "regime-dcc".
        shock: Simple returns of some assets, such as {"SPY": -0.1}, to add as a stress.

    Returns:
        The figures, their sources, the stresses and the track record, each computed on first use.

    Raises:
        InputError: A holding has no prices, or the returns look like percent.

    Examples:
        >>> import jaxregime as jr
        >>> book = {"S&P 500": 600_000, "NASDAQ": -200_000}
        >>> risk = jr.assess_risk(jr.example_returns(), book, model="riskmetrics")
        >>> risk.contributions[0.025].idxmin()  # the hedge
        'NASDAQ'
    """
    fitted = isinstance(returns, Result)
    if fitted and model is not None:
        raise InputError("`model` is for returns. This result has its model already.")
    table = returns.returns if isinstance(returns, Result) else as_table(returns)
    book = make_book(holdings, table, value, prices, quantities=prices is not None)
    question = Question.of(table, book, horizon, levels, seed, shock)
    if isinstance(returns, Result):
        return Risk(returns, question)
    estimator = estimator_of(model, seed)
    return Risk(estimator.fit(question.sample(estimator, table)), question)


def estimator_of(model: str | Estimator | None, seed: int) -> Estimator:
    if isinstance(model, Estimator):
        return model
    if not isinstance(model, str | None):
        raise InputError(f"`model` must be a name or an estimator, not {type(model).__name__}.")
    return named(model or DEFAULT_MODEL).with_seed(seed)


@dataclasses.dataclass(frozen=True, eq=False)
class Question:
    """What is asked of a model, checked before the model is fitted."""

    book: Book
    horizon: int
    levels: tuple[float, ...]
    seed: int
    shock: dict[Hashable, float]

    @classmethod
    def of(
        cls,
        returns: pd.DataFrame,
        book: Book,
        horizon: int,
        levels: Sequence[float],
        seed: int,
        shock: Holdings | None,
    ) -> "Question":
        if looks_like_percent(returns):
            raise InputError(arguments.needs_decimals("money at risk", fitted=False))
        horizon = arguments.whole_number("horizon", horizon, 1, MAX_HORIZON)
        levels = tuple(dict.fromkeys(tail_levels(levels)))
        arguments.number("levels", min(levels), least=_LEAST_LEVEL)
        moves, assets = {}, returns.columns
        for lot in as_positions("shock", shock, assets).lots if shock is not None else ():
            chosen = by_asset(as_positions("shock", {lot[0]: 1.0}, assets), assets)[0]
            if not (chosen.any() and -1 < lot[1] <= 1):
                raise InputError(
                    f"A shock is an asset's return, above -100% and at most 100%, as in SPY=-10% "
                    f"or SPY=-0.1. {lot[0]}={lot[1]:g} is not."
                )
            moves[assets[int(chosen.argmax())]] = lot[1]
        return cls(book, horizon, levels, arguments.seed_number(seed), moves)

    def trade(self, trade: Holdings) -> Book:
        """The book after the proposed trade."""
        book = self.book
        positions = as_positions("trade", trade, book.money.index)
        if positions.unit not in (None, "money"):
            raise InputError(f"A trade is given in money, not in {positions.unit}.")
        change = by_asset(positions, book.money.index)[0]
        return Book(book.money + change, book.cash - change.sum(), book.notes)

    def sample(self, estimator: Estimator, returns: pd.DataFrame) -> pd.DataFrame:
        """The columns to fit. A price that never moves is as good as cash, and a model that
        refuses gaps, or takes one asset, is spared the assets that play no part."""
        x = returns.to_numpy()
        kept = (np.nan_to_num(x) != 0).any(0) | np.isnan(x).all(0)
        if not (estimator.takes_gaps and estimator.joint):
            kept &= (self.book.money.to_numpy() != 0) | [a in self.shock for a in returns.columns]
        if not estimator.joint and kept.sum() > 1:
            raise InputError(f"{estimator.name} is a model of one asset. Try {DEFAULT_MODEL}.")
        if not kept.any():
            raise InputError("No asset that is held has a price that moves, so there is no risk.")
        chosen = returns.loc[:, kept]
        return chosen if kept.all() else chosen.loc[chosen.first_valid_index() :]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Risk(Summarized):
    """The result of `assess_risk`. Amounts are money, and losses are positive. Each part is
    computed on first use."""

    result: Result
    """The fit or posterior behind the figures."""
    _question: Question
    _vintages: Vintages | None = None
    """The earlier fits for the track record, if they have been made already."""

    @property
    def as_of(self) -> Hashable:
        """The date of the last return."""
        return self.result.returns.index[-1]

    @property
    def horizon(self) -> int:
        """The number of periods over which losses are measured."""
        return self._question.horizon

    @property
    def levels(self) -> tuple[float, ...]:
        """The tail probabilities."""
        return self._question.levels

    @property
    def holdings(self) -> pd.Series:
        """The money in each asset that is held."""
        money = self._question.book.money
        return money.loc[money.to_numpy() != 0]

    @property
    def cash(self) -> float:
        """The money that is held with no risk."""
        return self._question.book.cash

    @property
    def value_at_risk(self) -> pd.Series:
        """By level: the loss over the horizon that is exceeded with that probability."""
        return self._by_level(self._tails[self.horizon].value_at_risk, "value at risk")

    @property
    def expected_shortfall(self) -> pd.Series:
        """By level: the mean loss over the horizon in that share of worst cases."""
        return self._by_level(self._tails[self.horizon].expected_shortfall, "expected shortfall")

    @property
    def measures(self) -> pd.DataFrame:
        """The value at risk and the expected shortfall by level, for one period and for `horizon`.
        The columns that end in "_error" are standard errors of the simulation; the model's own
        error is far larger."""
        names = "value_at_risk", "expected_shortfall"
        columns = [*names, *(f"{name}_error" for name in names)]
        levels = pd.Index(self.levels, name="level")
        each = {
            horizon: pd.DataFrame(np.transpose([*tail[:2], *tail.errors]), levels, columns)
            for horizon, tail in self._tails.items()
        }
        return pd.concat(each).rename_axis(["horizon", "level"])

    @property
    def contributions(self) -> pd.DataFrame:
        """By asset and level: each position's mean loss in the book's worst cases. A column adds
        up to that expected shortfall, and a hedge's part is negative."""
        parts, levels = (
            self._tails[self.horizon].contributions.T,
            pd.Index(self.levels, name="level"),
        )
        table = pd.DataFrame(parts, self.result.returns.columns, levels)
        return table.reindex(self.holdings.index, fill_value=0.0)

    def with_trade(self, trade: Holdings) -> "Risk":
        """The risk once this money has been added to each position, on the same scenarios."""
        return self._holding(self._question.trade(trade))

    @cached_property
    def stress(self) -> pd.DataFrame:
        """By case, the `loss`. In the turbulent regime and on a jump it is the mean loss of the
        coming period, which then also has a value at risk and an expected shortfall."""
        levels, seed = (min(self.levels), self._main_level), self._question.seed
        rows = dict(stress.model_cases(self.result, self._money, levels, seed))
        rows |= stress.worst_stretches(self.result.returns, self._money, self.horizon)
        if self.shock_returns is not None:
            loss = -float(self.shock_returns.to_numpy() @ self._money)
            rows[stress.SHOCK] = loss, math.nan, math.nan
        cases = pd.Index(list(rows), name="case")
        return pd.DataFrame(list(rows.values()), cases, pd.Index(stress.COLUMNS), float)

    @cached_property
    def shock_returns(self) -> pd.Series | None:
        """Every asset's simple return under the shock, as the model expects the others to move."""
        moves = {asset: math.log1p(move) for asset, move in self._question.shock.items()}
        means = self.result._next_period.mean_given(moves) if moves else None
        return None if means is None else pd.Series(np.expm1(means), name="return")

    @property
    def belief(self) -> pd.Series:
        """The filtered probability of each regime. Regime 0 is the calmest."""
        return self.result.belief

    @property
    def recent_jumps(self) -> pd.Series:
        """The latest dates whose filtered probability of a jump is over one half."""
        try:
            chances = self.result.filtered_jump_probability
        except UnavailableError:
            return pd.Series([], self.result.returns.index[:0], float)
        return chances.loc[chances.to_numpy() > 0.5].iloc[-_RECENT_JUMPS:]

    @property
    def league(self) -> League | None:
        """The past forecasts behind `track_record`, or None if there could be none."""
        return self._record[0]

    @property
    def track_record(self) -> pd.DataFrame:
        """Each model's breaches and scores, for today's weights over the last 1,000 periods at
        most. Each forecast used only earlier returns, for its parameters too. A lower `fz0` is
        better."""
        empty = pd.DataFrame(columns=pd.Index(["periods", "breaches", "fz0"]))
        return empty if self.league is None else self.league.record

    @property
    def verdict(self) -> str:
        """The track record, in words."""
        return self._record[1]

    @property
    def notes(self) -> list[str]:
        """How the holdings were read, and what else a reader should know."""
        still = self.holdings.index.difference(self.result.returns.columns, sort=False)
        riskless = [f"The price of {listed(still)} never moves, so it has no risk."] * len(
            still[:1]
        )
        return [*self._question.book.notes, *riskless, *self.result.cautions, *self.result.notes]

    def summary(self) -> Summary:
        """The figures in one page. Its `tables` also hold the stresses and the track record."""
        level, money = self._main_level, self.holdings.to_numpy()
        long, short = amount(money[money > 0].sum()), amount(-money[money < 0].sum())
        facts = {"Model": self.result.estimator.name, "Book": f"{long} long, {short} short"}
        for name, each in (
            ("Value at risk", self.value_at_risk),
            ("Shortfall", self.expected_shortfall),
        ):
            facts |= {f"{name}, {100 * at:g}%": amount(each.loc[at]) for at in self.levels}
        table = pd.DataFrame({"money": self.holdings, "contribution": self.contributions[level]})
        table = table.sort_values("contribution", ascending=False)
        cases = "; ".join(
            f"{case} {amount(loss)}" for case, loss in self.stress.loc[:, "loss"].items()
        )
        notes = [
            f"The contributions add up to the {100 * level:g}% expected shortfall.",
            f"Loss in stress: {cases}.",
            self.verdict,
            *self.notes,
        ]
        tables = {"positions": table, "measures": self.measures, "stress": self.stress}
        span = counted(self.horizon, period_name(self.result.returns.index))
        title, tables["track record"] = (
            f"Risk over {span} from {when(self.as_of)}",
            self.track_record,
        )
        return summarize(title, facts, table.map(amount), notes, tables)

    def plot(self) -> "figures.Figure":
        """A matplotlib figure of the contributions, and of the book's past losses against their
        forecasts."""
        return figures.draw("plot_risk", self)

    def __repr__(self) -> str:
        level = min(self.levels)
        figure = f"{100 * level:g}% value at risk {amount(self.value_at_risk.loc[level])}"
        return f"<Risk on {when(self.as_of)}: {figure} over {counted(self.horizon, 'period')}>"

    @property
    def _main_level(self) -> float:
        return min(self.levels, key=lambda level: abs(level - _SHORTFALL_LEVEL))

    @cached_property
    def _money(self) -> np.ndarray:
        """The holdings, in the order of the result's assets."""
        money = self._question.book.money.loc[list(self.result.returns.columns)].to_numpy()
        warn_if_independent(self.result._models(1)[0].independent, money)
        return money

    @cached_property
    def _outcomes(self) -> dict[int, Outcomes]:
        horizons = sorted({1, self.horizon})
        return {each: Outcomes.over(self.result, each, self._question.seed) for each in horizons}

    @cached_property
    def _tails(self) -> dict[int, Tail]:
        return {at: each.tail(self._money, self.levels) for at, each in self._outcomes.items()}

    @cached_property
    def _record(self) -> tuple[League | None, str, bool]:
        """The track record, with the verdict and whether that is doubtful."""
        returns, estimator = self.result.returns, cast(Estimator, self.result.estimator)
        if not self._money.any():
            return None, "The book holds nothing at risk, so it has no track record.", False
        vintages = self._vintages
        try:
            if vintages is None:
                vintages = track_record.first_vintages(estimator, returns)
            if not vintages or min(vintages) >= len(returns):
                return None, "The history is too short to tell whether to trust this model.", True
            label = track_record.label_of(estimator)
            league = track_record.league_of(label, vintages, returns, self._money, self.levels)
        except InputError as error:
            return (
                None,
                f"There is no track record to say whether to trust this model. {error}",
                True,
            )
        return league, *track_record.verdict(league)

    def _holding(self, book: Book) -> "Risk":
        unfitted = book.money.drop(list(self.result.returns.columns))
        before = self._question.book.money
        if new := [asset for asset, money in unfitted.items() if money != before.loc[asset]]:
            raise InputError(f"{listed(new)} was not fitted. Use {DEFAULT_MODEL}, or hold some.")
        other = dataclasses.replace(self, _question=dataclasses.replace(self._question, book=book))
        vars(other)["_outcomes"] = self._outcomes
        return other

    def _by_level(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, pd.Index(self.levels, name="level"), name=name)


def amount(money: float) -> str:
    """Whole units, unless there are so few that they may be shares of a book."""
    return f"{money:z,.0f}" if abs(money) >= 100 else f"{money:z.3g}"
