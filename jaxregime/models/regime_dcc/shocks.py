"""The distribution of a period's returns, given their variances and correlation.

Let z be the standardised returns, R their correlation, and b their correlation with the market's.
In each regime a period is of one of three kinds: ordinary, falling, or with a systemic jump. Given
both, z is Student's t with the mean μb and the covariance s bb′ + k (R − bb′).
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxregime.models.regime_dcc.correlation import Matrix
from jaxregime.models.regime_dcc.parameters import ByAsset, ByRegime, Parameters
from jaxregime.models.regime_dcc.volatility import Outlook
from jaxregime.numerics import elliptical
from jaxregime.numerics.arrays import Scalar, as_rows
from jaxregime.numerics.elliptical import EllipticalMixture, ScalarMixture
from jaxregime.numerics.linalg import cholesky, einsum, outer, quadratic_forms, restrict
from jaxregime.numerics.logspace import safe_log
from jaxregime.process.predictive import Draws, Points, Predictive, normal_log_mgf

ByComponent = Float[Array, "regime kind"]

JUMP = 2
"""The place of a jump among the kinds of period."""


class Summary(NamedTuple):
    """All that the regimes and jumps need of a period's returns. The products are under R⁻¹, over
    the returns that are not missing."""

    zz: Scalar
    bz: Scalar
    bb: Scalar
    log_det: Scalar
    """The log-determinant of the returns' covariance, before the regime and any jump."""
    observed: Scalar
    level: Scalar


class Components(NamedTuple):
    probs: ByComponent
    """The probability of each kind of period, given the regime."""
    market_mean: ByComponent
    market_variance: ByComponent
    residual_variance: ByComponent
    dof: Scalar | None

    @classmethod
    def of(cls, model: Parameters, level: Scalar) -> Self:
        falls, rate = model.fall_probability, model.jump_rate[:, None]
        # The ordinary periods' mean offsets the falling ones'.
        ordinary = jnp.ones_like(model.fall).at[0].set(-model.fall[0] * falls / (1 - falls))
        mean, market, residual = jnp.stack([ordinary, model.fall, model.jump], axis=1)
        damped = jnp.exp(-model.damping * level)
        variance = damped[0] * model.market_variance[:, None]
        return cls(
            jnp.hstack([(1 - rate) * (1 - falls), (1 - rate) * falls, rate]),
            jnp.sqrt(variance) * (model.market_mean[:, None] + mean),
            variance * market,
            damped[1] * model.residual_variance[:, None] * residual,
            model.dof,
        )

    def log_joint(self, row: Summary) -> ByComponent:
        """log p(returns, kind | regime). A covariance differs from kR by a matrix of rank one."""
        mean, k = self.market_mean, self.residual_variance
        excess = self.market_variance / k - 1
        along = excess * (row.bz - mean * row.bb) ** 2 / (1 + excess * row.bb)
        distance = (row.zz - 2 * mean * row.bz + mean**2 * row.bb - along) / k
        log_det = row.log_det + row.observed * jnp.log(k) + jnp.log1p(excess * row.bb)
        return safe_log(self.probs) + elliptical.log_density(
            log_det, distance, row.observed, self.dof
        )

    def moments(self, probs: ByComponent) -> tuple[Scalar, Scalar, Scalar]:
        """The market's mean and variance, and the residual variance, with these joint `probs`."""
        mean = (probs * self.market_mean).sum()
        variance = (probs * (self.market_variance + (self.market_mean - mean) ** 2)).sum()
        return mean, variance, (probs * self.residual_variance).sum()

    def draw(
        self, key: PRNGKeyArray, probs: ByComponent, normal: ByAsset, market: ByAsset, b: ByAsset
    ) -> tuple[ByAsset, Array, Array]:
        """z from `normal` ~ N(0, R), with its regime and kind. `market` · b is 1."""
        choice_key, scale_key = jax.random.split(key)
        chosen = (jax.random.uniform(choice_key, (), b.dtype) >= jnp.cumsum(probs)[:-1]).sum()
        mean, variance, residual = (part.ravel()[chosen] for part in self[1:4])
        shock = (market * normal).sum()
        noise = jnp.sqrt(variance) * shock * b + jnp.sqrt(residual) * (normal - shock * b)
        scale = elliptical.tail_scales(scale_key, (), b.dtype, self.dof)
        return mean * b + scale * noise, *jnp.divmod(chosen, probs.shape[1])


