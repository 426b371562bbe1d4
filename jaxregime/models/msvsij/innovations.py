"""MSVSIJ in the form that is sampled: NUTS on the variance path's innovations, between exact draws
of the jumps in returns.

Each asset and period has two coordinates. One is the part of ξ that the return's own shock does
not explain. The other has exponential tails, and its excess over a threshold is the variance jump,
so that jumps appear and vanish by continuous moves. A priori, neither depends on the parameters.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.msvsij.jumps import Noise
from jaxregime.models.msvsij.model import MSVSIJ
from jaxregime.models.msvsij.steering import Pilot, steered
from jaxregime.numerics import layout
from jaxregime.numerics.linalg import cholesky, diagonal, einsum, invert, regress

ByPeriod = Float[Array, "asset time"]
Latent = Float[Array, " latent"]

# A Laplace law, rounded off within _BEND of zero. Its tails, which hold 63% of it, are exact.
_BEND = 0.5
_LOG_TAIL = _BEND / 2 - math.log(
    math.exp(-_BEND / 2) + math.sqrt(math.pi * _BEND / 2) * math.erf(math.sqrt(_BEND / 2))
)
MAX_VARIANCE_JUMP_RATE = 0.6
_JUMP_PACE = 0.5


class Switches(NamedTuple):
    stochastic_volatility: bool = True
    systemic_jumps: bool = True
    idiosyncratic_jumps: bool = True
    variance_jumps: bool = True


class _Path(NamedTuple):
    variances: ByPeriod
    shocks: ByPeriod
    variance_jumps: ByPeriod
    log_weight: Float[Array, ""]
    """All of the latent coordinates' log-density but that of `shocks`, which is joint with ε."""


