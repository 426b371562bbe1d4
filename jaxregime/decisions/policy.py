"""Portfolio weights from a fit or a model, with labels and checks."""

import dataclasses
import math
from functools import cached_property
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from jaxregime.data import arguments
from jaxregime.data.arguments import Weights, needs_decimals, same_assets
from jaxregime.data.checks import looks_like_percent
from jaxregime.decisions import frozen_regimes
from jaxregime.decisions.exclusions import exclusions
from jaxregime.decisions.limits import Budget, Limits, costs_of, held_weights
from jaxregime.decisions.rates import Scale
from jaxregime.decisions.rules import labelled, leverage_cap
from jaxregime.errors import ConvergenceWarning, InputError, warn
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.models.regime_dcc.model import RegimeDCC
from jaxregime.numerics.compound_poisson import COUNT_NODES
from jaxregime.numerics.cubature import rule_size
from jaxregime.numerics.simplex import SimplexGrid
from jaxregime.numerics.status import Status
from jaxregime.portfolio import bellman, evaluation, trades
from jaxregime.portfolio.bellman import BellmanPolicy, Decision, default_divisions, solve_bellman
from jaxregime.portfolio.crra import RUIN
from jaxregime.results import figures
from jaxregime.results.fit import Fit
from jaxregime.results.model_checks import check_jump_hmm, check_probabilities
from jaxregime.results.precision import in_float64, under_transformation
from jaxregime.results.storage import Saves
from jaxregime.results.summary import Summary, summarize

MAX_HORIZON = 10_000
MAX_REGIMES = 8
MAX_GRID_BYTES = 4e9
_NOT_TRACED = "Holdings and costs cannot be used inside jit, vmap or grad. Leave them out."


