"""Factor stochastic volatility, with its particle filter."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.stats import logistic
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxregime.models.factor_sv.factors import ByAsset, BySource, Factors
from jaxregime.models.factor_sv.parameters import Parameters
from jaxregime.numerics.arrays import Returns
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.recurrence import recur
from jaxregime.process.contract import NEXT, Span, forecast_jit
from jaxregime.process.particles import DRAW_PRECISION, FilterState, ParticleFilter
from jaxregime.process.predictive import MixturePredictive

# A logistic law with this scale is a little wider than the standard normal.
_PROPOSAL_SCALE = 0.65


class Filtered(NamedTuple):
    log_likelihoods: Float[Array, " time"]
    volatility: Float[Array, "time asset"]
    """The mean of each return's standard deviation given α."""
    effective_particles: Float[Array, " time"]
    """Where this falls to a handful, that period's figures are rough. Raise `particles`."""


class _Particle(NamedTuple):
    log_variances: BySource
    score: Float[Array, " particle"]
    """A logistic draw. It becomes λ once the row is seen, so that an outlier finds a λ to suit."""


class Simulation(NamedTuple):
    returns: Float[Array, "time asset"]
    factors: Float[Array, "time factor"]
    log_variances: Float[Array, "time source"]
    """α, which has mean zero."""
    mixing: Float[Array, " time"]
    """λ."""


