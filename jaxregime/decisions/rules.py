"""Rules that turn any model's forecast into weights for one period.

Means, targets and `risk_free` are over the forecast's horizon, in the units of the forecast.
"""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import Literal, Protocol

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jaxregime.data import arguments
from jaxregime.decisions.exclusions import exclusions
from jaxregime.decisions.limits import Budget, Limits
from jaxregime.decisions.outlook import Outlook
from jaxregime.errors import ConvergenceWarning, DataWarning, InputError, warn
from jaxregime.portfolio import cara, mean_variance, shortfall, trades
from jaxregime.portfolio.constraints import Constraints
from jaxregime.portfolio.mandate import Choice, ConflictError, Mandate, UnboundedError
from jaxregime.process.predictive import Predictive
from jaxregime.results.forecast import Forecast, normal_forecast
from jaxregime.results.precision import in_float64

_FEWEST_IN_TAIL = 5


class Rule(Protocol):
    def weights(self, forecast: Forecast, risk_free: float = 0.0) -> pd.Series: ...


class Objective(abc.ABC):
    """A rule that can also weigh costs and respect limits."""

    def weights(self, forecast: Forecast, risk_free: float = 0.0) -> pd.Series:
        """Find the best weights if trading is free. `jaxregime.rebalance` adds costs and limits.

        Args:
            forecast: The forecast of any model, or one from `normal_forecast`.
            risk_free: The return of cash over the forecast's horizon, in the units of the forecast.

        Returns:
            The weights by asset, as shares of wealth. Any remainder is cash.

        Raises:
            InputError: The covariance is singular, or the rule needs decimal returns and the
                forecast is in percent.
        """
        outlook = Outlook.of(forecast, risk_free)
        self._check(outlook)
        none = np.zeros(len(outlook.assets))
        fixed = np.where(exclusions(outlook.history)[0], np.nan, none)
        mandate = Limits()._mandate(outlook.assets, self._budget, none, none, fixed)
        choose = self._choose_freely if mandate.free.all() else self._choose
        return labelled(choose(outlook, mandate), outlook.assets)

    @property
    @abc.abstractmethod
    def _budget(self) -> Budget: ...

    @abc.abstractmethod
    def _choose(self, outlook: Outlook, mandate: Mandate) -> Choice: ...

    def _choose_freely(self, outlook: Outlook, mandate: Mandate) -> Choice:
        """The choice with no costs and only the rule's own limits, for which some rules have an
        exact method."""
        return self._choose(outlook, mandate)

    def _check(self, outlook: Outlook) -> None:  # noqa: B027
        """Refuse a forecast, or warn of a setting, whose unit is wrong."""


@dataclasses.dataclass(frozen=True)
class MinimumVariance(Objective):
    """The weights with the least variance, among those that sum to 1."""

    short_sales: bool = False
    """Whether weights may be negative."""

    def __post_init__(self) -> None:
        arguments.flag("short_sales", self.short_sales)

    @property
    def _budget(self) -> Budget:
        return Budget(1, 1, self.short_sales)

    def _choose(self, outlook: Outlook, mandate: Mandate) -> Choice:
        return trades.least_volatility(mandate, outlook.cov)

    def _choose_freely(self, outlook: Outlook, mandate: Mandate) -> Choice:
        return _exactly(mean_variance.minimum_variance, outlook.cov, self.short_sales)


@dataclasses.dataclass(frozen=True)
class MinimumShortfall(Objective):
    """The weights with the least expected shortfall, among those that sum to 1.

    This rule sees the forecast's whole distribution, with its skewness and jumps.
    """

    level: float = 0.025
    """The share of worst cases whose mean loss is minimised."""
    _: dataclasses.KW_ONLY
    short_sales: bool = False
    """Whether weights may be negative."""
    scenarios: int = 10_000
    """How many draws of `forecast.sample` stand for the forecast."""
    seed: int = 0
    """The seed of those draws."""

    def __post_init__(self) -> None:
        _check_tail(self.level, self.scenarios, self.seed)
        arguments.flag("short_sales", self.short_sales)

    @property
    def _budget(self) -> Budget:
        return Budget(1, 1, self.short_sales)

    def _choose(self, outlook: Outlook, mandate: Mandate) -> Choice:
        scenarios = outlook.scenarios(self.scenarios, self.seed)
        return shortfall.least_shortfall(mandate, scenarios, self.level)


