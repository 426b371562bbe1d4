"""Today's trade: from the holdings to the best weights after costs and within limits."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from jaxregime.data import arguments
from jaxregime.data.arguments import Weights
from jaxregime.data.remarks import counted, listed
from jaxregime.decisions.exclusions import exclusions
from jaxregime.decisions.limits import Bounds, Limits, Range, costs_of, held_weights
from jaxregime.decisions.outlook import Outlook
from jaxregime.decisions.rules import MinimumVariance, Rule, best_trade, check_rule, labelled
from jaxregime.results.forecast import Forecast
from jaxregime.results.model_checks import warn_if_independent
from jaxregime.results.result import Result
from jaxregime.results.summary import Summarized, Summary, summarize

_VALUE_AT_RISK_LEVEL, _SHORTFALL_LEVEL = 0.01, 0.025
RISK_LABELS = {
    "mean": "Mean",
    "volatility": "Volatility",
    "value_at_risk": "Value at risk, 1%",
    "expected_shortfall": "Shortfall, 2.5%",
}


def rebalance(
    forecast: Forecast | Result,
    rule: Rule | None = None,
    holdings: Weights | None = None,
    cost: Weights = 0.0,
    bounds: Bounds | None = None,
    *,
    groups: Mapping[Hashable, Sequence[Hashable]] | None = None,
    group_bounds: Mapping[Hashable, Range] | None = None,
    max_gross: float | None = None,
    max_turnover: float | None = None,
    means: Weights | None = None,
    risk_free: float = 0.0,
    payback: float = 1.0,
) -> "Rebalancing":
    """Find the trade that best serves a rule, after its cost and within limits.

    Args:
        forecast: The forecast of any model. A fit or posterior stands for its forecast of the
            coming period. An asset that has no current price in its returns gets no weight.
        rule: One of `jaxregime.rules`, or any object with their method `weights`. The default is
            minimum variance.
        holdings: Today's weights, as shares of wealth. The rest is cash, and None is all cash.
        cost: The cost of buying or selling, as a share of the value traded: one number, or one per
            asset.
        bounds: The lowest and the highest weight, each as one number or one per asset; or a dict
            from assets to such pairs. What is left out stays as the rule has it: long only, unless
            the rule has `short_sales`.
        groups: A dict from a name to assets, as in {"banks": ["BAC", "JPM"]}.
        group_bounds: A dict from such a name to the least and the most that its weights may sum to.
        max_gross: The most that the absolute values of the weights may sum to.
        max_turnover: The most that may be bought and sold in all, as a share of wealth.
        means: Expected returns over the forecast's horizon, to use in place of the forecast's.
        risk_free: The return of cash over that horizon, as a decimal.
        payback: The number of such horizons in which a trade must earn back its cost. A larger
            number trades more.

    Returns:
        A `Rebalancing`, with the new weights, the trades, and the risk before and after.

    Raises:
        InputError: The limits cannot all hold. The message names those that conflict.

    Examples:
        >>> import jaxregime as jr
        >>> fit = jr.estimators.RiskMetrics().fit(jr.example_returns())
        >>> plan = jr.rebalance(fit, holdings={"NASDAQ": 1.0}, cost=0.001, bounds=(0.0, 0.8))
        >>> plan.trades.idxmax()  # what to buy
        'S&P 500'
    """
    check_rule(rule := MinimumVariance() if rule is None else rule)
    outlook = Outlook.of(forecast, risk_free, means)
    assets, payback = outlook.assets, arguments.number("payback", payback, above=0)
    held, costs = held_weights(holdings, assets), costs_of(cost, assets)
    limits = Limits(
        bounds=bounds,
        groups=groups,
        group_bounds=group_bounds,
        max_gross=max_gross,
        max_turnover=max_turnover,
    )
    tradable, notes = exclusions(outlook.history)
    fixed = np.where(tradable, np.nan, np.zeros(len(assets)))
    found = best_trade(rule, outlook, limits, held, costs / payback, fixed)
    warn_if_independent(outlook.forecast._independent, found.weights)

    if len(stuck := assets[~np.isnan(fixed) & (held != 0)]):
        notes.append(f"Closing {listed(stuck)} is counted at its last value, which may not be had.")
    if costs.any() and np.array_equal(found.weights, held):
        notes.append("No trade earns back its cost in time. A longer `payback` allows more.")
    elif not found.weights.any() and (outlook.excess <= 0).all():
        notes.append("No asset is expected to earn more than cash. `means` gives other views.")
    return Rebalancing(
        labelled(found, assets),
        pd.Series(held, assets, name="holdings"),
        pd.Series(costs * np.abs(found.weights - held), assets, name="costs"),
        found.status,
        tuple(notes),
        rule,
        outlook,
    )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Rebalancing(Summarized):
    """The result of `rebalance`. Amounts are shares of wealth before the trade."""

    weights: pd.Series
    """Each asset's weight after the trade."""
    holdings: pd.Series
    """Each asset's weight before the trade."""
    costs: pd.Series
    """What each asset's trade costs."""
    status: str
    """How the solver ended: "optimal", or "inaccurate" if it stopped short. The limits hold either
    way."""
    notes: tuple[str, ...]
    """Sentences on why an asset has no weight, or why nothing was traded."""
    rule: Rule
    """The rule that chose the weights."""
    _outlook: Outlook

    @property
    def trades(self) -> pd.Series:
        """What to buy of each asset; a sale is negative."""
        return (self.weights - self.holdings).rename("trades")

    @property
    def turnover(self) -> float:
        """The value bought and sold."""
        return float(np.abs(self.trades.to_numpy()).sum())

    @property
    def cost(self) -> float:
        """What all the trades cost together."""
        return float(self.costs.to_numpy().sum())

    @property
    def cash(self) -> float:
        """The share of wealth in cash after the trade. It is negative if money is borrowed."""
        return 1 - float(self.weights.to_numpy().sum())

    @property
    def converged(self) -> bool:
        """Whether the solver reached the optimum."""
        return self.status == "optimal"

    @cached_property
    def risk(self) -> pd.DataFrame:
        """The `mean`, `volatility`, 1% `value_at_risk` and 2.5% `expected_shortfall` of the risky
        assets' weighted log return over the forecast's horizon, `before` and `after` the trade."""
        outlook, forecast = self._outlook, self._outlook.forecast

        def measures(weights: np.ndarray) -> list[float]:
            shift = float(outlook.shift @ weights)
            return [
                float(outlook.mean @ weights),
                max(float(weights @ outlook.cov @ weights), 0) ** 0.5,
                forecast.value_at_risk(weights, _VALUE_AT_RISK_LEVEL) - shift,
                forecast.expected_shortfall(weights, _SHORTFALL_LEVEL) - shift,
            ]

        both = {"before": self.holdings, "after": self.weights}
        columns = {name: measures(each.to_numpy()) for name, each in both.items()}
        return pd.DataFrame(columns, pd.Index(list(RISK_LABELS)))

    def summary(self) -> Summary:
        """The trades, what they cost, and the risk before and after."""
        table = pd.concat([self.holdings, self.trades, self.weights, self.costs], axis=1)
        facts = {
            "Rule": repr(self.rule),
            "Solver": self.status,
            "Turnover": f"{self.turnover:.2%}, at a cost of {self.cost:.4%}",
            "Cash": f"{self.cash:z.2%}",
        }
        form = "{:z.4g} to {:z.4g}" if self._outlook.forecast._in_percent else "{:z.3%} to {:z.3%}"
        facts |= {label: form.format(*self.risk.loc[row]) for row, label in RISK_LABELS.items()}
        shown = table.loc[table.to_numpy().any(1)].iloc[:, :3].map("{:z.2%}".format)
        horizon = counted(self._outlook.forecast.horizon, "period")
        notes = [f"Risk is before and after the trade, over {horizon}.", *self.notes]
        return summarize("Rebalancing", facts, shown, notes, {"trades": table, "risk": self.risk})

    def __repr__(self) -> str:
        trades = counted(int(np.count_nonzero(self.trades)), "trade")
        return f"<Rebalancing: {trades}, turnover {self.turnover:.1%}; {self.status}>"
