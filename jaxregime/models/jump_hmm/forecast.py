"""Exact forecasts of the jump HMM, at any horizon."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.jump_hmm.emissions import Emissions
from jaxregime.models.jump_hmm.sampler import prepare
from jaxregime.numerics.arrays import as_rows
from jaxregime.numerics.backend import in_full_precision, kept_jit
from jaxregime.numerics.compound_poisson import poisson_log_pmf
from jaxregime.numerics.elliptical import EllipticalMixture, ScalarMixture
from jaxregime.numerics.laws import CosineSeries
from jaxregime.numerics.linalg import einsum, outer, symmetrize
from jaxregime.numerics.logspace import safe_log
from jaxregime.numerics.markov import Transition
from jaxregime.numerics.panel import Rows, group_rows, map_rows
from jaxregime.process.predictive import MixturePredictive, Predictive

_COUNTS = 64


class JumpHMMPredictive(Predictive):
    """The distribution of the sum of `periods` returns."""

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

    def portfolio(self, weights: Float[ArrayLike, " asset"]) -> CosineSeries | ScalarMixture:
        """Past one period, it comes from the characteristic function."""
        law = _one_period if self.periods == 1 else _portfolio
        return law(self, jnp.asarray(weights, self.mean.dtype))

    def given(self, regime: int | None = None, jump: bool | None = None) -> Predictive | None:
        if self.periods > 1:
            return None
        first = self._first if regime is None else jnp.zeros_like(self._first).at[regime].set(1)
        probs, counts = _by_count(first, self._emissions)
        probs = probs if jump is None else jnp.where((counts > 0) == jump, probs, 0)
        parts = probs / probs.sum(), *self._emissions.laws.given(counts)
        law = EllipticalMixture(
            *(jax.lax.collapse(part, 0, 2) for part in parts), dof=self._emissions.laws.dof
        )
        regimes = law.weights.reshape(len(first), -1).sum(1)
        return MixturePredictive(regimes, law.mean, law.cov, law, exact=True)

    def as_mixture(self) -> EllipticalMixture:
        return (self.given() or super()).as_mixture()

    def sample(self, key: PRNGKeyArray, count: int) -> Float[Array, "draw asset"]:
        sampler = prepare(self._first, self._transition, self._emissions)
        return sampler.draw(key, self.periods, count).sum(0).T

    def log_mgf(self, s: Float[Array, " asset"]) -> Float[Array, ""]:
        if self._emissions.laws.dof is not None:
            return super().log_mgf(s)
        by_regime = self._emissions.log_mgf(s, jnp.ones((), s.dtype))
        peak = jax.lax.stop_gradient(by_regime.max())
        scaled = self._over_paths(jnp.exp(by_regime - peak))
        return jnp.where(scaled > 0, jnp.log(scaled), jnp.nan) + self.periods * peak

    @in_full_precision
    def _over_paths(self, by_regime: Array) -> Array:
        """E[the product of `by_regime` along the chain's path]."""
        later = jnp.linalg.matrix_power(self._transition * by_regime, self.periods - 1)
        return (self._first * by_regime * later.sum(1)).sum()


@functools.partial(kept_jit, static_argnums=(3, 4))
def predict(
    predicted: Float[Array, " regime"],
    transition: Transition,
    emissions: Emissions,
    horizon: int,
    cumulative: bool,
) -> JumpHMMPredictive:
    periods = horizon if cumulative else 1
    first = predicted @ jnp.linalg.matrix_power(transition, horizon - periods)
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
    second = einsum("k,kij->ij", visits, regime.cov + outer(shift))
    second += 2 * symmetrize(all_sums.T @ shift)
    last = first @ jnp.linalg.matrix_power(transition, periods - 1)
    mean, cov = visits @ regime.mean, second - outer(visits @ shift)
    return JumpHMMPredictive(last, mean, cov, first, transition, emissions, periods)


@jax.jit
def _log_density(forecast: JumpHMMPredictive, rows: Rows) -> Array:
    by_regime = map_rows(forecast._emissions.log_density, rows)
    return logsumexp(safe_log(forecast._first)[:, None] + by_regime, axis=0)


@kept_jit
def _portfolio(forecast: JumpHMMPredictive, weights: Array) -> CosineSeries:
    def log_mgf(at: Array) -> Array:
        return forecast.log_mgf(at * weights)

    def characteristic(frequency: Array) -> Array:
        return forecast._over_paths(jnp.exp(forecast._emissions.log_mgf(weights, 1j * frequency)))

    std = jnp.sqrt(weights @ forecast.cov @ weights)
    return CosineSeries.from_generating_function(log_mgf, characteristic, std)


@jax.jit
def _one_period(forecast: JumpHMMPredictive, weights: Array) -> ScalarMixture:
    laws = forecast._emissions.laws
    probs, counts = _by_count(forecast._first, forecast._emissions)

    def given_counts(diffusion: Array, jump: Array, along: Array) -> Array:
        own, each = (einsum("lp,p->l", x.reshape(len(x), -1), along) for x in (diffusion, jump))
        return (own[:, None] + counts * each[:, None]).ravel()

    variances = given_counts(laws.cov, laws.jump_cov, outer(weights).ravel())
    means = given_counts(laws.mean, laws.jump_mean, weights)
    return ScalarMixture(probs.ravel(), means, jnp.sqrt(variances), laws.dof)


def _by_count(first: Array, emissions: Emissions) -> tuple[Array, Array]:
    """By law, the probabilities of numbers of jumps, and those numbers. They leave out under 1e-15.
    Past 15 jumps per period, the numbers are spread evenly over the likely range."""
    laws, branch_probs = emissions.laws, emissions.branch_probs
    rate = jax.lax.stop_gradient(laws.rate)[:, None]
    least = jnp.floor(jnp.maximum(rate - 9 * jnp.sqrt(rate), 0))
    stride = jnp.ceil((rate + 9 * jnp.sqrt(rate) + 14 - least) / _COUNTS)
    counts = least + stride * jnp.arange(_COUNTS, dtype=rate.dtype)[None]
    probs = jax.nn.softmax(poisson_log_pmf(counts, laws.rate[:, None]))
    return probs * (first[:, None] * branch_probs).reshape(-1, 1), counts
