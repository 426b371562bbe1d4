"""Exact forecasts of the jump HMM, at any horizon."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, ArrayLike, Float

from jaxregime.errors import InputError
from jaxregime.models.jump_hmm.emissions import Emissions
from jaxregime.numerics.arrays import as_rows
from jaxregime.numerics.compound_poisson import poisson_log_pmf
from jaxregime.numerics.elliptical import ScalarMixture
from jaxregime.numerics.laws import CosineSeries
from jaxregime.numerics.linalg import einsum, outer, symmetrize
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.markov import Transition
from jaxregime.numerics.module import Module
from jaxregime.numerics.panel import Rows, group_rows, map_rows


class JumpHMMPredictive(Module):
    """The distribution of the sum of `periods` returns."""

    regime_probs: Float[Array, " regime"]
    """In the last of those periods."""
    mean: Float[Array, " asset"]
    cov: Float[Array, "asset asset"]
    _first: Float[Array, " regime"]
    _transition: Transition
    _emissions: Emissions
    periods: int = eqx.field(static=True)

    def log_density(self, x: Float[ArrayLike, "point asset"]) -> Float[Array, " point"]:
        if self.periods > 1 and len(self.mean) == 1:
            points = as_rows(x, 1, self.mean.dtype)[:, 0]
            return jnp.log(jax.lax.map(self.portfolio(jnp.ones(1)).pdf, points))
        if self.periods > 1:
            raise InputError(
                "The joint density of a sum of returns has no tractable form. Ask for a "
                "portfolio's density, or for a single period with cumulative=False."
            )
        return _log_density(self, group_rows(as_rows(x, len(self.mean), self.mean.dtype)))

    def portfolio(self, weights: Float[ArrayLike, " asset"]) -> CosineSeries:
        """The distribution of `weights · return`, from its characteristic function."""
        return _portfolio(self, jnp.asarray(weights, self.mean.dtype))

    def _log_mgf(self, s: Float[Array, " asset"]) -> Float[Array, ""]:
        """log E[exp(s · return)]."""
        by_regime = self._emissions.log_mgf(s, jnp.ones((), s.dtype))
        peak = jax.lax.stop_gradient(by_regime.max())
        scaled = self._over_paths(jnp.exp(by_regime - peak))
        return jnp.where(scaled > 0, jnp.log(scaled), jnp.nan) + self.periods * peak

    def _over_paths(self, by_regime: Array) -> Array:
        """E[the product of `by_regime` along the chain's path]."""
        later = jnp.linalg.matrix_power(self._transition * by_regime, self.periods - 1)
        return (self._first * by_regime * later.sum(1)).sum()


@jax.jit(static_argnums=(3, 4))
def predict(
    belief: Float[Array, " regime"],
    transition: Transition,
    emissions: Emissions,
    horizon: int,
    cumulative: bool,
) -> JumpHMMPredictive:
    periods = horizon if cumulative else 1
    first = belief @ jnp.linalg.matrix_power(transition, horizon - periods + 1)
    regime = emissions.moments()
    centre = first @ regime.mean
    shift = regime.mean - centre

    def step(carry: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        """`sums[k]` is E[the centred sum so far; the coming regime is k]."""
        probs, sums, all_probs, all_sums = carry
        following = transition.T @ (sums + probs[:, None] * shift)
        return (probs @ transition, following, all_probs + probs, all_sums + sums), None

    nothing = jnp.zeros_like(shift)
    start = first, nothing, jnp.zeros_like(first), nothing
    _, _, visits, all_sums = jax.lax.scan(step, start, length=periods)[0]
    second = einsum("k,kij->ij", visits, regime.cov + outer(shift)) + 2 * symmetrize(
        all_sums.T @ shift
    )
    last = first @ jnp.linalg.matrix_power(transition, periods - 1)
    mean, cov = visits @ regime.mean, second - outer(visits @ shift)
    return JumpHMMPredictive(last, mean, cov, first, transition, emissions, periods)


@jax.jit
def _log_density(forecast: JumpHMMPredictive, rows: Rows) -> Array:
    by_regime = map_rows(forecast._emissions.log_density, rows)
    return logsumexp(safe_log(forecast._first)[:, None] + by_regime, axis=0)


@jax.jit
def _portfolio(forecast: JumpHMMPredictive, weights: Array) -> CosineSeries:
    def log_mgf(at: Array) -> Array:
        return forecast._log_mgf(at * weights)

    def characteristic(frequency: Array) -> Array:
        return forecast._over_paths(jnp.exp(forecast._emissions.log_mgf(weights, 1j * frequency)))

    std = jnp.sqrt(weights @ forecast.cov @ weights)
    return CosineSeries.from_generating_function(log_mgf, characteristic, std)


def likely_counts(rate: Float[ArrayLike, " regime"]) -> int:
    """So many counts of jumps, from 0, leave out a probability below 1e-15."""
    most = float(np.max(rate))
    return 16 * math.ceil((14 + most + 9 * math.sqrt(most)) / 16)


@jax.jit(static_argnums=3)
def portfolio_laws(
    predicted: Float[Array, "time regime"], emissions: Emissions, weights: Array, counts: int
) -> ScalarMixture:
    """Of one period's `weights · return`, for each row of regime probabilities."""
    numbers = jnp.arange(counts, dtype=predicted.dtype)[None]
    means, covs = emissions.laws.given(numbers)
    branches = (predicted[..., None] * emissions.branch_probs).reshape(len(predicted), -1, 1)
    probs = branches * jnp.exp(poisson_log_pmf(numbers, emissions.laws.rate[:, None]))
    parts = probs, means @ weights, jnp.sqrt(covs @ weights @ weights)
    by_period = (jnp.broadcast_to(part, probs.shape).reshape(len(probs), -1) for part in parts)
    return ScalarMixture(*by_period, dof=None)
