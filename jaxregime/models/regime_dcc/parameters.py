"""The regime DCC's parameters."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxregime.numerics.arrays import Numbers, Scalar, as_floats, check_shapes
from jaxregime.numerics.module import Module

ByAsset = Float[Array, " asset"]
ByRegime = Float[Array, " regime"]

# Half-lives in periods. Each set spans enough scales to suit daily and weekly returns alike.
VARIANCE_LIVES = 3, 12, 48, 192
TREND_LIVES = 3, 12, 48
CORRELATION_LIVES = 20, 80, 320, np.inf

PREDICTORS = {
    "constant": 0.0,
    **{f"own variance, half-life {life}": 0.2 for life in VARIANCE_LIVES},
    **{f"own trend, half-life {life}": 0.0 for life in TREND_LIVES},
    **{f"market variance, half-life {life}": 0.0 for life in VARIANCE_LIVES},
    **{f"market trend, half-life {life}": 0.0 for life in TREND_LIVES},
    "closure": 0.7,
}
"""The predictors of an asset's log variance, each with its usual slope."""


def rates(lives: tuple[float, ...], like: Array) -> Float[Array, " life"]:
    """The weight of the newest value in an exponential average with each half-life."""
    return jnp.asarray(1 - 0.5 ** (1 / np.array(lives)), like.dtype)


class Parameters(Module):
    mean: ByAsset
    """Each asset's mean return per period."""
    initial_variance: ByAsset
    """Each asset's variance per period, before any of its returns are seen."""
    initial_periods: ByAsset
    """How many periods of returns `initial_variance` is worth. It is 0 for a guess."""
    loadings: ByAsset
    """Each asset's usual correlation with the market. The correlations start from these."""
    leaders: ByAsset
    """The mix of standardised returns that other assets follow a period late, or zeros."""
    variance_slopes: Float[Array, " predictor"]
    """The slope of the log variance in each predictor. All assets share them."""
    correlation_weights: Float[Array, "2 life"]
    """The weights of each average correlation matrix, and of its one-factor form. They sum to 1."""
    transition: Float[Array, "regime regime"]
    """`transition[i, j]` is P(next = j | now = i)."""
    market_mean: ByRegime
    """The market's mean in each regime, in its standard deviations, before any jump."""
    market_variance: ByRegime
    """s, the factor on the market's variance in each regime."""
    residual_variance: ByRegime
    """k, the factor on the rest of the covariance in each regime."""
    damping: Float[Array, " 2"]
    """How far the market's and the residual variance fall as the level of variance rises."""
    fall_probability: Scalar
    """The probability that a period with no jump is a falling one."""
    fall: Float[Array, " 3"]
    """The market's mean in a falling period, and the factors on the market's and the residual
    variance."""
    jump_rate: ByRegime
    """The probability of a systemic jump in a period."""
    jump: Float[Array, " 3"]
    """As `fall`, for a period with a jump."""
    dof: Scalar | None
    """The degrees of freedom of Student's t shocks. None makes them Gaussian."""

    def __init__(
        self,
        *,
        initial_variance: ArrayLike,
        loadings: ArrayLike = 0.7,
        mean: ArrayLike = 0.0,
        initial_periods: ArrayLike = 50.0,
        leaders: ArrayLike = 0.0,
        variance_slopes: ArrayLike | None = None,
        correlation_weights: ArrayLike | None = None,
        transition: ArrayLike | None = None,
        market_mean: ArrayLike = 0.0,
        market_variance: ArrayLike = 1.0,
        residual_variance: ArrayLike = 1.0,
        damping: ArrayLike = 0.0,
        fall_probability: ArrayLike = 0.0,
        fall: ArrayLike | None = None,
        jump_rate: ArrayLike = 0.0,
        jump: ArrayLike | None = None,
        dof: ArrayLike | None = None,
    ) -> None:
        """`initial_variance` sets the assets, and `transition` the regimes. One number serves them
        all in any other vector."""
        self.initial_variance = jnp.atleast_1d(as_floats(initial_variance)[0])
        dtype, n = self.initial_variance.dtype, self.initial_variance.shape[-1]

        def filled(value: Numbers | None, *shape: int, default: Numbers = 0.0) -> Array:
            array = as_floats(default if value is None else value)[0].astype(dtype)
            return array if array.ndim else jnp.full(shape, array)

        self.transition = filled(transition, 1, 1, default=1.0)
        k, lives = self.transition.shape[-1], len(CORRELATION_LIVES)
        self.mean, self.initial_periods, self.loadings, self.leaders = (
            filled(value, n) for value in (mean, initial_periods, loadings, leaders)
        )
        self.market_mean, self.market_variance, self.residual_variance, self.jump_rate = (
            filled(value, k)
            for value in (market_mean, market_variance, residual_variance, jump_rate)
        )
        self.variance_slopes = filled(variance_slopes, default=list(PREDICTORS.values()))
        self.correlation_weights = filled(correlation_weights, 2, lives, default=0.5 / lives)
        self.damping, self.fall_probability = filled(damping, 2), filled(fall_probability)
        self.fall, self.jump = filled(fall, default=[0, 1, 1]), filled(jump, default=[-2, 4, 1.5])
        self.dof = None if dof is None else filled(dof)
        by_asset = dict.fromkeys(("mean", "initial_periods", "loadings", "leaders"), (n,))
        by_regime = "market_mean", "market_variance", "residual_variance", "jump_rate"
        check_shapes(self, transition=(k, k), **by_asset, **dict.fromkeys(by_regime, (k,)))
        check_shapes(self, variance_slopes=(len(PREDICTORS),), correlation_weights=(2, lives))
        check_shapes(self, damping=(2,), fall=(3,), jump=(3,))

    @property
    def _market(self) -> ByAsset:
        """The weights of the standardised returns in the market's, of length 1."""
        loadings = jnp.where(jnp.abs(self.loadings) < 1e-6, 1e-6, self.loadings)
        return loadings / jnp.linalg.norm(loadings)

    def _factor(self, z: ByAsset, seen: Array) -> tuple[Scalar, Scalar]:
        """The mean and variance of the common factor, given the standardised returns seen."""
        pull = jnp.where(seen, self.loadings / (1 - self.loadings**2), 0)
        variance = 1 / (1 + (pull * self.loadings).sum())
        return variance * (pull * z).sum(), variance
