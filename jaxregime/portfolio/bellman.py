"""Dynamic portfolio choice when the regime is hidden (Solnik and Watewai, appendix F).

With wealth w, belief q and t periods left, the investor's value is the utility of
w·exp(t·r + v(t, q)), where r is the risk-free rate. So v is a certainty-equivalent excess log
return, and the paper's h is exp((1 − γ)(t·r + v)). From v(0, q) = 0,

    U(v(t, q)) = maxₓ E[U(log(1 + x·(e^(R − r) − 1)) + v(t − 1, q′(q, R)))],

where U is utility as a function of log wealth, and q′ is the belief once R has been seen.

The best weights depend on v only through its differences between beliefs, which change slowly. So
they are found afresh only once those have moved, and the periods between keep the last weights.
"""

import functools
from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxregime.errors import InputError
from jaxregime.models.jump_hmm.emissions import Emissions
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import outer
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.module import Module
from jaxregime.numerics.panel import any_lane
from jaxregime.numerics.quadratics import Products
from jaxregime.numerics.simplex import SimplexGrid
from jaxregime.numerics.status import Status
from jaxregime.portfolio.constraints import Constraints, Matrix, Weights
from jaxregime.portfolio.crra import UtilityLoss, log_equivalent, utility
from jaxregime.portfolio.newton import Minimum, minimize
from jaxregime.process.transitions import Transitions

Belief = Float[ArrayLike, " regime"]

# A step of this size leaves an error near its square in the weights, and its cube in the value.
STAGE_TOLERANCE = 3e-4
# Weights are kept until the marginal utility of one belief has moved by this share against
# another's. They are near an optimum, so the error in the value is of second order in it.
_STALE = 0.025


class RegimeModel(Protocol):
    """A pytree whose returns are independent over time, given a Markov regime."""

    @property
    def transitions(self) -> Transitions: ...

    @property
    def regimes(self) -> int: ...

    def _emissions(self) -> Emissions: ...


class Decision(NamedTuple):
    """The best portfolio at one belief."""

    weights: Weights
    """Of the risky assets. The rest of wealth is in cash."""
    myopic: Weights
    """What an investor with one period left would hold."""
    hedging: Weights
    """`weights − myopic`: the response to changes in the belief."""
    certainty_equivalent: Float[Array, ""]
    """The sure log return a period, up to the horizon, that is as good as following the policy."""
    residual: Float[Array, ""]
    """The largest entry of the last Newton step: about how far `weights` was from optimal."""
    worst_wealth: Float[Array, ""]
    """Next period's wealth, relative to cash, in the worst outcome considered."""
    status: Int[Array, ""]


class Outlook(NamedTuple):
    """The next period as seen from one belief: each outcome's probability, and the belief that it
    leads to, as corners and weights on the grid."""

    probs: Float[Array, " outcome"]
    corners: Int[Array, "regime outcome"]
    corner_weights: Float[Array, "regime outcome"]


class _Solved(NamedTuple):
    """One period's solution at every belief of the grid."""

    later: Float[Array, " point"]
    """The values of the period after, for which it was solved."""
    values: Float[Array, " point"]
    weights: Float[Array, "point asset"]
    moves: Float[Array, "point point"]
    """The chance of each next belief, weighted by marginal utility: the slope of `values` in
    `later`."""
    status: Int[Array, ""]

    def given(self, later: Float[Array, " point"], risk_aversion: Array) -> Float[Array, " point"]:
        """The values of the same weights, with other values in the period after."""
        centre = (change := later - self.later).max()
        levels = (self.moves * utility(change - centre, risk_aversion)).sum(1)
        return self.values + centre + log_equivalent(levels, risk_aversion)