class FactorSV(Parameters, ParticleFilter):
    """Returns driven by a few factors, where each factor and each asset's noise has a stochastic
    volatility of its own.

        r[t] = μ + B f[t] + e[t] / √λ[t],   λ[t] ~ Gamma(ν / 2, rate ν / 2),
        (e, f)[t] = s exp(α[t] / 2) ε[t],   α[t+1] = φ α[t] + σ η[t].

    The fields are μ, B, s, φ, σ, the correlation of ε[t] with η[t], and ν. Those from `scale` to
    `leverage` have an entry for each *source*: every asset's noise, and then every factor. Sources
    are independent, and each α starts from its stationary law. Every method works under `jit` and
    `vmap`, and `path_log_prob` under `grad` too.
    """

    def filter(self, x: Returns, *, key: PRNGKeyArray | None = None) -> Filtered:
        """Each period's volatility, judged from that period and those before it. NaN entries are
        integrated out. Without a `key`, a fixed one is used."""
        log_likelihoods, found = self._run(self._rows(x), key)
        return Filtered(log_likelihoods, found["volatility"], found["effective_particles"])

    def path_log_prob(
        self,
        x: Returns,
        log_variances: Float[ArrayLike, "time source"],
        mixing: Float[ArrayLike, " time"],
    ) -> Float[Array, ""]:
        """log p(returns, α, log λ), with the factors and any NaN entries integrated out."""
        paths = jnp.asarray(log_variances).T, jnp.log(jnp.asarray(mixing))
        return self._log_joint(jnp.asarray(self._rows(x)).T, *paths)

    @forecast_jit
    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        normal_key, mixing_key = jax.random.split(key)
        shocks, normal = jax.random.normal(normal_key, (2, len(self.scale), steps), self.mean.dtype)
        # The last period's η is never needed, so its draw serves for the first α.
        drive = self.vol_of_log_variance[:, None] * self._news(shocks, normal)[:, :-1]
        drive = jnp.hstack([self.log_variance_std[:, None] * normal[:, -1:], drive])
        alpha = recur(self.persistence[None], drive)
        log_mixing = self._draw_log_mixing(mixing_key, steps)
        given = self._given(alpha, log_mixing)
        sources = jnp.exp(given.log_variances / 2) * shocks
        returns = self.mean + given.combine(sources).T
        return Simulation(returns, sources[self.assets :].T, alpha.T, jnp.exp(log_mixing))

    @forecast_jit
    def forecast_from(
        self, state: FilterState, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> MixturePredictive:
        """Its random numbers follow from the filter's."""
        if span.horizon > 1:
            law = self._simulated_law(state, span, state.forecast_key)
            mean = self.mean * (span.horizon if span.cumulative else 1)
            return MixturePredictive.of(law, exact=False, mean=mean, heavy_tailed=True)
        values, log_weights = state.particles
        log_mixing = self._draw_log_mixing(state.forecast_key, self.particles)
        cov = self._given(values.log_variances, log_mixing).cov()
        means = jnp.tile(self.mean, (self.particles, 1))
        law = EllipticalMixture(jax.nn.softmax(log_weights), means, cov.T)
        return MixturePredictive.of(law, exact=True, heavy_tailed=True)

    def _first_particles(self, key: PRNGKeyArray) -> tuple[_Particle, PRNGKeyArray]:
        first_key, score_key, key = jax.random.split(key, 3)
        normal = jax.random.normal(first_key, (len(self.scale), self.particles), self._dtype)
        return _with_scores(score_key, self.log_variance_std[:, None] * normal), key

    def _weigh(self, values: _Particle, row: Array) -> tuple[Array, dict[str, Array]]:
        given, x, log_ratio = self._propose(values, row)
        volatility = self._volatility(values.log_variances)
        return given.log_density(x) + log_ratio, {"volatility": volatility}

    def _move(self, key: PRNGKeyArray, values: _Particle, row: Array) -> tuple[_Particle, Array]:
        (given, x, _), (normal_key, score_key) = self._propose(values, row), jax.random.split(key)
        shape = 2, *values.log_variances.shape
        free, normal = jax.random.normal(normal_key, shape, DRAW_PRECISION).astype(x.dtype)
        # Draw ε freely, then correct it by how far the returns so drawn missed the row.
        std = jnp.exp(given.log_variances / 2)
        shocks = free + given.means(x - given.combine(std * free)) / std
        following = self._following(values.log_variances, self._news(shocks, normal))
        return _with_scores(score_key, following), jnp.zeros_like(values.score)

    def _advance(self, key: PRNGKeyArray, values: _Particle) -> tuple[_Particle, Array, Array]:
        news_key, mixing_key = jax.random.split(key)
        news = jax.random.normal(news_key, values.log_variances.shape, values.log_variances.dtype)
        log_mixing = self._draw_log_mixing(mixing_key, len(values.score))
        mean, given = self._given_news(self._given(values.log_variances, log_mixing), news)
        following = self._following(values.log_variances, news)
        return values._replace(log_variances=following), mean, given.cov()

    def _following(self, alpha: BySource, news: BySource) -> BySource:
        return self.persistence[:, None] * alpha + self.vol_of_log_variance[:, None] * news

    def _propose(self, values: _Particle, row: Array) -> tuple[Factors, ByAsset, Array]:
        """The row's law given α and a proposed λ, the row less its mean, and λ's log weight."""
        observed = ~jnp.isnan(row)[:, None]
        x = jnp.where(observed, (row - self.mean)[:, None], 0)
        usual = self._given(values.log_variances, jnp.zeros_like(values.score), observed)
        squares = (usual.means(x) ** 2 * jnp.exp(-usual.log_variances))[: self.assets].sum(0)
        count = jnp.maximum(observed.sum() - self.factors, 0).astype(x.dtype)
        mode, spread = self._mixing_guess(squares, count)
        log_mixing = mode + _PROPOSAL_SCALE * spread * values.score
        proposed = logistic.logpdf(values.score) - jnp.log(_PROPOSAL_SCALE * spread)
        log_ratio = self._mixing_log_density(log_mixing) - proposed
        return self._given(values.log_variances, log_mixing, observed), x, log_ratio


def _with_scores(key: PRNGKeyArray, alpha: BySource) -> _Particle:
    return _Particle(alpha, jax.random.logistic(key, alpha.shape[1:], alpha.dtype))
