"""MSVSIJ in the form that is sampled: NUTS on the parameters, the variance paths and the sizes
of their jumps. Between its trajectories, the jumps in returns are drawn exactly, and the dates of
those in the variances change by Metropolis moves."""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.msvsij import variance_jumps
from jaxregime.models.msvsij.drawn_jumps import DrawnJumps, log_chance
from jaxregime.models.msvsij.model import MSVSIJ
from jaxregime.models.msvsij.steering import Pilot, Returns, Shocks, Steering, times
from jaxregime.numerics import layout
from jaxregime.numerics.linalg import cholesky, einsum, regress

ByPeriod = Float[Array, "asset time"]
Latent = Float[Array, " latent"]

_BLOCK = 8
# The logarithm of a variance jump has about this posterior spread, if it is well determined.
_JUMP_SPREAD = 0.35


class Switches(NamedTuple):
    stochastic_volatility: bool = True
    systemic_jumps: bool = True
    idiosyncratic_jumps: bool = True
    variance_jumps: bool = True


class Innovations(eqx.Module):
    """A `targets.Latent`."""

    x: ByPeriod
    pilot: Pilot
    switches: Switches = eqx.field(static=True)
    cleaned: ByPeriod
    """The returns less the assets' own jumps; and where a return is missing, its drawn ε."""
    return_jumps: DrawnJumps
    variance_jumps: ByPeriod

    @classmethod
    def of(cls, x: ByPeriod, pilot: Pilot, switches: Switches) -> "Innovations":
        cleaned = pilot.shocks * jnp.sqrt(pilot.variances)
        return cls(x, pilot, switches, cleaned, DrawnJumps.none(x), jnp.zeros_like(x))

    @property
    def size(self) -> int:
        return layout.length(self._layout)

    def log_density(self, model: MSVSIJ, latent: Latent) -> Float[Array, ""]:
        """Of the returns, the drawn jumps and `latent`, up to a constant."""
        parts, returns = layout.split(self._layout, latent), self._returns(model)
        jumps, variances = self._scaled_jumps(parts), self._constant(model)
        total = self._jumps_log_density(model, jumps)
        if "steps" in parts:
            steering = self._steering(model, jumps)
            variances = steering.paths(parts["first"], parts["steps"])
            total -= (parts["first"] ** 2).sum() / 2
            total -= ((parts["steps"] + steering.pull(variances)) ** 2).sum() / 2
        if "scales" in parts:
            counts, scales = _counts_by_block(self.variance_jumps), parts["scales"]
            total += jnp.where(counts > 0, _JUMP_SPREAD * counts * scales, -(scales**2) / 2).sum()
        law = Shocks.of(model.correlation)
        distance = (law.precision * _products(returns.shocks(variances))).sum()
        log_variances = _sum_of_logs(jnp.where(returns.observed, variances, 1))
        return total - (distance + self.x.shape[1] * law.log_det + log_variances) / 2

    def refresh(
        self, key: PRNGKeyArray, model: MSVSIJ, latent: Latent
    ) -> tuple["Innovations", Latent, dict[str, Array]]:
        """Draw the jumps in returns and the missing shocks, then move the jumps in variances."""
        returns_key, move_key, scale_key = jax.random.split(key, 3)
        parts, variance = layout.split(self._layout, latent), model._variance
        jumps = self._scaled_jumps(parts)
        variances, shocks = self._path(model, parts, jumps)
        new, found = self._with_drawn_jumps(returns_key, model, jnp.sqrt(variances), shocks)
        found["variance_jump_probability"] = (jumps.T > 0).astype(jumps.dtype)
        if "steps" not in parts:
            return new, latent, found
        if "scales" in parts:
            steps = variance.volatility * jnp.sqrt(variances) * shocks + jumps
            levels = [variance.first_level(parts["first"]), variance.pulled(variances) + steps]
            path = variance_jumps.Path(jnp.hstack(levels), jumps)
            returns, guess = new._returns(model), self.pilot.variances
            path = variance_jumps.move(move_key, variance, model.correlation, returns, guess, path)
            (variances, _, shocks), jumps = path.shocks(variance, returns), path.jumps
            empty = _counts_by_block(jumps) == 0
            parts["scales"] = empty * jax.random.normal(scale_key, empty.shape, jumps.dtype)
        parts["steps"] = new._steering(model, jumps).coordinates(variances, shocks)
        latent = layout.join(self._layout, 0.0, **parts)
        return dataclasses.replace(new, variance_jumps=jumps), latent, found

    @property
    def _layout(self) -> layout.Layout:
        """The first variances' normal scores; the coordinates of `Steering`; and for each block of
        periods one that scales its variance jumps, or else is a standard normal."""
        if not self.switches.stochastic_volatility:
            return {}
        n, periods = self.x.shape
        scales = {"scales": (n, -(-periods // _BLOCK))} if self.switches.variance_jumps else {}
        return {"first": (n, 1), "steps": (n, periods), **scales}

    def _scaled_jumps(self, parts: dict[str, Array]) -> ByPeriod:
        if "scales" not in parts:
            return self.variance_jumps
        factors = jnp.exp(_JUMP_SPREAD * parts["scales"]).repeat(_BLOCK, 1)
        return self.variance_jumps * factors[:, : self.x.shape[1]]

    def _with_drawn_jumps(
        self, key: PRNGKeyArray, model: MSVSIJ, std: ByPeriod, shocks: ByPeriod
    ) -> tuple["Innovations", dict[str, Array]]:
        """Given √V and ξ. The results by period have those jumps summed out, and not as drawn."""
        (free_key, jump_key, reading_key), n = jax.random.split(key, 3), model.assets
        slopes, cov = regress(model.correlation, slice(n), slice(n, None))
        shift = times(slopes, shocks)
        noise = model._noise(self.x, std, shift, cov)
        free = times(cholesky(cov), jax.random.normal(free_key, std.shape, std.dtype))
        drawn = model._jumps.explain(jump_key, noise, std * free, std.dtype)
        missing = shift + free + times(cov, std * drawn.pull)
        cleaned = jnp.where(noise.observed, self.x - drawn.own, missing)
        held = DrawnJumps.of(reading_key, model._jumps, drawn)
        found = model._jumps.judge(noise)[1]._asdict() | {"volatility": std}
        found["jump_probability"] = found.pop("probability")
        found["jump_size"] = found.pop("expected_size")
        by_period = {name: value.T for name, value in found.items()}
        return dataclasses.replace(self, cleaned=cleaned, return_jumps=held), by_period

    def _returns(self, model: MSVSIJ) -> Returns:
        observed = ~jnp.isnan(self.x)
        systemic = self.return_jumps.systemic(model._jumps) if self.switches.systemic_jumps else 0
        return Returns(self.cleaned - observed * (model.drift[:, None] + systemic), observed)

    def _constant(self, model: MSVSIJ) -> ByPeriod:
        return jnp.broadcast_to(model.long_run_variance[:, None], self.x.shape)

    def _steering(self, model: MSVSIJ, jumps: ByPeriod) -> Steering:
        law, returns = Shocks.of(model.correlation), self._returns(model)
        return Steering.of(model._variance, law, self.pilot, returns, jumps)

    def _path(
        self, model: MSVSIJ, parts: dict[str, Array], jumps: ByPeriod
    ) -> tuple[ByPeriod, ByPeriod]:
        """V and ξ."""
        if "steps" not in parts:
            return self._constant(model), jnp.zeros_like(self.x)
        steering = self._steering(model, jumps)
        variances = steering.paths(parts["first"], parts["steps"])
        return variances, steering.variance_shocks(variances, parts["steps"])

    def _jumps_log_density(self, model: MSVSIJ, in_variance: ByPeriod) -> Float[Array, ""]:
        total = jnp.zeros((), self.x.dtype)
        if self.switches.systemic_jumps:
            total += self.return_jumps.systemic_log_density(model._jumps)
        if self.switches.idiosyncratic_jumps:
            total += self.return_jumps.own_log_density(model._jumps)
        if self.switches.variance_jumps:
            on, mean = (in_variance > 0).astype(total.dtype), model.variance_jump_mean
            total += log_chance(on, model.variance_jump_rate)
            total -= (on.sum(1) * jnp.log(mean) + in_variance.sum(1) / mean).sum()
        return total


def _counts_by_block(jumps: ByPeriod) -> Float[Array, "asset block"]:
    padded = jnp.pad(jumps, ((0, 0), (0, -jumps.shape[1] % _BLOCK)))
    return (padded > 0).reshape(len(padded), -1, _BLOCK).sum(2, jumps.dtype)


def _products(rows: Float[Array, "n time"]) -> Float[Array, "n n"]:
    return einsum("it,jt->ij", rows, rows)


@jax.custom_jvp
def _sum_of_logs(values: Array) -> Float[Array, ""]:
    """A logarithm is slow, so it is taken of products of eight."""
    parts = jnp.pad(values.ravel(), (0, -values.size % 8), constant_values=1).reshape(8, -1)
    return jnp.log(math.prod(parts)).sum()


_sum_of_logs.defjvps(lambda change, _, values: (change / values).sum())