class _Stage(eqx.Module):
    """One period's problem, which is the same at every date."""

    transition: Float[Array, "regime regime"]
    excess: Float[Array, "asset outcome"]
    excess_products: Products
    probs: Float[Array, "regime node"]
    log_likelihoods: Float[Array, "regime outcome"]
    risk_aversion: Float[Array, ""]
    constraints: Constraints
    grid: SimplexGrid = eqx.field(static=True)

    def outlook(self, belief: Float[Array, " regime"]) -> Outlook:
        predicted = (belief[:, None] * self.transition).sum(0)
        updated = jax.nn.softmax(safe_log(predicted)[:, None] + self.log_likelihoods, axis=0)
        return Outlook((predicted[:, None] * self.probs).ravel(), *self.grid.locate(updated))

    def loss(self, importance: Float[Array, " outcome"]) -> UtilityLoss:
        return UtilityLoss(self.excess, self.excess_products, importance, self.risk_aversion)

    def ahead(self, outlook: Outlook, values: Float[Array, " point"]) -> tuple[Array, Array, Array]:
        """The largest value; each outcome's later utility from it; and each one's importance."""
        centre = values.max()  # keeps the powers in range at any horizon
        corners = zip(outlook.corners, outlook.corner_weights, strict=True)
        future = sum(values[corner] * weight for corner, weight in corners)
        future = utility(future - centre, self.risk_aversion)
        return centre, future, outlook.probs * (1 + (1 - self.risk_aversion) * future)

    def solve(
        self, outlook: Outlook, values: Float[Array, " point"], start: Weights, tolerance: float
    ) -> tuple[Minimum, Float[Array, ""]]:
        """The best weights and their value, given the `values` of the period after."""
        centre, future, importance = self.ahead(outlook, values)
        minimum = minimize(self.loss(importance), self.constraints, start, tolerance)
        expected = (outlook.probs * future).sum() - minimum.value
        return minimum, centre + log_equivalent(expected, self.risk_aversion)

    def solve_all(self, outlooks: Outlook, later: Float[Array, " point"], starts: Array) -> _Solved:
        def at(outlook: Outlook, start: Weights) -> tuple[Minimum, Array, Array]:
            minimum, value = self.solve(outlook, later, start, STAGE_TOLERANCE)
            loss = self.loss(self.ahead(outlook, later)[2])
            shares = loss.importance * loss.wealth(minimum.weights) ** (1 - self.risk_aversion)
            moves = jnp.zeros_like(later).at[outlook.corners].add(outlook.corner_weights * shares)
            return minimum, value, moves / moves.sum()

        minima, values, moves = jax.vmap(at)(outlooks, starts)
        return _Solved(later, values, minima.weights, moves, minima.status(STAGE_TOLERANCE).max())


class BellmanPolicy(Module):
    """A solved portfolio problem. Its results are differentiable in the model and the belief."""

    stage: _Stage
    risk_free: Float[Array, ""]
    values: Float[Array, "horizon point"]
    """v on the grid of beliefs, with 0, 1, …, horizon − 1 periods left."""
    status: Int[Array, ""]
    """Of the whole recursion."""

    def weights(self, belief: Belief, periods_left: int | Array | None = None) -> Weights:
        """The risky weights to hold over the next period."""
        return self.decide(belief, periods_left).weights

    def decide(self, belief: Belief, periods_left: int | Array | None = None) -> Decision:
        """Optimise at exactly this belief. `periods_left` runs from 1 to the horizon (default)."""
        belief = jnp.asarray(belief, self.values.dtype)
        if belief.shape != (self.stage.grid.length,):
            raise InputError(
                f"`belief` must hold one probability for each of the {self.stage.grid.length} "
                f"regimes, but has shape {belief.shape}."
            )
        return _decide(self, belief, len(self.values) if periods_left is None else periods_left)


def solve_bellman(
    model: RegimeModel,
    risk_aversion: Float[ArrayLike, ""] = 5.0,
    horizon: int = 52,
    risk_free: Float[ArrayLike, ""] = 0.0,
    max_leverage: Float[ArrayLike, ""] | None = 1.0,
    *,
    short_sales: bool = False,
    divisions: int | None = None,
    tradable: Bool[ArrayLike, " asset"] | None = None,
) -> BellmanPolicy:
    """Solve the problem of an investor with power utility, by backward recursion on a grid of
    beliefs.

    This is the pure form of `jaxregime.allocate`. It works under `jit`, `vmap` and `grad`, checks
    no values, and reports failure through a status, never an exception.

    Args:
        model: A `JumpHMM` of decimal log returns.
        risk_aversion: The relative risk aversion. 1 is log utility.
        horizon: The number of periods until wealth is judged.
        risk_free: The log return of cash per period, as a decimal.
        max_leverage: The most that the risky weights may sum to. None lifts the cap.
        short_sales: Whether weights may be negative.
        divisions: The number of divisions of the grid of beliefs. The default is 20 for two regimes
            and 12 for three.
        tradable: Whether each asset may be held. None allows all of them.

    Returns:
        A `BellmanPolicy`, with `weights(belief)`, `decide(belief)` and a `status`.
    """
    regimes = model.regimes
    grid = SimplexGrid(regimes, divisions or default_divisions(regimes))
    return _solve(
        model, risk_aversion, risk_free, max_leverage, short_sales, horizon, grid, tradable
    )


