"""What a policy is worth when returns come from another model than the one that it believes.

The state is the true regime, and the belief that the follower's own filter reaches. So the
recursion of `bellman` runs over both, with the follower's weights in place of the best.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics.panel import Panel
from jaxregime.portfolio.bellman import STAGE_TOLERANCE, BellmanPolicy, Outlook, RegimeModel
from jaxregime.portfolio.crra import log_equivalent, utility


@jax.jit
def certainty_equivalent(
    truth: RegimeModel,
    belief: Float[Array, " regime"],
    believed: RegimeModel,
    policy: BellmanPolicy,
    own_belief: Float[Array, " own"],
) -> Float[Array, ""]:
    """The sure log return per period that is as good as following `policy`, which was solved for
    `believed`, from `own_belief`. It is minus infinity if that can end in ruin."""
    stage, risk_aversion = policy.stage, policy.stage.risk_aversion
    returns, probs, _ = truth._emissions().scenarios()
    excess = jnp.expm1(returns - policy.risk_free)
    regime_of = jnp.repeat(jnp.arange(len(probs)), probs.shape[1])
    evidence = believed._emissions().log_density(Panel(returns[None]))[0]
    points = jnp.concatenate([jnp.asarray(stage.grid.points, belief.dtype), own_belief[None]])
    expected = jax.vmap(stage.outlook)(points)
    actual = jax.vmap(dataclasses.replace(stage, log_likelihoods=evidence).outlook)(points)

    def step_back(later: tuple[Array, ...], believed_values: Array) -> tuple[tuple, None]:
        values, centre = later[0], later[0].max()

        def at(expected: Outlook, actual: Outlook, start: Array) -> tuple[Array, Array]:
            weights = stage.solve(expected, believed_values, start, STAGE_TOLERANCE)[0].weights
            future = (values[actual.corners, regime_of] * actual.corner_weights).sum(0)
            total = jnp.log1p((weights[:, None] * excess).sum(0)) + future - centre
            levels = utility(total, risk_aversion).reshape(probs.shape)
            by_regime = jnp.where(probs > 0, probs * levels, 0).sum(1)
            level = (truth.transitions.matrices() * by_regime).sum(1)
            return centre + log_equivalent(level, risk_aversion), weights

        return jax.vmap(at)(expected, actual, later[1]), None

    last = tuple(jnp.zeros((len(points), len(part)), belief.dtype) for part in (probs, excess))
    values = jax.lax.scan(step_back, last, policy.values)[0][0][-1]
    level = (belief * utility(values - values.max(), risk_aversion)).sum()
    total = values.max() + log_equivalent(level, risk_aversion)
    return jnp.where(jnp.isnan(total), -jnp.inf, policy.risk_free + total / len(policy.values))
