"""The daily risk report's words and tables, which the terminal, the JSON and the page share."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from jaxregime.data.calendar import period_name
from jaxregime.data.remarks import counted, when
from jaxregime.decisions import stress, track_record
from jaxregime.decisions.risk import Risk, amount
from jaxregime.estimators.base import Estimator
from jaxregime.report.wording import Columns, Section, largest, probability, records, regime_names
from jaxregime.results.summary import describe_sample

_MEASURES = {"value_at_risk": "VaR", "expected_shortfall": "ES"}
# Notes that every run has, and that the JSON and the page keep.
_ROUTINE = "That gives", "Took the return after each gap", "The coming period's variance", "Dropped"


@dataclasses.dataclass(frozen=True, eq=False)
class RiskReport:
    risk: Risk
    data_notes: Sequence[str] = ()
    traded: Risk | None = None
    """The risk after a proposed trade."""
    changes: dict | None = None
    events: Sequence[str] = ()
    with_record: bool = True
    example: bool = False
    """Whether the prices are the example data."""

    @property
    def period(self) -> str:
        return period_name(self.risk.result.returns.index)

    @property
    def span(self) -> str:
        return self.period if self.risk.horizon == 1 else counted(self.risk.horizon, self.period)

    @property
    def headline(self) -> str:
        level = min(self.risk.levels)
        chance, loss = _percent(level), amount(self.risk.value_at_risk.loc[level])
        return f"There is a {chance} chance of losing more than {loss} over the next {self.span}."

    @property
    def shortfall(self) -> str:
        level = self.risk._main_level
        loss = amount(self.risk.expected_shortfall.loc[level])
        return f"In the worst {_percent(level)} of cases, the loss averages {loss}."

    @property
    def book(self) -> str:
        money, cash = self.risk.holdings.to_numpy(), self.risk.cash
        parts = {"long": money[money > 0].sum(), "short": -money[money < 0].sum(), "in cash": cash}
        sums = ", ".join(f"{amount(x)} {side}" for side, x in parts.items() if abs(x) > 1e-6)
        return f"The book has {counted(len(money), 'position')}: {sums or 'nothing'}."

    def _cell(self, money: float) -> str:
        """Beside large amounts, a small one needs no decimals."""
        return f"{money:z,.0f}" if self.risk.holdings.abs().sum() >= 1e4 else amount(money)

    def answer(self) -> Section:
        found, levels, table = self.risk.measures, self.risk.levels, {}
        for name, short in _MEASURES.items():
            for level in levels:
                rows = found.xs(level, level="level")
                pairs = zip(rows[name], rows[f"{name}_error"], strict=True)
                table[f"{short} {_percent(level)}"] = [_with_error(*pair) for pair in pairs]
        spans = [counted(horizon, self.period) for horizon in self.risk._tails]
        text = " ".join([self.headline, self.shortfall, self.book, *self.risk._question.book.notes])
        footnote = "VaR is value at risk, ES expected shortfall, and ± the simulation's error."
        columns = {name: (name, str) for name in table}
        title = f"Risk on {when(self.risk.as_of)}" + ", from the example data" * self.example
        return Section(title, text, pd.DataFrame(table, pd.Index(spans)), columns, footnote)

    def since(self) -> list[str]:
        """Sentences on what changed, with any breach first."""
        if (found := self.changes) is None:
            return list(self.events)
        level = _percent(min(self.risk.levels))
        said = [
            f"BREACH on {each['date']}: the book lost {amount(each['loss'])}, past its {level} "
            f"value at risk of {amount(each['value_at_risk'])}."
            for each in found["breaches"]
        ]
        if (gain := found["gain"]) is not None and not (
            len(said) == 1 and gain == -found["breaches"][0]["loss"]
        ):
            said.append(
                f"The holdings of then have {'made' if gain > 0 else 'lost'} {amount(abs(gain))}."
            )
        before, now = (amount(found[f"value_at_risk_{time}"]) for time in ("before", "now"))
        parts = {"markets": found["from_markets"], "holdings": found["from_holdings"]}
        split = " and ".join(f"{'+' * (x > 0)}{amount(x)} from the {k}" for k, x in parts.items())
        split = f": {split}" * (abs(parts["holdings"]) > 1e-6 * abs(found["value_at_risk_now"]))
        said.append(
            f"The {level} value at risk for one {self.period} went from {before} to {now}{split}."
        )
        return [*said, *self.events]

    def record(self) -> Section:
        columns: Columns = {
            "breaches": ("breaches", "{:,}".format),
            "zone": ("Basel zone", str),
            "fz0": ("FZ0 loss (lower is better)", "{:.3f}".format),
        }
        return Section("Track record", self.risk.verdict, self.risk.track_record, columns)

    def sources(self, most: int) -> Section:
        risk, level = self.risk, self.risk._main_level
        parts, total = risk.contributions[level], risk.expected_shortfall[level]
        table = pd.DataFrame(
            {"part": parts, "money": risk.holdings, "share": parts / (total or np.nan)}
        )
        columns: Columns = {
            "money": ("held", self._cell),
            "part": (f"part of ES {_percent(level)}", self._cell),
            "share": ("share", "{:z.0%}".format),
        }
        return Section("Where it comes from", "", largest(table, most), columns)

    def trade(self) -> Section | None:
        if self.traded is None:
            return None
        both = {"now": self.risk, "after the trade": self.traded}
        table = pd.DataFrame({name: _figures(each) for name, each in both.items()}).T
        table.loc["change"] = table.iloc[1] - table.iloc[0]
        columns = {name: (name, self._cell) for name in table.columns}
        return Section("Proposed trade", "", table, columns)

    def stresses(self) -> Section:
        risk = self.risk
        shock = ", ".join(
            f"{asset} {move:+.4g}%"
            for asset, move in (100 * pd.Series(risk._question.shock)).items()
        )
        names = {
            stress.TURBULENT: f"average turbulent {self.period}",
            stress.JUMP: f"average {self.period} with a systemic jump",
            stress.SHOCK: f"{shock}, and the rest follow",
        }
        columns: Columns = {
            "loss": ("loss", self._cell),
            "value_at_risk": (f"VaR {_percent(min(risk.levels))}", self._cell),
            "expected_shortfall": (f"ES {_percent(risk._main_level)}", self._cell),
        }
        return Section("Stress", "", risk.stress.rename(index=names), columns)

    def markets(self) -> list[str]:
        """Sentences on the volatility, the regime and recent jumps."""
        risk, said = self.risk, []
        if len(belief := risk.belief) > 1:
            before = (self.changes or {}).get("belief_before", ())
            was = f" (it was {probability(before[-1])})" if len(before) == len(belief) else ""
            chance = probability(belief.iloc[-1])
            said.append(f"The turbulent regime has a probability of {chance}{was}.")
        if len(jumps := risk.recent_jumps):
            dates = ", ".join(map(when, jumps.index[::-1][:3]))
            said.append(f"Latest likely jumps: {dates}.")
        return said

    def brief_notes(self) -> list[str]:
        """For the terminal, which has shown the notes on the holdings with the answer."""
        risk = self.risk
        sample = risk.result.sample
        fitted = f"{risk.result.estimator.name}, fitted to {describe_sample(sample)}."
        others = risk.notes[len(risk._question.book.notes) :]
        guesses = [note for note in self.data_notes if not note.startswith(_ROUTINE)]
        return [fitted, *guesses, *(note for note in others if not note.startswith(_ROUTINE))]

    def to_dict(self) -> dict[str, object]:
        risk = self.risk
        record = risk.track_record.to_dict("index") if self.with_record else {}
        jumps = [{"date": when(date), "probability": p} for date, p in risk.recent_jumps.items()]
        shocked, traded = risk.shock_returns, self.traded
        return {
            "as_of": when(risk.as_of),
            "model": track_record.label_of(cast(Estimator, risk.result.estimator)),
            "fitted_to": when(risk.result.sample.index[-1]),
            "converged": risk.result.converged,
            "horizon": risk.horizon,
            "period": self.period,
            **_positions(risk),
            "measures": records(risk.measures),
            "after_trade": None if traded is None else _positions(traded),
            "stress": risk.stress.to_dict("index"),
            "shock_returns": None if shocked is None else shocked.to_dict(),
            "regimes": regime_names(len(risk.belief)),
            "belief": risk.belief.tolist(),
            "recent_jumps": jumps,
            "track_record": record,
            "verdict": risk.verdict if self.with_record else None,
            "changes": self.changes,
            "notes": [*self.events, *self.data_notes, *risk.notes],
        }


def _positions(risk: Risk) -> dict[str, object]:
    return {
        "holdings": risk.holdings.to_dict(),
        "cash": risk.cash,
        "value_at_risk": risk.value_at_risk.to_dict(),
        "expected_shortfall": risk.expected_shortfall.to_dict(),
        "contributions": risk.contributions[risk._main_level].to_dict(),
    }


def _figures(risk: Risk) -> dict[str, float]:
    each = {"VaR": risk.value_at_risk, "ES": risk.expected_shortfall}
    return {f"{name} {_percent(at)}": x.loc[at] for name, x in each.items() for at in risk.levels}


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _with_error(figure: float, error: float) -> str:
    return (
        f"{amount(figure)} ±{error:,.0f}"
        if abs(figure) >= 100
        else f"{amount(figure)} ±{error:.1g}"
    )
