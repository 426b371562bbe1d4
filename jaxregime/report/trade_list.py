"""A rebalancing in money: for a terminal, as JSON, or as a file of orders."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from jaxregime.data.calendar import period_name
from jaxregime.data.remarks import counted, when
from jaxregime.decisions.rebalancing import RISK_LABELS, Rebalancing
from jaxregime.decisions.risk import amount
from jaxregime.report.files import write_csv
from jaxregime.report.terminal import show_section
from jaxregime.report.wording import Columns


@dataclasses.dataclass(frozen=True, eq=False)
class TradeList:
    plan: Rebalancing
    """From a fit or posterior."""
    value: float
    prices: pd.DataFrame | None
    notes: Sequence[str]

    @cached_property
    def orders(self) -> pd.DataFrame:
        """Sales first, since they pay for the rest. Quantities are at the last close."""
        plan, money = self.plan, self.value * self.plan.trades
        last = np.nan if self.prices is None else self.prices.ffill().iloc[-1].reindex(money.index)
        columns = {
            "side": np.where(money > 0, "buy", "sell"),
            "money": money,
            "quantity": money / last,
            "weight_before": plan.holdings,
            "weight_after": plan.weights,
            "cost": self.value * plan.costs,
        }
        table = pd.DataFrame(columns).rename_axis("asset")
        return table.loc[money.to_numpy() != 0].sort_values("money")

    def show(self) -> None:
        plan, share = self.plan, "{:z.1%}".format
        text = (
            f"{counted(len(self.orders), 'trade')} as of {self._as_of}, in a book of "
            f"{amount(self.value)}. Turnover is {plan.turnover:.1%}, at a cost of "
            f"{amount(self.value * plan.cost)}, and leaves {share(plan.cash)} in cash."
        )
        columns: Columns = {
            "side": ("", str),
            "money": ("money", lambda x: amount(abs(x))),
            "quantity": ("quantity", lambda x: amount(abs(x))),
            "weight_before": ("from", share),
            "weight_after": ("to", share),
        }
        show_section("Trades", text, self.orders, columns)
        text = f"In money, over the next {period_name(self._dates)}:"
        risk = (self.value * plan.risk).rename(index=RISK_LABELS)
        show_section("Risk", text, risk, {each: (each, amount) for each in ("before", "after")})
        how = f"The rule is {plan.rule!r}, and the solver's status is {plan.status}."
        show_section("Notes", " ".join([*plan.notes, how, *self.notes]))

    def write(self, path: Path) -> None:
        write_csv(self.orders, path.expanduser())

    def to_dict(self) -> dict[str, object]:
        plan = self.plan
        return {
            "as_of": self._as_of,
            "value": self.value,
            "holdings": (self.value * plan.holdings).to_dict(),
            "trades": (self.value * plan.trades).to_dict(),
            "weights": plan.weights.to_dict(),
            "orders": self.orders.reset_index().to_dict("records"),
            "cash": plan.cash,
            "turnover": plan.turnover,
            "cost": self.value * plan.cost,
            "risk": (self.value * plan.risk).to_dict(),
            "rule": repr(plan.rule),
            "status": plan.status,
            "notes": [*plan.notes, *self.notes],
        }

    @property
    def _dates(self) -> pd.Index:
        return cast(pd.DataFrame, self.plan._outlook.history).index

    @property
    def _as_of(self) -> str:
        return when(self._dates[-1])
