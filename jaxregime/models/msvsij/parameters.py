"""MSVSIJ's parameters, and the laws of one period that they give."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.msvsij.jumps import Noise, ReturnJumps
from jaxregime.models.variance import FLOOR_SHARE, Variance
from jaxregime.numerics.arrays import Numbers, as_floats, check_shapes
from jaxregime.numerics.linalg import cholesky, einsum, outer
from jaxregime.numerics.module import Module

ByAsset = Float[Array, " asset"]
ByPoint = Float[Array, "asset point"]


class Parameters(Module):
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
        drift: Numbers,
        reversion: Numbers,
        long_run_variance: Numbers,
        vol_of_variance: Numbers,
        correlation: Numbers,
        systemic_rate: Numbers = 0.0,
        systemic_mean: Numbers = 0.0,
        systemic_std: Numbers = 0.0,
        systemic_correlation: Numbers | None = None,
        idiosyncratic_rate: Numbers = 0.0,
        idiosyncratic_mean: Numbers = 0.0,
        idiosyncratic_std: Numbers = 0.0,
        variance_jump_rate: Numbers = 0.0,
        variance_jump_mean: Numbers = 0.0,
        variance_floor: Numbers | None = None,
        particles: int = 2048,
    ) -> None:
        """`drift` sets the number of assets. One number serves them all in any other vector."""
        self.drift, self.correlation, self.systemic_rate = as_floats(
            drift, correlation, systemic_rate
        )
        n, self.particles = self.drift.shape[-1] if self.drift.ndim else 1, particles

        def vector(value: Numbers) -> ByAsset:
            value = as_floats(value)[0].astype(self.drift.dtype)
            return jnp.full(n, value) if value.ndim == 0 else value

        self.drift, self.reversion = vector(drift), vector(reversion)
        self.long_run_variance = vector(long_run_variance)
        self.vol_of_variance = vector(vol_of_variance)
        self.systemic_mean, self.systemic_std = vector(systemic_mean), vector(systemic_std)
        self.idiosyncratic_rate, self.idiosyncratic_mean, self.idiosyncratic_std = map(
            vector, (idiosyncratic_rate, idiosyncratic_mean, idiosyncratic_std)
        )
        self.variance_jump_rate = vector(variance_jump_rate)
        self.variance_jump_mean = vector(variance_jump_mean)
        floor = FLOOR_SHARE * self.long_run_variance if variance_floor is None else variance_floor
        self.variance_floor = vector(floor)
        sizes = jnp.eye(n) if systemic_correlation is None else systemic_correlation
        self.systemic_correlation = as_floats(sizes)[0].astype(self.drift.dtype)
        shapes = dict.fromkeys(vars(self).keys() - {"particles"}, (n,))
        shapes |= {"systemic_rate": (), "systemic_correlation": (n, n)}
        check_shapes(self, **shapes | {"correlation": (2 * n, 2 * n)})

    @property
    def assets(self) -> int:
        return self.drift.shape[-1]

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

    def _noise(
        self, x: ByPoint, std: ByPoint, shift: Array | float = 0, cov: Array | None = None
    ) -> Noise:
        """Given the volatility, where ε has the mean `shift` and covariance `cov`."""
        cov = self.correlation[: self.assets, : self.assets] if cov is None else cov
        observed = ~jnp.isnan(x)
        residuals = jnp.where(observed, x, 0) - self.drift[:, None] - std * shift
        return Noise(residuals, cov[..., None] * std[:, None] * std, observed)

    def _shocks(
        self, key: PRNGKeyArray, count: int, precision: DTypeLike
    ) -> Float[Array, "shock point"]:
        """Draws of (ε, ξ)."""
        normal = jax.random.normal(key, (2 * self.assets, count), precision)
        return einsum("ij,jp->ip", cholesky(self.correlation), normal.astype(self.drift.dtype))