@dataclasses.dataclass(frozen=True)
class RiskParity(Objective):
    """Long weights that sum to 1, at which each asset adds the same to the portfolio's risk."""

    measure: Literal["variance", "shortfall"] = "variance"
    """The measure of risk: the "variance", or the expected "shortfall"."""
    level: float = 0.025
    """The tail probability of the expected shortfall."""
    _: dataclasses.KW_ONLY
    scenarios: int = 10_000
    """How many draws of `forecast.sample` stand for the forecast, for the shortfall."""
    seed: int = 0
    """The seed of those draws."""

    def __post_init__(self) -> None:
        arguments.choice("measure", self.measure, "variance", "shortfall")
        _check_tail(self.level, self.scenarios, self.seed)

    @property
    def _budget(self) -> Budget:
        return Budget(1, 1, False)

    def _choose(self, outlook: Outlook, mandate: Mandate) -> Choice:
        free, aim = mandate.free, mandate.fixed.copy()
        if self.measure == "variance":
            found = shortfall.variance_parity(outlook.cov[np.ix_(free, free)])
        else:
            scenarios = outlook.scenarios(self.scenarios, self.seed)[:, free]
            found = shortfall.shortfall_parity(scenarios, self.level)
        aim[free] = found.weights * (1 - np.nansum(aim))
        return trades.towards(mandate, found._replace(weights=aim), outlook.cov)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _WithCash(Objective):
    """What is not in the risky assets is lent, or borrowed, at the risk-free rate."""

    short_sales: bool = False
    """Whether weights may be negative."""
    max_leverage: float | None = 1.0
    """The most that the risky weights may sum to. None lifts the cap."""

    def _check_settings(self, name: str, **bounds: float) -> None:
        arguments.number(name, getattr(self, name), **bounds)
        arguments.flag("short_sales", self.short_sales)
        leverage_cap(self.max_leverage)

    @property
    def _budget(self) -> Budget:
        return Budget(-math.inf, leverage_cap(self.max_leverage) or math.inf, self.short_sales)

    def _on_frontier(self, solver: Callable, outlook: Outlook, goal: float) -> Choice:
        cap: PyTree = leverage_cap(self.max_leverage)
        settings = np.float64(goal), Constraints(cap, self.short_sales)
        return _exactly(solver, outlook.excess, outlook.cov, *settings)


@dataclasses.dataclass(frozen=True)
class MeanVariance(_WithCash):
    """The weights that maximise mean − risk_aversion · variance / 2. The rest is cash."""

    risk_aversion: float = 5.0
    """The risk aversion, for decimal returns."""

    def __post_init__(self) -> None:
        self._check_settings("risk_aversion", above=0)

    def _check(self, outlook: Outlook) -> None:
        """Utility depends on the unit, where a variance or a target in the same unit does not."""
        outlook.need_decimals("utility")

    def _choose(self, outlook: Outlook, mandate: Mandate) -> Choice:
        return trades.quadratic(mandate, -outlook.excess, self.risk_aversion * outlook.cov)

    def _choose_freely(self, outlook: Outlook, mandate: Mandate) -> Choice:
        return self._on_frontier(mean_variance.efficient, outlook, 1 / self.risk_aversion)


@dataclasses.dataclass(frozen=True)
class TargetVolatility(_WithCash):
    """The highest mean with a standard deviation of at most `target`."""

    target: float
    """The highest standard deviation allowed, over the forecast's horizon. It is not annual."""

    def __post_init__(self) -> None:
        self._check_settings("target", above=0)

    def _check(self, outlook: Outlook) -> None:
        outlook.scale.check_volatility(self.target)

    def _choose(self, outlook: Outlook, mandate: Mandate) -> Choice:
        # Were costs set against the mean, it would sell when volatility rose and never buy back.
        aim = trades.most_return(mandate, outlook.excess, outlook.cov, self.target)
        return trades.towards(mandate, aim, outlook.cov, self.target)

    def _choose_freely(self, outlook: Outlook, mandate: Mandate) -> Choice:
        return self._on_frontier(mean_variance.for_volatility, outlook, self.target)