def allocate(
    fit_or_model: Fit | JumpHMM,
    risk_aversion: float = 5.0,
    horizon: int = 52,
    risk_free: float = 0.0,
    max_leverage: float | None = 1.0,
    *,
    short_sales: bool = False,
    divisions: int | None = None,
    holdings: Weights | None = None,
    cost: Weights = 0.0,
    payback: float | None = None,
) -> "Policy":
    """Find the best policy for an investor with power utility who cannot see the regime.

    Args:
        fit_or_model: A jump hidden Markov model (HMM) of decimal log returns, or a fit of one. A
            fit of the regime DCC is taken with today's volatilities and correlations held fixed.
        risk_aversion: The relative risk aversion, which is any positive number. 1 is log utility.
        horizon: The number of periods until wealth is judged.
        risk_free: The log return of cash per period, as a decimal.
        max_leverage: The most that the risky weights may sum to. None lifts the cap.
        short_sales: Whether weights may be negative.
        divisions: The number of divisions of the grid of beliefs. The default is 20 for two regimes
            and 12 for three.
        holdings: Today's weights. The rest is cash, and None is all cash.
        cost: The cost of today's trade, as a share of the value traded: one number, or one per
            asset. Later trades are taken to be free.
        payback: The number of periods in which today's trade must earn back its cost. The default
            is the time that the regime is expected to last, and at most the horizon.

    Returns:
        A `Policy`. Inside `jit`, `vmap` or `grad`, where values cannot be checked, it is the pure
        `BellmanPolicy` of `solve_bellman`.

    Raises:
        InputError: The model is of another kind or has Student's t shocks, the returns look like
            percent, or an argument is not valid.

    Examples:
        >>> import jaxregime as jr
        >>> policy = jr.allocate(jr.fit_jump_hmm(jr.example_returns()), risk_aversion=5.0)
        >>> policy.weights().index.tolist()  # at today's belief
        ['S&P 500', 'NASDAQ']
    """
    fit = fit_or_model if isinstance(fit_or_model, Fit) else None
    model = fit.model if fit else fit_or_model
    notes = []
    if fit and isinstance(model, RegimeDCC):
        if under_transformation(risk_aversion, risk_free, max_leverage):
            raise InputError("Inside jit, vmap or grad, pass `allocate(fit).model` for this fit.")
        model, notes = in_float64(frozen_regimes.frozen_regimes)(fit), [frozen_regimes.NOTE]
    if not isinstance(model, JumpHMM):
        raise InputError(
            "`allocate` takes a JumpHMM, or a fit of one or of the regime DCC, not "
            f"{type(model).__name__}. For any other model, use `rebalance`."
        )
    if model.mean.ndim != 2:
        raise InputError("This is a batch of models. Use `jax.vmap`, or pass one at a time.")
    horizon = arguments.whole_number("horizon", horizon, 1, MAX_HORIZON)
    short_sales = arguments.flag("short_sales", short_sales)
    divisions = grid_divisions(model, divisions)
    tradable, excluded = exclusions(fit.returns if fit else None)
    tradable = None if tradable.all() else tradable
    if under_transformation(model, risk_aversion, risk_free, max_leverage):
        if holdings is not None or not np.array_equal(cast(float, cost), 0):
            raise InputError(_NOT_TRACED)
        settings = risk_aversion, horizon, risk_free, max_leverage
        pure = solve_bellman(
            model, *settings, short_sales=short_sales, divisions=divisions, tradable=tradable
        )
        return cast(Policy, pure)  # It has the same `weights` and `decide`.

    model = jax.tree.map(lambda field: np.asarray(field, float), model)
    check_jump_hmm(model)
    _scale(model, fit).check_interest(risk_free := arguments.number("risk_free", risk_free))
    assets = fit.returns.columns if fit else pd.RangeIndex(model.assets)
    assets = assets.rename(None) if assets.nlevels == 1 else assets
    costs = costs_of(cost, assets)
    policy = Policy(
        model,
        assets,
        fit.belief.to_numpy() if fit else None,
        arguments.number("risk_aversion", risk_aversion, above=0),
        horizon,
        risk_free,
        leverage_cap(max_leverage),
        short_sales,
        divisions,
        tradable,
        (*excluded, *notes),
        None if holdings is None else held_weights(holdings, assets),
        costs if costs.any() else None,
        None if payback is None else arguments.number("payback", payback, above=0),
    )
    _warn_unless_converged(policy._solution.status)
    return policy


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Policy(Saves):
    """What to hold at any belief about the regime. `allocate` makes one."""

    model: JumpHMM
    """The jump HMM that the investor believes in."""
    assets: pd.Index
    """The names of the assets."""
    belief: np.ndarray | None
    """The fit's belief after its last period, which is the default; None for a bare model."""
    risk_aversion: float
    """The investor's relative risk aversion."""
    horizon: int
    """The number of periods until wealth is judged."""
    risk_free: float
    """The log return of cash per period."""
    max_leverage: float | None
    """The most that the risky weights may sum to, or None for no cap."""
    short_sales: bool
    """Whether weights may be negative."""
    divisions: int
    """The number of divisions of the grid of beliefs."""
    tradable: np.ndarray | None = None
    """Whether each asset may be held. None allows all of them."""
    notes: tuple[str, ...] = ()
    """What a reader of the weights should know, such as why an asset has none."""
    holdings: np.ndarray | None = None
    """Today's weights, or None for all cash."""
    cost: np.ndarray | None = None
    """Each asset's cost of trading, as a share of the value traded, or None for no costs."""
    payback: float | None = None
    """The number of periods in which a trade must earn back its cost, or None for the default."""

    @property
    def converged(self) -> bool:
        """Whether every step of the recursion reached its optimum."""
        return bool(self._solution.status == Status.CONVERGED)

    def weights(self, belief: Weights | None = None, periods_left: int | None = None) -> pd.Series:
        """The risky weights to hold over the next period, as a Series. With a `cost`, they go only
        as far from the holdings as pays."""
        aim = cast(pd.Series, self.decide(belief, periods_left).weights)
        if self.cost is None:
            return aim
        if under_transformation(belief, periods_left):
            raise InputError(_NOT_TRACED)
        belief, left = self._checked_belief(belief), periods_left or self.horizon
        point: PyTree = belief, left, aim.to_numpy()
        slope, hessian = map(np.asarray, in_float64(bellman.expansion)(self._solution, *point))
        budget = Budget(-math.inf, self.max_leverage or math.inf, self.short_sales)
        fixed = np.where(True if self.tradable is None else self.tradable, np.nan, 0 * point[2])
        cost = self.cost / (self.payback or min(self._spell(belief), left))
        mandate = Limits()._mandate(self.assets, budget, self._held, cost, fixed)
        return labelled(trades.quadratic(mandate, slope - hessian @ point[2], hessian), self.assets)

    def trades(self, belief: Weights | None = None, periods_left: int | None = None) -> pd.Series:
        """`weights` less the holdings."""
        return (self.weights(belief, periods_left) - self._held).rename("trades")

    def decide(self, belief: Weights | None = None, periods_left: int | None = None) -> Decision:
        """The weights, with their myopic and hedging parts, their certainty equivalent, and how
        near they are to the optimum. Any `cost` is left out.

        `belief` holds the filtered regime probabilities after the last observed period.
        `periods_left` is the whole horizon by default.
        """
        if under_transformation(belief, periods_left):
            # A loaded policy is not solved yet, and cannot be in float64 during a caller's trace.
            solution = self.__dict__.get("_solution") or self._solve()
            solution = jax.tree.map(jnp.asarray, solution)
            return solution.decide(self._or_default(belief), periods_left)

        belief = self._checked_belief(belief)
        periods_left = self.horizon if periods_left is None else periods_left
        periods_left = arguments.whole_number("periods_left", periods_left, 1, self.horizon)
        return self._decision(belief, periods_left)

    def _decision(self, belief: np.ndarray, periods_left: int) -> Decision:
        found = in_float64(self._solution.decide)(belief, periods_left)
        _warn_unless_converged(found.status)
        if found.worst_wealth < 5 * RUIN:
            warn(
                f"These weights keep only {found.worst_wealth:.1%} of wealth in the worst outcome "
                "considered, and a worse one would be ruin. Lower `max_leverage`, forbid short "
                "sales, or raise `risk_aversion`.",
                ConvergenceWarning,
            )
        parts: dict[str, PyTree] = {
            name: pd.Series(value, self.assets, name=name, copy=True)
            if value.ndim
            else value.item()
            for name, value in found._asdict().items()
        }
        parts["status"] = Status(found.status)
        return Decision(**parts)

    def utility_cost(
        self,
        simpler: Fit | JumpHMM,
        belief: Weights | None = None,
        simpler_belief: Weights | None = None,
    ) -> float:
        """What it costs to believe in `simpler`, such as a fit with no jumps or with one regime,
        if this policy's model is right: the sure log return per period that the same investor loses
        by filtering and choosing with it. It is infinite if that can end in ruin.
        """
        settings = self.risk_aversion, self.horizon, self.risk_free, self.max_leverage
        follower = allocate(simpler, *settings, short_sales=self.short_sales)
        if not same_assets(self.assets, follower.assets):
            raise InputError("`simpler` must be a model of the same assets, in the same order.")
        belief = self._checked_belief(belief)

        def worth(policy: Policy, own: np.ndarray) -> float:
            fields = self.model, belief, policy.model, policy._solution, own
            return float(in_float64(evaluation.certainty_equivalent)(*fields))

        # Both are valued by the same recursion, so that its errors cancel.
        own = follower._checked_belief(simpler_belief, "simpler_belief")
        return worth(self, belief) - worth(follower, own)

    def summary(self, belief: Weights | None = None) -> Summary:
        """The weights at a belief, with their parts and their certainty equivalent."""
        decision = self.decide(belief)
        table = pd.concat([decision.weights, decision.myopic, decision.hedging], axis=1)  # pyright: ignore
        weights, notes = self.weights(belief), list(self.notes)
        if self.holdings is not None or self.cost is not None:
            traded = {"holdings": self._held, "trades": weights - self._held, "weights": weights}
            table = pd.DataFrame(traded).join(table.rename(columns={"weights": "without costs"}))
            notes.append(
                "Only today's trade is charged, and the certainty equivalent is before it."
            )
        facts = {
            "Risk aversion": f"{self.risk_aversion:g}",
            "Horizon": f"{self.horizon} periods",
            "Cash": f"{1 - weights.sum():.4f}",
            "Certainty equivalent": f"{decision.certainty_equivalent:.4%} per period",
            "Optimality residual": f"{decision.residual:.1e}",
        }
        return summarize("Portfolio weights", facts, table.round(4), notes, {"weights": table})

    def plot(self) -> "figures.Figure":
        """A matplotlib figure of the weights against the belief."""
        return figures.draw("plot_policy", self)

    def __repr__(self) -> str:
        return f"<Policy: risk aversion {self.risk_aversion:g}, horizon {self.horizon}>"

    def _repr_html_(self) -> str | None:
        has_belief = self.belief is not None or self.model.regimes == 1
        return self.summary()._repr_html_() if has_belief else None

    @property
    def _held(self) -> np.ndarray:
        return np.zeros(len(self.assets)) if self.holdings is None else self.holdings

    def _spell(self, belief: np.ndarray) -> float:
        """The periods until the regime is expected to change, and the weights with it."""
        return 1 / max(1 - float(belief @ np.diag(self.model.transition)), 1e-9)

    def _or_default(self, belief: Weights | None, name: str = "belief") -> PyTree:
        if belief is None and self.belief is None and self.model.regimes > 1:
            raise InputError(f"This policy was made from a bare model, so it needs a `{name}`.")
        return next(b for b in (belief, self.belief, [1.0]) if b is not None)

    def _checked_belief(self, belief: Weights | None, name: str = "belief") -> np.ndarray:
        regimes = pd.RangeIndex(self.model.regimes)
        belief = arguments.one_for_each(name, self._or_default(belief, name), regimes, "regime")
        check_probabilities(name, belief)
        return belief / belief.sum()

    @cached_property
    def _solution(self) -> BellmanPolicy:
        return in_float64(self._solve)()

    def _solve(self) -> BellmanPolicy:
        settings = self.risk_aversion, self.horizon, self.risk_free, self.max_leverage
        return solve_bellman(
            self.model,
            *settings,
            short_sales=self.short_sales,
            divisions=self.divisions,
            tradable=self.tradable,
        )