def market_direction(market: ByAsset, times_market: ByAsset) -> tuple[ByAsset, ByAsset]:
    """From R times the market's weights: the weights that give it variance 1, and b."""
    std = jnp.sqrt((market * times_market).sum())
    return market / std, times_market / std


class RegimePredictive(Predictive):
    """The distribution of one period's returns. A portfolio's return is a finite mixture, so its
    risk has a closed form."""

    view: Outlook
    correlation: Matrix
    market: ByAsset
    b: ByAsset
    components: Components
    probs: ByComponent
    """The joint probability of each regime and kind of period."""

    def __init__(
        self,
        view: Outlook,
        correlation: Matrix,
        market: ByAsset,
        components: Components,
        probs: Array,
    ) -> None:
        self.view, self.correlation, self.components, self.probs = (
            view,
            correlation,
            components,
            probs,
        )
        self.market, self.b = market_direction(market, (correlation * market).sum(1))
        mean, variance, residual = components.moments(probs)
        self.regime_probs, self.mean = probs.sum(1), view.mean + mean * view.std * self.b
        self.cov = outer(view.std) * (
            residual * correlation + (variance - residual) * outer(self.b)
        )

    def portfolio(self, weights: ByAsset) -> ScalarMixture:
        exposures, each = self.view.std * weights, self.components
        beta = (exposures * self.b).sum()
        rest = jnp.maximum(einsum("i,ij,j->", exposures, self.correlation, exposures) - beta**2, 0)
        means = (self.view.mean * weights).sum() + beta * each.market_mean
        stds = jnp.sqrt(beta**2 * each.market_variance + rest * each.residual_variance)
        return ScalarMixture(self.probs.ravel(), means.ravel(), stds.ravel(), each.dof)

    def as_mixture(self) -> EllipticalMixture:
        mean, s, k = (part.reshape(-1, 1, 1) for part in self.components[1:4])
        covs = outer(self.view.std) * (k * self.correlation + (s - k) * outer(self.b))
        means = self.view.mean + mean[:, 0] * self.view.std * self.b
        return EllipticalMixture(self.probs.ravel(), means, covs, self.components.dof)

    def sample(self, key: PRNGKeyArray, count: int) -> Draws:
        z = self._standard_draws(key, count)[0]
        return self.view.mean + self.view.std * z

    @jax.jit
    def _log_density(self, points: Array) -> Array:
        whole = self.components._replace(probs=self.probs)
        return jax.lax.map(lambda row: logsumexp(whole.log_joint(self.summary(row))), points)

    def log_density(self, x: Points) -> Float[Array, " point"]:
        """NaN entries are integrated out."""
        return self._log_density(as_rows(x, len(self.mean), self.mean.dtype))

    def log_mgf(self, s: ByAsset) -> Scalar:
        heavy = self.components.dof is not None
        return super().log_mgf(s) if heavy else normal_log_mgf(self.portfolio(s))

    def given(self, regime: int | None = None, jump: bool | None = None) -> Self | None:
        regimes: ByRegime = self.regime_probs
        regimes = regimes if regime is None else jnp.zeros_like(regimes).at[regime].set(1)
        probs = regimes[:, None] * self.components.probs
        if jump is not None:
            probs = jnp.where((jnp.arange(probs.shape[1]) == JUMP) == jump, probs, 0)
        return type(self)(
            self.view, self.correlation, self.market, self.components, probs / probs.sum()
        )

    def summary(self, row: ByAsset) -> Summary:
        seen = ~jnp.isnan(row)
        vectors = jnp.stack([standardized(self.view, row, seen), seen * self.b], axis=1)
        forms, log_det = quadratic_forms(restrict(self.correlation, seen), vectors)
        log_det += 2 * (seen * jnp.log(self.view.std)).sum()
        observed = seen.sum(dtype=log_det.dtype)
        return Summary(forms[0, 0], forms[0, 1], forms[1, 1], log_det, observed, self.view.level)

    def _standard_draws(self, key: PRNGKeyArray, count: int) -> tuple[Draws, Array, Array]:
        normal_key, key = jax.random.split(key)
        normal = jax.random.normal(normal_key, (count, len(self.b)), self.b.dtype)
        normal = einsum("pj,ij->pi", normal, cholesky(self.correlation))
        draw = jax.vmap(self.components.draw, (0, None, 0, None, None))
        return draw(jax.random.split(key, count), self.probs, normal, self.market, self.b)


def standardized(view: Outlook, row: ByAsset, seen: Bool[Array, " asset"]) -> ByAsset:
    """Zero where the row is not `seen`."""
    return (jnp.where(seen, row, view.mean) - view.mean) / view.std