@dataclasses.dataclass(frozen=True)
class TargetReturn(_WithCash):
    """The least variance with a mean of at least `target`, cash included."""

    target: float
    """The lowest mean return allowed, over the forecast's horizon. It is not annual."""

    def __post_init__(self) -> None:
        self._check_settings("target")

    def _check(self, outlook: Outlook) -> None:
        outlook.scale.check_means("target", self.target)

    def _choose(self, outlook: Outlook, mandate: Mandate) -> Choice:
        goal = self.target - outlook.risk_free
        try:
            found = trades.least_volatility(mandate, outlook.cov, outlook.excess, goal)
        except ConflictError:  # Any conflict without the target is raised again here.
            found = trades.most_return(mandate, outlook.excess, outlook.cov)
        return self._reported(found, outlook, slack=1e-3)

    def _choose_freely(self, outlook: Outlook, mandate: Mandate) -> Choice:
        goal = self.target - outlook.risk_free
        found = self._on_frontier(mean_variance.for_return, outlook, goal)
        return self._reported(found, outlook, slack=1e-6)

    def _reported(self, found: Choice, outlook: Outlook, slack: float) -> Choice:
        goal = self.target - outlook.risk_free
        if found.weights @ outlook.excess < goal - slack * abs(goal) - 1e-9:
            warn(
                f"No allowed portfolio has a mean of {self.target:.3g} per period, so the one with "
                "the highest is held. Lower `target`, raise `max_leverage`, or allow short sales.",
                DataWarning,
            )
        return found