def default_divisions(regimes: int) -> int:
    return {1: 1, 2: 20, 3: 12, 4: 8, 5: 5}.get(regimes, 3)


@functools.partial(quick_jit, static_argnums=(4, 5, 6))
def _solve(
    model: RegimeModel,
    risk_aversion: Array,
    risk_free: Array,
    max_leverage: Array | None,
    short_sales: bool,
    horizon: int,
    grid: SimplexGrid,
    tradable: Array | None,
) -> BellmanPolicy:
    transition = model.transitions.matrices()
    dtype = transition.dtype
    risk_aversion, risk_free, max_leverage = jax.tree.map(
        lambda number: jnp.asarray(number, dtype), (risk_aversion, risk_free, max_leverage)
    )
    returns, probs, log_likelihoods = model._emissions().scenarios()
    excess = jnp.expm1(returns - risk_free)
    stage = _Stage(
        transition,
        excess,
        Products(excess[None]),
        probs,
        log_likelihoods,
        risk_aversion,
        Constraints(max_leverage, short_sales, tradable=tradable),
        grid,
    )
    outlooks = jax.vmap(stage.outlook)(jnp.asarray(grid.points, dtype))

    @jax.checkpoint
    def step_back(carry: tuple[Array, _Solved], first: Array) -> tuple[tuple, tuple[Array, Array]]:
        later, last = carry
        stale = first | (jnp.ptp((1 - risk_aversion) * (later - last.later)) > _STALE)

        def afresh() -> _Solved:
            solved = stage.solve_all(outlooks, later, last.weights)
            return jax.tree.map(functools.partial(jnp.where, stale), solved, last)

        solved = jax.lax.cond(any_lane(stale), afresh, lambda: last)
        values = solved.given(later, risk_aversion)
        return (values, solved), (values, solved.status)

    end, cash = jnp.zeros(len(grid), dtype), jnp.zeros((len(grid), len(excess)), dtype)
    unsolved = _Solved(end, end, cash, outer(end), jnp.zeros((), int))
    values, statuses = jax.lax.scan(step_back, (end, unsolved), jnp.arange(horizon - 1) == 0)[1]
    values = jnp.concatenate([end[None], values])
    return BellmanPolicy(stage, risk_free, values, statuses.max(initial=Status.CONVERGED))


@quick_jit
def expansion(
    policy: BellmanPolicy, belief: Array, periods_left: Array, weights: Weights
) -> tuple[Weights, Matrix]:
    """The gradient and Hessian, at `weights`, of the sure return lost in the coming period."""
    stage = policy.stage
    importance = stage.ahead(stage.outlook(belief), policy.values[periods_left - 1])[2]
    return stage.loss(importance / importance.sum()).derivatives(weights)[1:]


@quick_jit
def _decide(policy: BellmanPolicy, belief: Array, periods_left: Array) -> Decision:
    stage = policy.stage
    outlook = stage.outlook(belief)
    tolerance = float(jnp.finfo(belief.dtype).eps) ** 0.5
    cash = jnp.zeros(len(stage.excess), belief.dtype)
    in_range = (periods_left >= 1) & (periods_left <= len(policy.values))
    chosen = jnp.where(in_range, policy.values[periods_left - 1], jnp.nan)
    later = jnp.stack([policy.values[0], chosen])
    minima, values = jax.vmap(lambda values: stage.solve(outlook, values, cash, tolerance))(later)
    myopic, weights = jnp.where(jnp.isfinite(minima.residual)[:, None], minima.weights, jnp.nan)
    return Decision(
        weights,
        myopic,
        weights - myopic,
        policy.risk_free + values[1] / periods_left,
        minima.residual[1],
        stage.loss(outlook.probs).wealth(weights).min(),
        jnp.maximum(policy.status, minima.status(tolerance).max()),
    )
