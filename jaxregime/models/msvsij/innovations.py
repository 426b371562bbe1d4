"""MSVSIJ in the form that is sampled: NUTS on the parameters and the variance paths, given all
the jumps. Between its trajectories, the jumps in returns are drawn exactly, and those in the
variances by Metropolis moves."""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.msvsij import variance_jumps
from jaxregime.models.msvsij.jumps import Noise
from jaxregime.models.msvsij.model import MSVSIJ
from jaxregime.models.msvsij.steering import Pilot, Returns, Shocks, Steering, times
from jaxregime.numerics.linalg import cholesky, einsum, invert, outer, regress

ByPeriod = Float[Array, "asset time"]
Latent = Float[Array, " latent"]
"""For each asset, the first variance's normal score and then the coordinates of `Steering`."""


class Switches(NamedTuple):
    stochastic_volatility: bool = True
    systemic_jumps: bool = True
    idiosyncratic_jumps: bool = True
    variance_jumps: bool = True


class Tally(NamedTuple):
    """All that the drawn jumps in returns say of their parameters."""

    counts: Float[Array, " kind"]
    sums: Float[Array, "2 asset"]
    """Of the systemic jumps, and of the assets' own."""
    systemic_products: Float[Array, "asset asset"]
    own_squares: Float[Array, " asset"]

    @classmethod
    def of(cls, indicators: Array, systemic: ByPeriod, own: ByPeriod) -> "Tally":
        sums = jnp.stack([systemic, own]).sum(2)
        return cls(indicators.sum(1), sums, _products(systemic), (own**2).sum(1))