@dataclasses.dataclass(frozen=True)
class CARA(Objective):
    """Constant absolute risk aversion: the weights that sum to 1 and maximise the mean of
    −exp(−risk_aversion · return).

    Unlike a mean-variance rule, this one sees the whole mixture, and so hedges its worst regime.
    """

    risk_aversion: float = 5.0
    """The absolute risk aversion, for decimal returns. Haas and Mittnik's c of 0.1, for percent, is
    10 here."""
    short_sales: bool = dataclasses.field(default=False, kw_only=True)
    """Whether weights may be negative."""

    def __post_init__(self) -> None:
        arguments.number("risk_aversion", self.risk_aversion, above=0)
        arguments.flag("short_sales", self.short_sales)

    def certainty_equivalent(self, forecast: Forecast, weights: arguments.Weights) -> float:
        """The sure return that is as good as holding `weights`."""
        stacked = _stacked(outlook := Outlook.of(forecast))
        weights = arguments.one_for_each("weights", weights, outlook.assets, "asset")
        worth = in_float64(cara.certainty_equivalent)(stacked, weights, float(self.risk_aversion))
        return float(worth)

    def utility_cost(self, forecast: Forecast, simpler: Forecast | None = None) -> float:
        """The sure return lost by choosing weights from `simpler` when `forecast` is right. The
        default ignores regimes and jumps: it is one normal with the same mean and covariance."""
        forecast = Outlook.of(forecast).forecast
        simpler = simpler or normal_forecast(forecast.mean, forecast.cov)
        best, chosen = (
            self.certainty_equivalent(forecast, self.weights(f)) for f in (forecast, simpler)
        )
        return max(best - chosen, 0.0)

    @property
    def _budget(self) -> Budget:
        return Budget(1, 1, self.short_sales)

    def _choose(self, outlook: Outlook, mandate: Mandate) -> Choice:
        stacked, shift = _stacked(outlook), outlook.shift

        def derivatives(weights: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            found: PyTree = in_float64(cara.derivatives)(
                stacked, float(self.risk_aversion), weights
            )
            _check_finite_utility(found[2].sum())
            return found[0] - shift @ weights, found[1] - shift, found[2]

        return trades.smooth(mandate, derivatives, mandate.free / mandate.free.sum())

    def _choose_freely(self, outlook: Outlook, mandate: Mandate) -> Choice:
        settings = float(self.risk_aversion), self.short_sales
        found: PyTree = in_float64(cara.best_weights)(_stacked(outlook), *settings)
        _check_finite_utility(found.residual)
        return Choice(found.weights, "inaccurate" if found.residual > cara.TOLERANCE else "optimal")


@dataclasses.dataclass(frozen=True)
class _Following(Objective):
    """Stays near the weights of a user's rule, whose objective is not known."""

    aim: np.ndarray
    held: np.ndarray

    @property
    def _budget(self) -> Budget:
        sums = [self.aim.sum(), *[self.held.sum()] * bool(self.held.any())]
        return Budget(min(sums), max(sums), bool((self.aim < 0).any()))

    def _choose(self, outlook: Outlook, mandate: Mandate) -> Choice:
        return trades.towards(mandate, Choice(self.aim), outlook.cov)


def best_trade(
    rule: Rule,
    outlook: Outlook,
    limits: Limits,
    holdings: np.ndarray,
    cost: np.ndarray,
    fixed: np.ndarray,
    among: pd.Index | None = None,
) -> Choice:
    """The arrays are as in `Mandate`. The limits may name any assets that these are `among`."""
    if not isinstance(rule, Objective):
        if outlook.own_means is not None:
            raise InputError("`means` apply only to jaxregime's own rules. Leave them out.")
        aim = rule.weights(outlook.forecast, outlook.risk_free)
        aim = arguments.one_for_each("weights", aim, outlook.assets, "asset", absent=0.0)
        rule = _Following(aim, holdings)
    if cost.any():
        outlook.need_decimals("a cost")
    rule._check(outlook)
    mandate = limits._mandate(outlook.assets, rule._budget, holdings, cost, fixed, among)
    unlimited = np.isinf(mandate.low[mandate.free]).sum() > 1 and mandate.max_gross is None
    if unlimited and not _is_definite(outlook.cov[np.ix_(mandate.free, mandate.free)]):
        raise UnboundedError(_SINGULAR)
    return rule._choose(outlook, mandate)


def check_rule(rule: object) -> None:
    if isinstance(rule, type) or not callable(getattr(rule, "weights", None)):
        raise InputError(
            f"`rule` must be one such as jaxregime.rules.MinimumVariance(), not {rule!r}."
        )


def leverage_cap(max_leverage: object) -> float | None:
    if max_leverage is None or np.array_equal(np.asarray(max_leverage), math.inf):
        return None
    return arguments.number("max_leverage", max_leverage, above=0)


def labelled(found: Choice, assets: pd.Index) -> pd.Series:
    if found.status != "optimal":
        warn(
            "The weights are within the limits, but may not be optimal: the solver stopped short. "
            "Look for assets that are nearly copies of each other.",
            ConvergenceWarning,
        )
    return pd.Series(found.weights, assets, name="weights", copy=True)


_SINGULAR = (
    "The forecast's covariance is singular or not finite, so no weights are best. Leave out assets "
    "that copy others, or estimate it from more periods than there are assets."
)


def _check_tail(level: float, scenarios: int, seed: int) -> None:
    arguments.seed_number(seed)
    count = arguments.whole_number("scenarios", scenarios, 1, 10**7)
    if count * arguments.tail_level(level) < _FEWEST_IN_TAIL:
        raise InputError(
            f"A `level` of {level:g} leaves too few of {count:,} scenarios in the tail. Raise "
            f"`scenarios` to at least {math.ceil(_FEWEST_IN_TAIL / level):,}."
        )


def _is_definite(cov: np.ndarray) -> bool:
    std = np.sqrt(np.diag(cov))
    return bool(std.all() and np.linalg.eigvalsh(cov / np.outer(std, std))[0] > 1e-9)


def _exactly(solver: Callable, *problem: object) -> Choice:
    if not np.isfinite(weights := in_float64(solver)(*problem)).all():
        raise InputError(_SINGULAR)
    return Choice(weights)


def _stacked(outlook: Outlook) -> Predictive:
    outlook.need_decimals("utility")
    return jax.tree.map(lambda *leaves: np.stack(leaves), *outlook.forecast._parts)


def _check_finite_utility(value: float) -> None:
    if not np.isfinite(value):
        raise InputError(
            "Expected utility under this forecast is beyond the range of floats, or its "
            "covariance is singular. Lower `risk_aversion`, and check the returns' units."
        )
