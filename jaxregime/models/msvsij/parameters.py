"""MSVSIJ's parameters, and the laws of one period that they give."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.msvsij.jumps import Noise, ReturnJumps
from jaxregime.models.variance import FLOOR_SHARE, Variance
from jaxregime.numerics.arrays import Numbers, as_floats, check_shapes
from jaxregime.numerics.linalg import cholesky, einsum, outer
from jaxregime.numerics.module import Module

ByAsset = Float[Array, " asset"]
ByPoint = Float[Array, "asset point"]


class Parameters(Module):
    drift: ByAsset
    """μ, each asset's mean return per period without jumps."""
    reversion: ByAsset
    """κ, the share of its distance from the long-run level that each variance closes per period."""
    long_run_variance: ByAsset
    """θ, the level that each variance reverts to, without its jumps."""
    vol_of_variance: ByAsset
    """σ, the scale of the shocks to each variance."""
    correlation: Float[Array, "shock shock"]
    """The correlation matrix of the shocks to all the returns, and then to all the variances."""
    systemic_rate: Float[Array, ""]
    """The probability per period that all assets jump together."""
    systemic_mean: ByAsset
    """The mean of each asset's part of a systemic jump."""
    systemic_std: ByAsset
    """The standard deviation of each asset's part of a systemic jump."""
    systemic_correlation: Float[Array, "asset asset"]
    """The correlation matrix of those parts."""
    idiosyncratic_rate: ByAsset
    """The probability per period that each asset jumps by itself."""
    idiosyncratic_mean: ByAsset
    """The mean of each asset's own jump."""
    idiosyncratic_std: ByAsset
    """The standard deviation of each asset's own jump."""
    variance_jump_rate: ByAsset
    """The probability per period that each variance jumps."""
    variance_jump_mean: ByAsset
    """The mean of a jump in each variance."""
    variance_floor: ByAsset
    """The level that each variance stays above."""
    particles: int = eqx.field(static=True)
    """The number of particles in the filter."""
    max_coincident_jumps: int | None = eqx.field(static=True, default=None)
    """Densities and forecasts leave out the chance that more assets than this jump by themselves
    in one period. None leaves out nothing, at a cost that doubles with each asset."""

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
        max_coincident_jumps: int | None = None,
    ) -> None:
        """`drift` sets the number of assets. One number serves them all in any other vector."""
        self.drift, self.correlation, self.systemic_rate = as_floats(
            drift, correlation, systemic_rate
        )
        n, self.particles = self.drift.shape[-1] if self.drift.ndim else 1, particles
        if max_coincident_jumps is not None and max_coincident_jumps < 1:
            raise InputError(
                f"`max_coincident_jumps` must be at least 1, not {max_coincident_jumps}."
            )
        self.max_coincident_jumps = max_coincident_jumps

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
        shapes = dict.fromkeys(vars(self).keys() - {"particles", "max_coincident_jumps"}, (n,))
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
            self.assets if self.max_coincident_jumps is None else self.max_coincident_jumps,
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