class Innovations(eqx.Module):
    """A `targets.Latent`."""

    x: ByPeriod
    pilot: Pilot
    switches: Switches = eqx.field(static=True)
    cleaned: ByPeriod
    """The returns less their drawn jumps; and where a return is missing, its drawn ε."""
    tally: Tally
    variance_jumps: ByPeriod

    @classmethod
    def of(cls, x: ByPeriod, pilot: Pilot, switches: Switches) -> "Innovations":
        none = jnp.zeros_like(x)
        tally = Tally.of(jnp.zeros((1 + len(x), 1), x.dtype), none, none)
        return cls(x, pilot, switches, pilot.shocks * jnp.sqrt(pilot.variances), tally, none)

    @property
    def size(self) -> int:
        return (self.x.size + len(self.x)) * self.switches.stochastic_volatility

    def log_density(self, model: MSVSIJ, latent: Latent) -> Float[Array, ""]:
        """Of the returns, the drawn jumps and `latent`, up to a constant."""
        law, returns = Shocks.of(model.correlation), self._returns(model)
        variances, total = self._constant(model), self._jumps_log_density(model)
        if self.switches.stochastic_volatility:
            scores, coordinates = self._split(latent)
            steering = self._steering(model)
            variances = steering.paths(_first_variance(model, scores), coordinates)
            total -= ((scores**2).sum() + ((coordinates + steering.pull(variances)) ** 2).sum()) / 2
        distance = (law.precision * _products(returns.shocks(variances))).sum()
        log_det = self.x.shape[1] * law.log_det + _sum_of_logs(
            jnp.where(returns.observed, variances, 1)
        )
        return total - (distance + log_det) / 2

    def refresh(
        self, key: PRNGKeyArray, model: MSVSIJ, latent: Latent
    ) -> tuple["Innovations", Latent, dict[str, Array]]:
        """Draw the jumps in returns and the missing shocks, then move the jumps in variances. The
        results by period have the jumps in returns summed out, and not taken as drawn."""
        free_key, jump_key, move_key = jax.random.split(key, 3)
        variances, shocks = self._path(model, latent)
        std, n = jnp.sqrt(variances), model.assets
        slopes, cov = regress(model.correlation, slice(n), slice(n, None))
        shift = times(slopes, shocks)
        noise = model._noise(self.x, std, shift, cov)
        free = times(cholesky(cov), jax.random.normal(free_key, std.shape, std.dtype))
        drawn = model._jumps.explain(jump_key, noise, std * free, std.dtype)
        missing = shift + free + times(cov, std * drawn.pull)
        cleaned = jnp.where(noise.observed, self.x - drawn.systemic - drawn.own, missing)
        tally = Tally.of(drawn.indicators, drawn.systemic, drawn.own)
        new = dataclasses.replace(self, cleaned=cleaned, tally=tally)
        found = self._by_period(model, noise, std)
        if not self.switches.stochastic_volatility:
            return new, latent, found

        scores, variance = self._split(latent)[0], model._variance
        if self.switches.variance_jumps:
            levels = variance.pulled(variances) + self.variance_jumps
            levels += variance.volatility * std * shocks
            levels = jnp.hstack([variance.first_level(scores), levels])
            path, returns = variance_jumps.Path(levels, self.variance_jumps), new._returns(model)
            guess = self.pilot.variances
            path = variance_jumps.move(move_key, variance, model.correlation, returns, guess, path)
            variances, _, shocks = path.shocks(variance, returns)
            new = dataclasses.replace(new, variance_jumps=path.jumps)
        coordinates = new._steering(model).coordinates(variances, shocks)
        return new, jnp.hstack([scores, coordinates]).ravel(), found

    def _by_period(self, model: MSVSIJ, noise: Noise, std: ByPeriod) -> dict[str, Array]:
        jumps = model._jumps.judge(noise)[1]._asdict()
        found = {
            "volatility": std,
            "jump_probability": jumps.pop("probability"),
            "jump_size": jumps.pop("expected_size"),
            "variance_jump_probability": (self.variance_jumps > 0).astype(std.dtype),
        }
        return {name: value.T for name, value in (found | jumps).items()}

    def _split(self, latent: Latent) -> list[Array]:
        return jnp.split(latent.reshape(len(self.x), -1), [1], axis=1)

    def _returns(self, model: MSVSIJ) -> Returns:
        observed = ~jnp.isnan(self.x)
        return Returns(self.cleaned - observed * model.drift[:, None], observed)

    def _constant(self, model: MSVSIJ) -> ByPeriod:
        return jnp.broadcast_to(model.long_run_variance[:, None], self.x.shape)

    def _steering(self, model: MSVSIJ) -> Steering:
        law, returns = Shocks.of(model.correlation), self._returns(model)
        return Steering.of(model._variance, law, self.pilot, returns, self.variance_jumps)

    def _path(self, model: MSVSIJ, latent: Latent) -> tuple[ByPeriod, ByPeriod]:
        """V and ξ."""
        if not self.switches.stochastic_volatility:
            return self._constant(model), jnp.zeros_like(self.x)
        (scores, coordinates), steering = self._split(latent), self._steering(model)
        variances = steering.paths(_first_variance(model, scores), coordinates)
        return variances, steering.variance_shocks(variances, coordinates)

    def _jumps_log_density(self, model: MSVSIJ) -> Float[Array, ""]:
        jumps, (counts, sums, products, squares) = model._jumps, self.tally

        def occurring(count: Array, rate: Array) -> Array:
            return count * jnp.log(rate) + (self.x.shape[1] - count) * jnp.log1p(-rate)

        total = jnp.zeros((), self.x.dtype)
        if self.switches.systemic_jumps:
            (precision, log_det), mean = invert(jumps.systemic_cov), jumps.systemic_mean
            scatter = products - 2 * mean[:, None] * sums[0] + counts[0] * outer(mean)
            total += occurring(counts[0], jumps.rates[0])
            total -= (counts[0] * log_det + (precision * scatter).sum()) / 2
        if self.switches.idiosyncratic_jumps:
            scatter = squares - jumps.own_mean * (2 * sums[1] - counts[1:] * jumps.own_mean)
            sizes = counts[1:] * jnp.log(jumps.own_variance) + scatter / jumps.own_variance
            total += (occurring(counts[1:], jumps.rates[1:]) - sizes / 2).sum()
        if self.switches.variance_jumps:
            count, mean = (self.variance_jumps > 0).sum(1), model.variance_jump_mean
            sizes = count * jnp.log(mean) + self.variance_jumps.sum(1) / mean
            total += (occurring(count, model.variance_jump_rate) - sizes).sum()
        return total


def _first_variance(model: MSVSIJ, scores: Float[Array, "asset 1"]) -> Float[Array, "asset 1"]:
    return model._variance.soften(model._variance.first_level(scores))


def _products(rows: Float[Array, "n time"]) -> Float[Array, "n n"]:
    return einsum("it,jt->ij", rows, rows)


@jax.custom_jvp
def _sum_of_logs(values: Array) -> Float[Array, ""]:
    """A logarithm is slow, so it is taken of products of eight."""
    parts = jnp.pad(values.ravel(), (0, -values.size % 8), constant_values=1).reshape(8, -1)
    return jnp.log(math.prod(parts)).sum()


_sum_of_logs.defjvps(lambda change, _, values: (change / values).sum())