def grid_divisions(model: JumpHMM, divisions: int | None) -> int:
    if model.regimes > MAX_REGIMES:
        raise InputError(f"A policy is limited to {MAX_REGIMES} regimes, not {model.regimes}.")
    divisions = default_divisions(model.regimes) if divisions is None else divisions
    divisions = arguments.whole_number("divisions", divisions, 1, 10_000)
    beliefs = len(SimplexGrid(model.regimes, divisions))
    branches = 1 + len(model.local_jumps.groups if model.local_jumps else ())
    outcomes = model.regimes * branches * COUNT_NODES * rule_size(model.assets)
    size = 8 * outcomes * (beliefs * (3 * model.regimes + 8) + model.assets**2)
    if size + 4 * (divisions + 1) ** (model.regimes - 1) > MAX_GRID_BYTES:
        raise InputError(
            f"A grid of {beliefs:,} beliefs with {outcomes:,} outcomes each would take over the "
            f"limit of {MAX_GRID_BYTES / 1e9:g} GB. Lower `divisions`, or use fewer assets."
        )
    return divisions


def _scale(model: JumpHMM, fit: Fit | None) -> Scale:
    std = in_float64(lambda: model.regime_moments().std)()
    if looks_like_percent(fit.returns if fit else 0.8 * std):
        raise InputError(needs_decimals("utility"))
    return Scale.of(fit.returns) if fit else Scale(np.asarray(std).mean(0))


def _warn_unless_converged(status: Array) -> None:
    if status != Status.CONVERGED:
        message = f"The weights may not be optimal. {Status(status).advice}"
        warn(message, ConvergenceWarning)
