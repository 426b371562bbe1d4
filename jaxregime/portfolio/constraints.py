"""The set of allowed weights, and quadratic programs over it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import optax.projections
from jaxtyping import Array, Bool, Float

from jaxregime.numerics.linalg import invert, outer, restrict

Weights = Float[Array, " asset"]
Matrix = Float[Array, "asset asset"]


class Constraints(eqx.Module):
    """Risky weights sum to at most `max_leverage`, and are negative only with short sales."""

    max_leverage: Float[Array, ""] | None
    short_sales: bool = eqx.field(static=True)
    fully_invested: bool = eqx.field(static=True, default=False)
    """Whether the weights sum to exactly `max_leverage`. A search must then start from weights that
    do."""
    tradable: Bool[Array, " asset"] | None = None
    """Which assets may be held, or None for all. The others must have no weight where a search
    starts."""

    def project(self, weights: Weights) -> Weights:
        """The nearest allowed weights."""
        cap = self.max_leverage
        if self.fully_invested and cap is not None:
            if self.short_sales:
                return weights + (cap - weights.sum()) / len(weights)
            nearest = optax.projections.projection_simplex(weights, cap)
            # Weights on the simplex but for rounding keep their zeros.
            inside = (weights >= 0).all() & (jnp.abs(weights.sum() - cap) < 1e-6)
            return jnp.where(inside, weights * cap / weights.sum(), nearest)
        if self.short_sales:
            ones = self._tradable(weights).astype(weights.dtype)
            return (
                weights
                if cap is None
                else optax.projections.projection_halfspace(weights, ones, cap)
            )
        long = optax.projections.projection_non_negative(weights)
        if cap is None:
            return long
        # Rounding in that projection can lift a zero, which would then count as a holding.
        capped = jnp.where(long > 0, optax.projections.projection_simplex(long, cap), 0)
        return jnp.where(long.sum() > cap, capped, long)

    def minimize_quadratic(self, start: Weights, gradient: Weights, hessian: Matrix) -> Weights:
        """The exact minimum of the convex quadratic with these derivatives at `start`.

        This is the primal active-set method on the lower bounds. From a `start` that holds the
        right assets, it takes one step. It gives NaN in the unlikely case that it cycles.
        """

        def minimum_on(free: Bool[Array, " asset"], at: Weights) -> tuple[Weights, Weights]:
            """The minimum that moves only the free weights, and the Lagrangian's slope there."""
            inverse = _free_inverse(hessian, free)
            target = at - (inverse * (gradient + (hessian * (at - start)).sum(1))).sum(1)
            price = 0
            if self.max_leverage is not None:
                overshoot = target.sum() - self.max_leverage
                binding = self.fully_invested | (overshoot > 0)
                price = jnp.where(binding, overshoot / inverse.sum(), 0)
                target -= price * inverse.sum(1)
            return target, gradient + (hessian * (target - start)).sum(1) + price

        if self.short_sales:
            return minimum_on(self._tradable(start), start)[0]

        index = jnp.arange(len(start))
        rounding = 100 * jnp.finfo(start.dtype).eps * jnp.abs(gradient).max()

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            weights, free, _, steps = state
            target, slope = minimum_on(free, weights)
            reach = jnp.where(target < 0, weights / (weights - target), jnp.inf)
            blocked = (target < 0).any()
            drop = blocked & (index == reach.argmin())
            slope = jnp.where(free | ~self._tradable(start), 0, slope)
            add = ~blocked & (index == slope.argmin()) & (slope < -rounding)
            weights += jnp.minimum(reach.min(), 1) * (target - weights)
            weights = jnp.where(drop, 0, jnp.maximum(weights, 0))
            return weights, (free | add) & ~drop, (drop | add).any(), steps + 1

        weights, _, unfinished, _ = jax.lax.while_loop(
            lambda state: state[2] & (state[3] < 10 * len(start) + 10),
            step,
            (start, start > 0, jnp.ones((), bool), jnp.zeros((), int)),
        )
        return jnp.where(unfinished, jnp.nan, weights)

    def sensitivity(
        self, optimum: Weights, hessian: Matrix, gradient_change: Weights, change: "Constraints"
    ) -> Weights:
        """How an optimum moves, to first order, when its gradient and its cap are changed."""
        inverse = _free_inverse(
            hessian, (optimum > 0) | (self.short_sales & self._tradable(optimum))
        )
        move = -(inverse * gradient_change).sum(1)
        if self.max_leverage is None or change.max_leverage is None:
            return move
        rounding = 100 * jnp.finfo(optimum.dtype).eps * jnp.abs(optimum).sum()
        capped = optimum.sum() > self.max_leverage - rounding
        share = jnp.where(capped, inverse.sum(1), 0) / jnp.where(capped, inverse.sum(), 1)
        return move + share * (change.max_leverage - move.sum())

    def _tradable(self, weights: Weights) -> Bool[Array, " asset"]:
        return jnp.ones(weights.shape, bool) if self.tradable is None else self.tradable


def _free_inverse(hessian: Matrix, free: Bool[Array, " asset"]) -> Matrix:
    return jnp.where(outer(free), invert(restrict(hessian, free))[0], 0)
