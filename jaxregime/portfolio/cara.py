"""One period's choice under constant absolute risk aversion (Haas and Mittnik, equation 50).

The utility of a return r is −exp(−c r). Its mean is the moment generating function at −c times
the weights, so it is exact for any normal mixture, and its logarithm is convex in the weights.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import logsumexp

from jaxregime.numerics.arrays import Scalar
from jaxregime.portfolio.constraints import Constraints, Matrix, Weights
from jaxregime.portfolio.newton import Minimum, minimize
from jaxregime.process.predictive import Predictive

TOLERANCE = 1e-6


@jax.jit
def certainty_equivalent(forecasts: Predictive, weights: Weights, risk_aversion: Scalar) -> Scalar:
    """The sure return that is as good as the portfolio's, under an even mix of `forecasts`: some
    `Predictive`s, stacked along a first axis."""
    each = jax.vmap(lambda forecast: forecast.log_mgf(-risk_aversion * weights))(forecasts)
    return -logsumexp(each, b=jnp.full_like(each, 1 / len(each))) / risk_aversion


@jax.jit(static_argnums=2)
def best_weights(forecasts: Predictive, risk_aversion: Scalar, short_sales: bool) -> Minimum:
    """The weights with the highest expected utility, among those that sum to 1."""
    assets, dtype = forecasts.mean.shape[1], forecasts.mean.dtype
    equal = jnp.full(assets, 1 / assets, dtype)
    size = jnp.abs(certainty_equivalent(forecasts, equal, risk_aversion)) + 1 / risk_aversion
    constraints = Constraints(jnp.ones((), dtype), short_sales, fully_invested=True)
    # Newton's method allows for the rounding of a loss well below 1.
    return minimize(_Loss(forecasts, risk_aversion, 100 * size), constraints, equal, TOLERANCE)


@jax.jit
def derivatives(
    forecasts: Predictive, risk_aversion: Scalar, weights: Weights
) -> tuple[Scalar, Weights, Matrix]:
    """The value, gradient and Hessian of minus the certainty equivalent."""
    return _Loss(forecasts, risk_aversion, jnp.ones_like(weights[0])).derivatives(weights)


class _Loss(eqx.Module):
    forecasts: Predictive
    risk_aversion: Scalar
    unit: Scalar

    def derivatives(self, weights: Weights) -> tuple[Scalar, Weights, Matrix]:
        def loss(weights: Weights) -> Scalar:
            return -certainty_equivalent(self.forecasts, weights, self.risk_aversion) / self.unit

        def slope(weights: Weights) -> tuple[Weights, tuple[Scalar, Weights]]:
            value, gradient = jax.value_and_grad(loss)(weights)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(weights)
        return value, gradient, hessian
