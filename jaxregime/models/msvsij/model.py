"""MSVSIJ: its parameters, and what follows from them."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxregime.models.interface import Returns
from jaxregime.models.msvsij import filtering, path_density
from jaxregime.models.msvsij.jumps import Jumps, Noise, ReturnJumps
from jaxregime.models.variance import FLOOR_SHARE, Variance
from jaxregime.numerics.arrays import as_floats, as_rows, check_horizon, check_shapes
from jaxregime.numerics.linalg import cholesky, einsum, outer
from jaxregime.numerics.module import Module
from jaxregime.numerics.particles import PATHS, Cloud, Hidden, or_fixed
from jaxregime.numerics.paths import MixtureForecast

ByAsset = Float[Array, " asset"]
ByPeriod = Float[Array, "time asset"]
ByPoint = Float[Array, "asset point"]


class Simulation(NamedTuple):
    returns: ByPeriod
    variances: ByPeriod
    systemic_jumped: Bool[Array, " time"]
    systemic_jumps: ByPeriod
    idiosyncratic_jumps: ByPeriod
    variance_jumps: ByPeriod
    """Each raises the next period's variance."""


class MSVSIJ(Module):
    """Markets with stochastic volatility, jumps that hit them all, and jumps of their own.

        r[t] = μ + √V[t] ε[t] + Jˢ[t] Xˢ[t] + Jᴵ[t] Xᴵ[t],
        V[t+1] = V[t] + κ (θ − V[t]) + σ √V[t] ξ[t] + Jⱽ[t] Xⱽ[t],

    asset by asset. The first four fields are μ, κ, θ and σ, and `correlation` is that of (ε, ξ).
    Each J is 1 with its rate's probability; Jˢ is shared by all assets. Xˢ and Xᴵ are normal, and
    Xⱽ is exponential. V bends toward `variance_floor` once under twice it. A rate left out is zero.
    Every method works under `jit` and `vmap`, and the path densities under `grad` too.
    """

    drift: ByAsset
    reversion: ByAsset
    long_run_variance: ByAsset
    vol_of_variance: ByAsset
    correlation: Float[Array, "shock shock"]
    systemic_rate: Float[Array, ""]
    systemic_mean: ByAsset
    systemic_std: ByAsset
    systemic_correlation: Float[Array, "asset asset"]
    idiosyncratic_rate: ByAsset
    idiosyncratic_mean: ByAsset
    idiosyncratic_std: ByAsset
    variance_jump_rate: ByAsset
    variance_jump_mean: ByAsset
    variance_floor: ByAsset
    particles: int = eqx.field(static=True)
    """Of the filter."""

    def __init__(
        self,
        *,
        drift: Any,
        reversion: Any,
        long_run_variance: Any,
        vol_of_variance: Any,
        correlation: Any,
        systemic_rate: Any = 0.0,
        systemic_mean: Any = 0.0,
        systemic_std: Any = 0.0,
        systemic_correlation: Any = None,
        idiosyncratic_rate: Any = 0.0,
        idiosyncratic_mean: Any = 0.0,
        idiosyncratic_std: Any = 0.0,
        variance_jump_rate: Any = 0.0,
        variance_jump_mean: Any = 0.0,
        variance_floor: Any = None,
        particles: int = 2048,
    ) -> None:
        """`drift` sets the number of assets. One number serves them all in any other vector."""
        self.drift, self.correlation, self.systemic_rate = as_floats(
            drift, correlation, systemic_rate
        )
        n, self.particles = self.drift.shape[-1] if self.drift.ndim else 1, particles

        def vector(value: Any) -> ByAsset:
            value = as_floats(value)[0].astype(self.drift.dtype)
            return jnp.full(n, value) if value.ndim == 0 else value

        self.drift, self.reversion = vector(drift), vector(reversion)
        self.long_run_variance, self.vol_of_variance = map(
            vector, (long_run_variance, vol_of_variance)
        )
        self.systemic_mean, self.systemic_std = vector(systemic_mean), vector(systemic_std)
        self.idiosyncratic_rate, self.idiosyncratic_mean, self.idiosyncratic_std = map(
            vector, (idiosyncratic_rate, idiosyncratic_mean, idiosyncratic_std)
        )
        self.variance_jump_rate, self.variance_jump_mean = map(
            vector, (variance_jump_rate, variance_jump_mean)
        )
        floor = FLOOR_SHARE * self.long_run_variance if variance_floor is None else variance_floor
        self.variance_floor = vector(floor)
        sizes = jnp.eye(n) if systemic_correlation is None else systemic_correlation
        self.systemic_correlation = as_floats(sizes)[0].astype(self.drift.dtype)
        shapes = dict.fromkeys(vars(self).keys() - {"particles"}, (n,))
        shapes |= {
            "correlation": (2 * n, 2 * n),
            "systemic_correlation": (n, n),
            "systemic_rate": (),
        }
        check_shapes(self, **shapes)

    @property
    def assets(self) -> int:
        return self.drift.shape[-1]

    def log_prob(self, x: Returns, *, key: PRNGKeyArray | None = None) -> Float[Array, ""]:
        """The log of the particle filter's unbiased estimate of the likelihood."""
        return self.filter(x, key=key).log_likelihoods.sum()

    def filter(self, x: Returns, *, key: PRNGKeyArray | None = None) -> filtering.Filtered:
        """Each period's volatility and jumps, judged from that period and those before it. NaN
        entries are integrated out. Without a `key`, a fixed one is used."""
        return filtering.run(self, self._rows(x), or_fixed(key))

    def filtered_jumps(self, x: Returns, *, key: PRNGKeyArray | None = None) -> Jumps:
        return self.filter(x, key=key).jumps

    def path_log_prob(
        self,
        x: Returns,
        variances: Float[ArrayLike, "time asset"],
        variance_jumps: Float[ArrayLike, "time asset"] | None = None,
    ) -> Float[Array, ""]:
        """log p(returns, variances), with every jump summed out; or else given `variance_jumps`."""
        known = None if variance_jumps is None else self._rows(variance_jumps)
        return path_density.log_density(self, self._rows(x), self._rows(variances), known)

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
        one period it is simulated, with a fixed key unless given one."""
        check_horizon(horizon)
        return filtering.forecast(self, self._rows(x), horizon, cumulative, paths, key)

    def _hidden_after(self, x: Returns) -> tuple[Hidden, Cloud]:
        return filtering.hidden_after(self, self._rows(x))

    def _rows(self, x: Returns) -> ByPeriod:
        return as_rows(x, self.assets, self.drift.dtype)

    @property
    def _variance(self) -> Variance:
        """With a last axis of 1, for points."""
        fields = self.reversion, self.long_run_variance, self.vol_of_variance
        fields += self.variance_jump_rate, self.variance_jump_mean, self.variance_floor
        return Variance(*(field[:, None] for field in fields))

    @property
    def _jumps(self) -> ReturnJumps:
        return ReturnJumps(
            jnp.append(self.systemic_rate, self.idiosyncratic_rate),
            self.systemic_mean,
            self.systemic_correlation * outer(self.systemic_std),
            self.idiosyncratic_mean,
            self.idiosyncratic_std**2,
        )

    def _noise(self, x: ByPoint, std: ByPoint, shift: Any = 0, cov: Any = None) -> Noise:
        """Given the volatility, where ε has the mean `shift` and covariance `cov`."""
        cov = self.correlation[: self.assets, : self.assets] if cov is None else cov
        observed = ~jnp.isnan(x)
        residuals = jnp.where(observed, x, 0) - self.drift[:, None] - std * shift
        return Noise(residuals, cov[..., None] * std[:, None] * std, observed)

    def _shocks(self, key: PRNGKeyArray, count: int, precision: Any) -> Float[Array, "shock point"]:
        """Draws of (ε, ξ)."""
        normal = jax.random.normal(key, (2 * self.assets, count), precision)
        return einsum("ij,jp->ip", cholesky(self.correlation), normal.astype(self.drift.dtype))


@jax.jit(static_argnums=2)
def _simulate(model: MSVSIJ, key: PRNGKeyArray, steps: int) -> Simulation:
    n, dtype = model.assets, model.drift.dtype
    first_key, shock_key, size_key, chance_key = jax.random.split(key, 4)
    shocks = model._shocks(shock_key, steps, dtype)
    uniforms = 1 - jax.random.uniform(chance_key, (2 * n + 1, steps), dtype)
    occur = uniforms[n:] <= model._jumps.rates[:, None]
    variance_jumps = model._variance.jump_at(jnp.log(uniforms[:n]))
    scores = jax.random.normal(first_key, (n, 1), dtype)
    variances = model._variance.paths(scores, shocks[n:], variance_jumps)
    systemic, own = model._jumps.draw(size_key, occur, dtype)
    returns = model.drift[:, None] + jnp.sqrt(variances) * shocks[:n] + systemic + own
    return Simulation(returns.T, variances.T, occur[0], systemic.T, own.T, variance_jumps.T)