class Innovations(eqx.Module):
    """A `targets.Latent`."""

    x: ByPeriod
    pilot: Pilot
    switches: Switches = eqx.field(static=True)
    cleaned: ByPeriod
    """The returns less their drawn jumps; and where a return is missing, its drawn ε."""
    jump_pace: ByPeriod
    """The height of a variance jump for a unit of its coordinate. A jump's onset is a kink, which
    must be crossed slowly where the variance is low, since there it matters most."""

    # Given drawn jumps, their parameters are held tight, and NUTS diverges on them.
    walked: ClassVar[tuple[str, ...]] = ("systemic", "idiosyncratic")

    @classmethod
    def of(cls, x: ByPeriod, pilot: Pilot, switches: Switches) -> "Innovations":
        pace = _JUMP_PACE * jnp.maximum(2 * pilot.information, 0.25) ** -0.375
        return cls(x, pilot, switches, jnp.nan_to_num(x), pace)

    @property
    def size(self) -> int:
        return layout.length(self._layout)

    def log_density(self, model: MSVSIJ, latent: Latent) -> Float[Array, ""]:
        """Of the returns and `latent` given the drawn jumps, up to a constant."""
        path, missing = self._path(model, latent), jnp.isnan(self.x)
        scale = jnp.where(missing, 1, jax.lax.rsqrt(path.variances))
        shocks = (self.cleaned - jnp.where(missing, 0, model.drift[:, None])) * scale
        precision, log_det = invert(model.correlation)
        distance = (precision * _products(jnp.concatenate([shocks, path.shocks]))).sum()
        normal = _sum_of_logs(scale) - (distance + self.x.shape[1] * log_det) / 2
        return normal + path.log_weight

    def collapsed(self, model: MSVSIJ, latent: Latent) -> Callable[[MSVSIJ], Float[Array, ""]]:
        """The log-likelihood of other parameters of the return jumps, which are summed out."""
        noise = self._noise(model, self._path(model, latent))[0]
        kinds = self.switches.systemic_jumps, self.switches.idiosyncratic_jumps
        patterns = model._jumps.every_pattern(*kinds)
        return lambda other: other._jumps.mixture(noise, patterns)[0].sum()

    def refresh(self, key: PRNGKeyArray, model: MSVSIJ, latent: Latent) -> "Innovations":
        """Draw the jumps in returns, and the missing shocks, given all else."""
        free_key, jump_key = jax.random.split(key)
        path = self._path(model, latent)
        noise, shift, cov = self._noise(model, path)
        std = jnp.sqrt(path.variances)
        free = einsum("ij,jt->it", cholesky(cov), jax.random.normal(free_key, std.shape, std.dtype))
        drawn = model._jumps.explain(jump_key, noise, std * free, std.dtype)
        shocks = shift + free + einsum("ij,jt->it", cov, std * drawn.pull)
        cleaned = jnp.where(noise.observed, self.x - drawn.systemic - drawn.own, shocks)
        return dataclasses.replace(self, cleaned=cleaned)

    def paths(self, model: MSVSIJ, latent: Latent) -> dict[str, Array]:
        """By period and asset. The jumps in returns are summed out, and not taken as drawn."""
        path = self._path(model, latent)
        jumps = model._jumps.judge(self._noise(model, path)[0])[1]._asdict()
        found = {
            "volatility": jnp.sqrt(path.variances),
            "jump_probability": jumps.pop("probability"),
            "jump_size": jumps.pop("expected_size"),
            "variance_jump_probability": (path.variance_jumps > 0).astype(self.x.dtype),
        }
        return {name: value.T for name, value in (found | jumps).items()}

    @property
    def _layout(self) -> layout.Layout:
        if not self.switches.stochastic_volatility:
            return {}
        jumps = {"jumps": self.x.shape} if self.switches.variance_jumps else {}
        return {"first": (len(self.x), 1), "shocks": self.x.shape, **jumps}

    def _path(self, model: MSVSIJ, latent: Latent) -> _Path:
        blocks, (n, periods) = layout.split(self._layout, latent), self.x.shape
        sizes = jnp.zeros_like(self.x)
        if not blocks:
            return _Path(model.long_run_variance[:, None] + sizes, sizes, sizes, sizes[0, 0])

        slopes, left = regress(model.correlation, slice(n, None), slice(n))
        root = cholesky(left)
        expected = einsum("ij,jt->it", slopes, self.pilot.shocks)
        free = einsum("ij,jt->it", root, blocks["shocks"])
        log_weight = periods * jnp.log(diagonal(root)).sum() - (blocks["first"] ** 2).sum() / 2
        if "jumps" in blocks:
            height = self.jump_pace * jnp.abs(blocks["jumps"])
            huber = jnp.where(height > _BEND, height - _BEND / 2, height**2 / (2 * _BEND))
            log_weight -= huber.sum()
            sizes = model._variance.jump_at(_LOG_TAIL - height)
        spread = diagonal(left)[:, None]
        path = steered(model._variance, self.pilot, blocks["first"], expected, free, spread, sizes)
        return _Path(*path, sizes, log_weight)

    def _noise(self, model: MSVSIJ, path: _Path) -> tuple[Noise, ByPeriod, Array]:
        """The returns given the path, and the mean and covariance of ε given ξ."""
        slopes, cov = regress(model.correlation, slice(model.assets), slice(model.assets, None))
        shift = einsum("ij,jt->it", slopes, path.shocks)
        return model._noise(self.x, jnp.sqrt(path.variances), shift, cov), shift, cov


def _products(rows: Float[Array, "n time"]) -> Float[Array, "n n"]:
    return einsum("it,jt->ij", rows, rows)


@jax.custom_jvp
def _sum_of_logs(values: Array) -> Float[Array, ""]:
    """A logarithm is slow, so it is taken of products of eight."""
    parts = jnp.pad(values.ravel(), (0, -values.size % 8), constant_values=1).reshape(8, -1)
    return jnp.log(math.prod(parts)).sum()


_sum_of_logs.defjvps(lambda change, _, values: (change / values).sum())
