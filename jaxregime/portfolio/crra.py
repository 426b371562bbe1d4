"""Expected power utility over a finite set of outcomes."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.quadratics import Products
from jaxregime.portfolio.constraints import Matrix, Weights

# An outcome can be so unlikely that the optimum lies within rounding error of ruin there. A faint
# barrier, felt only below this share of wealth, keeps the optimum where floats can find it.
RUIN = 0.01
_BARRIER = 1e-5


def utility(
    log_wealth: Float[Array, "..."], risk_aversion: Float[Array, ""]
) -> Float[Array, "..."]:
    """(W^(1−γ) − 1) / (1−γ), which passes smoothly through log W at γ = 1."""
    power = 1 - risk_aversion
    near_log = jnp.abs(power) < 1e-5
    z = power * log_wealth
    series = log_wealth * (1 + z / 2 + z * z / 6)
    return jnp.where(near_log, series, jnp.expm1(z) / jnp.where(near_log, 1, power))


def log_equivalent(level: Float[Array, ""], risk_aversion: Float[Array, ""]) -> Float[Array, ""]:
    """The inverse of `utility`."""
    power = 1 - risk_aversion
    near_log = jnp.abs(power) < 1e-5
    z = power * level
    series = level * (1 - z / 2 + z * z / 3)
    return jnp.where(near_log, series, jnp.log1p(z) / jnp.where(near_log, 1, power))


class UtilityLoss(eqx.Module):
    """−Σ importance · utility(W), where W = 1 + weights · excess is wealth relative to cash."""

    excess: Float[Array, "asset outcome"]
    excess_products: Products
    importance: Float[Array, " outcome"]
    risk_aversion: Float[Array, ""]

    def wealth(self, weights: Weights) -> Float[Array, " outcome"]:
        """Impossible outcomes read 1, so that they constrain nothing."""
        return 1 + jnp.where(self.importance == 0, 0, einsum("a,ao->o", weights, self.excess))

    def derivatives(self, weights: Weights) -> tuple[Float[Array, ""], Weights, Matrix]:
        wealth = self.wealth(weights)
        log_wealth = jnp.log(wealth)
        level = utility(log_wealth, self.risk_aversion)
        marginal = self.importance * (1 + (1 - self.risk_aversion) * level) / wealth
        losses = -self.importance * level, -marginal, self.risk_aversion * marginal / wealth
        value, slope, curvature = jax.tree.map(jnp.add, losses, _barrier(wealth, log_wealth))
        gradient = einsum("o,ao->a", slope, self.excess)
        return (
            value.sum(),
            gradient,
            self.excess_products.moments(curvature[None, None])[0, 0, 1:, 1:],
        )


def _barrier(wealth: Array, log_wealth: Array) -> tuple[Array, Array, Array]:
    """A convex function that is infinite at zero and vanishes from `RUIN` on, with its first two
    derivatives."""
    u = wealth / RUIN
    strength = jnp.where(u < 1, _BARRIER, 0).astype(u.dtype)
    value = math.log(RUIN) - log_wealth + 2 * u - u * u / 2 - 1.5
    return strength * value, -strength * (1 - u) ** 2 / wealth, strength * (1 - u * u) / wealth**2
