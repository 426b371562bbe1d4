"""An investor's wealth along simulated paths. It starts at 1, and ruin is for good."""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.models.jump_hmm.emissions import Emissions
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.panel import Panel
from jaxregime.numerics.simplex import SimplexGrid
from jaxregime.portfolio.bellman import STAGE_TOLERANCE, BellmanPolicy, Outlook, RegimeModel
from jaxregime.process.paths import Block

Outcomes = dict[str, Float[Array, " path"]]


class FixedWeights(NamedTuple):
    """Weights that are restored every period, with the rest in cash."""

    weights: Float[Array, " asset"]
    risk_free: Float[Array, ""]

    def reduce(self, returns: Block) -> Outcomes:
        return _outcomes(self.weights[None, :, None], returns, self.risk_free)


class Follower(eqx.Module):
    """Filters each path with its own model, and holds a policy's weights at that belief."""

    transition: Float[Array, "regime regime"]
    emissions: Emissions
    belief: Float[Array, " regime"]
    table: Float[Array, "time asset point"]
    """The weights on the grid of beliefs. Between its points they are interpolated."""
    risk_free: Float[Array, ""]
    grid: SimplexGrid = eqx.field(static=True)

    @classmethod
    def of(
        cls, model: RegimeModel, policy: BellmanPolicy, belief: Array, risk_free: Array, steps: int
    ) -> Self:
        """For the first `steps` periods of the policy's horizon."""
        stage, dtype = policy.stage, policy.values.dtype
        outlooks = jax.vmap(stage.outlook)(jnp.asarray(stage.grid.points, dtype))

        def decide(last: Array, values: Array) -> tuple[Array, Array]:
            def solve(outlook: Outlook, start: Array) -> Array:
                return stage.solve(outlook, values, start, STAGE_TOLERANCE)[0].weights

            weights = jax.vmap(solve)(outlooks, last)
            return weights, weights.T

        cash = jnp.zeros((len(stage.grid), len(stage.excess)), dtype)
        table = jax.lax.scan(decide, cash, policy.values[::-1][:steps])[1]
        transition = model.transitions.matrices()
        return cls(transition, model._emissions(), belief, table, risk_free, stage.grid)

    def reduce(self, returns: Block) -> Outcomes:
        steps, assets, count = returns.shape
        rows = Panel(returns.swapaxes(0, 1).reshape(1, assets, -1))
        evidence = self.emissions.log_density(rows).reshape(-1, steps, count).swapaxes(0, 1)

        def step(beliefs: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
            corners, shares = self.grid.locate(beliefs)
            weights = sum(period[0][:, c] * s for c, s in zip(corners, shares, strict=True))
            predicted = (beliefs[:, None] * self.transition[..., None]).sum(0)
            return jax.nn.softmax(safe_log(predicted) + period[1], axis=0), jnp.asarray(weights)

        beliefs = jnp.repeat(self.belief[:, None], count, axis=1)
        weights = jax.lax.scan(step, beliefs, (self.table, evidence))[1]
        return _outcomes(weights, returns, self.risk_free)


def _outcomes(
    weights: Float[Array, "#time asset #path"], returns: Block, risk_free: Array
) -> Outcomes:
    """The final wealth, and its largest fall from a peak, as a share of that peak."""
    cash = jnp.exp(risk_free)
    growth = jnp.maximum(cash + (weights * (jnp.exp(returns) - cash)).sum(1), 0)

    def step(carry: tuple[Array, ...], factor: Array) -> tuple[tuple[Array, ...], None]:
        wealth, of_peak, lowest = carry
        of_peak = jnp.minimum(of_peak * factor, 1)
        return (wealth * factor, of_peak, jnp.minimum(lowest, of_peak)), None

    wealth, _, lowest = jax.lax.scan(step, (jnp.ones_like(growth[0]),) * 3, growth)[0]
    return {"wealth": wealth, "drawdown": 1 - lowest}
