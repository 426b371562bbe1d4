"""FactorSV's parameters, and the laws of one period that they give."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.factor_sv.factors import ByAsset, BySource, Factors
from jaxregime.numerics import elliptical
from jaxregime.numerics.arrays import Numbers, as_floats, check_shapes
from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.module import Module

Points = Float[Array, " point"]


class Parameters(Module):
    mean: Float[Array, " asset"]
    """μ, each asset's mean return per period."""
    loadings: Float[Array, "asset factor"]
    """B, each asset's loading on each factor."""
    scale: Float[Array, " source"]
    """s, each source's standard deviation when its log variance α is zero."""
    persistence: Float[Array, " source"]
    """φ, the autocorrelation of each source's log variance."""
    vol_of_log_variance: Float[Array, " source"]
    """σ, the standard deviation of the shocks to each source's log variance."""
    leverage: Float[Array, " source"]
    """The correlation of each source's shock with the shock to its next log variance."""
    dof: Float[Array, ""]
    """ν, the degrees of freedom of the assets' own noise."""
    particles: int = eqx.field(static=True)
    """The number of particles in the filter."""

    def __init__(
        self,
        *,
        loadings: Numbers,
        scale: Numbers,
        persistence: Numbers,
        vol_of_log_variance: Numbers,
        dof: Numbers,
        leverage: Numbers = 0.0,
        mean: Numbers = 0.0,
        particles: int = 2048,
    ) -> None:
        """A vector of `loadings` is one factor. One number will do for any other vector."""
        by_source = scale, persistence, vol_of_log_variance, leverage
        loadings, mean, self.dof, *by_source = as_floats(loadings, mean, dof, *by_source)
        if loadings.ndim == 0 or loadings.size == 0:
            raise InputError(f"`loadings` must have shape (asset, factor), not {loadings.shape}.")
        self.loadings = loadings[:, None] if loadings.ndim == 1 else loadings
        n, sources = self.assets, self.assets + self.factors
        self.mean, self.particles = mean if mean.ndim else mean.repeat(n), particles
        self.scale, self.persistence, self.vol_of_log_variance, self.leverage = (
            field if field.ndim else field.repeat(sources) for field in by_source
        )
        names = "scale", "persistence", "vol_of_log_variance", "leverage"
        check_shapes(self, mean=(n,), **dict.fromkeys(names, (sources,)))

    @property
    def assets(self) -> int:
        return self.loadings.shape[-2]

    @property
    def factors(self) -> int:
        """The number of factors."""
        return self.loadings.shape[-1]

    @property
    def log_variance_std(self) -> Float[Array, " source"]:
        """The standard deviation of each log variance α, in the long run."""
        return self.vol_of_log_variance * jax.lax.rsqrt(1 - self.persistence**2)

    def _given(self, alpha: BySource, log_mixing: Points, observed: Array | bool = True) -> Factors:
        is_noise = (jnp.arange(len(alpha)) < self.assets)[:, None]
        unmixed = 2 * jnp.log(self.scale)[:, None] + alpha
        log_variances = unmixed - jnp.where(is_noise, log_mixing, 0)
        return Factors(self.loadings, log_variances, jnp.asarray(observed))

    def _given_news(
        self, given: Factors, news: BySource, known: Array | bool = True
    ) -> tuple[ByAsset, Factors]:
        """The returns' mean and their law about it, once η is `known` to be `news`."""
        leverage = jnp.where(known, self.leverage[:, None], 0)
        left = jnp.where(known, jnp.log1p(-(self.leverage**2))[:, None], 0)
        shift = given.combine(jnp.exp(given.log_variances / 2) * leverage * news)
        return self.mean[:, None] + shift, given._replace(log_variances=given.log_variances + left)

    def _log_joint(self, x: ByAsset, alpha: BySource, log_mixing: Points) -> Float[Array, ""]:
        periods, observed = x.shape[1], ~jnp.isnan(x)
        steps = alpha[:, 1:] - self.persistence[:, None] * alpha[:, :-1]
        news = jnp.pad(steps / self.vol_of_log_variance[:, None], ((0, 0), (0, 1)))
        log_det = 2 * jnp.log(self.log_variance_std)
        log_det += 2 * (periods - 1) * jnp.log(self.vol_of_log_variance)
        distance = (alpha[:, 0] / self.log_variance_std) ** 2 + (news**2).sum(1)
        paths = elliptical.log_density(log_det, distance, periods).sum()
        given = self._given(alpha, log_mixing, observed)
        mean, given = self._given_news(given, news, jnp.arange(periods) < periods - 1)
        returns = given.log_density(jnp.where(observed, x, 0) - mean)
        return paths + (returns + self._mixing_log_density(log_mixing)).sum()

    def _mixing_log_density(self, log_mixing: Points) -> Points:
        half = self.dof / 2
        return half * (jnp.log(half) + log_mixing - jnp.exp(log_mixing)) - gammaln(half)

    def _mixing_guess(self, squares: Points, count: Array) -> tuple[Points, Points]:
        """The mode and spread of log λ, given `count` noise terms with this sum of squares."""
        return jnp.log((self.dof + count) / (self.dof + squares)), jnp.sqrt(2 / (self.dof + count))

    def _draw_log_mixing(self, key: PRNGKeyArray, count: int) -> Points:
        return jnp.log(jax.random.chisquare(key, self.dof, (count,), self.dof.dtype) / self.dof)

    def _news(self, shocks: BySource, normal: BySource) -> BySource:
        """η, given ε."""
        return self.leverage[:, None] * shocks + jnp.sqrt(1 - self.leverage**2)[:, None] * normal

    def _volatility(self, alpha: BySource) -> ByAsset:
        """Each return's standard deviation given α."""
        n, variances = self.assets, self.scale[:, None] ** 2 * jnp.exp(alpha)
        common = einsum("if,fp->ip", self.loadings**2, variances[n:])
        return jnp.sqrt(common + variances[:n] * self.dof / jnp.maximum(self.dof - 2, 0))
