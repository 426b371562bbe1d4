"""Factor stochastic volatility: its parameters, and what follows from them."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.factor_sv import filtering
from jaxregime.models.factor_sv.factors import ByAsset, BySource, Factors
from jaxregime.models.interface import Returns
from jaxregime.numerics import elliptical
from jaxregime.numerics.arrays import as_floats, as_rows, check_horizon, check_shapes
from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.module import Module
from jaxregime.numerics.particles import PATHS, Cloud, Hidden, or_fixed
from jaxregime.numerics.paths import MixtureForecast
from jaxregime.numerics.recurrence import recur

Points = Float[Array, " point"]


class Simulation(NamedTuple):
    returns: Float[Array, "time asset"]
    factors: Float[Array, "time factor"]
    log_variances: Float[Array, "time source"]
    """α, which has mean zero."""
    mixing: Float[Array, " time"]
    """λ."""


class FactorSV(Module):
    """Returns driven by a few factors, where each factor and each asset's noise has a stochastic
    volatility of its own.

        r[t] = μ + B f[t] + e[t] / √λ[t],   λ[t] ~ Gamma(ν / 2, rate ν / 2),
        (e, f)[t] = s exp(α[t] / 2) ε[t],   α[t+1] = φ α[t] + σ η[t].

    The fields are μ, B, s, φ, σ, the correlation of ε[t] with η[t], and ν. Those from `scale` to
    `leverage` have an entry for each *source*: every asset's noise, and then every factor. Sources
    are independent, and each α starts from its stationary law. Every method works under `jit` and
    `vmap`, and `path_log_prob` under `grad` too.
    """

    mean: Float[Array, " asset"]
    loadings: Float[Array, "asset factor"]
    scale: Float[Array, " source"]
    persistence: Float[Array, " source"]
    vol_of_log_variance: Float[Array, " source"]
    leverage: Float[Array, " source"]
    dof: Float[Array, ""]
    particles: int = eqx.field(static=True)
    """Of the filter."""

    def __init__(
        self,
        *,
        loadings: Any,
        scale: Any,
        persistence: Any,
        vol_of_log_variance: Any,
        dof: Any,
        leverage: Any = 0.0,
        mean: Any = 0.0,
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
        return self.loadings.shape[-1]

    @property
    def log_variance_std(self) -> Float[Array, " source"]:
        """Of α, in the long run."""
        return self.vol_of_log_variance * jax.lax.rsqrt(1 - self.persistence**2)

    def log_prob(self, x: Returns, *, key: PRNGKeyArray | None = None) -> Float[Array, ""]:
        """The log of the particle filter's unbiased estimate of the likelihood."""
        return self.filter(x, key=key).log_likelihoods.sum()

    def filter(self, x: Returns, *, key: PRNGKeyArray | None = None) -> filtering.Filtered:
        """Each period's volatility, judged from that period and those before it. NaN entries are
        integrated out. Without a `key`, a fixed one is used."""
        return filtering.run(self, self._rows(x), or_fixed(key))

    def path_log_prob(
        self,
        x: Returns,
        log_variances: Float[ArrayLike, "time source"],
        mixing: Float[ArrayLike, " time"],
    ) -> Float[Array, ""]:
        """log p(returns, α, log λ), with the factors and any NaN entries integrated out."""
        paths = jnp.asarray(log_variances).T, jnp.log(jnp.asarray(mixing))
        return self._log_joint(jnp.asarray(self._rows(x)).T, *paths)

    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        return _simulate(self, key, steps)

    def forecast(
        self,
        x: Returns,
        horizon: int = 1,
        *,
        cumulative: bool = True,
        paths: int = PATHS,
        key: PRNGKeyArray | None = None,
    ) -> MixtureForecast:
        """Of the sum of the `horizon` returns after `x`, or else of the last of them alone. Past
        one period it is simulated along `paths`. Without a `key`, a fixed one is used."""
        check_horizon(horizon)
        return filtering.forecast(self, self._rows(x), horizon, cumulative, paths, key)

    def _rows(self, x: Returns) -> Float[Array, "time asset"]:
        return as_rows(x, self.assets, self.mean.dtype)

    def _hidden_after(self, x: Float[Array, "time asset"]) -> tuple[Hidden, Cloud]:
        return filtering.hidden_after(self, self._rows(x), or_fixed(None))

    def _given(self, alpha: BySource, log_mixing: Points, observed: Any = True) -> Factors:
        is_noise = (jnp.arange(len(alpha)) < self.assets)[:, None]
        log_variances = (
            2 * jnp.log(self.scale)[:, None] + alpha - jnp.where(is_noise, log_mixing, 0)
        )
        return Factors(self.loadings, log_variances, jnp.asarray(observed))

    def _given_news(
        self, given: Factors, news: BySource, known: Any = True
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
        log_det = 2 * jnp.log(self.log_variance_std) + 2 * (periods - 1) * jnp.log(
            self.vol_of_log_variance
        )
        distance = (alpha[:, 0] / self.log_variance_std) ** 2 + (news**2).sum(1)
        paths = elliptical.log_density(log_det, distance, periods).sum()
        given = self._given(alpha, log_mixing, observed)
        mean, given = self._given_news(given, news, jnp.arange(periods) < periods - 1)
        returns = given.log_density(jnp.where(observed, x, 0) - mean)
        return paths + (returns + self._mixing_log_density(log_mixing)).sum()

    def _mixing_log_density(self, log_mixing: Points) -> Points:
        half = self.dof / 2
        return half * (jnp.log(half) + log_mixing - jnp.exp(log_mixing)) - gammaln(half)

    def _mixing_guess(self, squares: Points, count: Any) -> tuple[Points, Points]:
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


@jax.jit(static_argnums=2)
def _simulate(model: FactorSV, key: PRNGKeyArray, steps: int) -> Simulation:
    normal_key, mixing_key = jax.random.split(key)
    shocks, normal = jax.random.normal(normal_key, (2, len(model.scale), steps), model.mean.dtype)
    # The last period's η is never needed, so its draw serves for the first α.
    drive = model.vol_of_log_variance[:, None] * model._news(shocks, normal)[:, :-1]
    drive = jnp.hstack([model.log_variance_std[:, None] * normal[:, -1:], drive])
    alpha, log_mixing = (
        recur(model.persistence[None], drive),
        model._draw_log_mixing(mixing_key, steps),
    )
    given = model._given(alpha, log_mixing)
    sources = jnp.exp(given.log_variances / 2) * shocks
    returns = model.mean + given.combine(sources).T
    return Simulation(returns, sources[model.assets :].T, alpha.T, jnp.exp(log_mixing))
