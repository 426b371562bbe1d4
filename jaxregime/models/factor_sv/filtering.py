"""The particle filter and forecasts of factor stochastic volatility."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.stats import logistic
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.factor_sv.factors import ByAsset, BySource, Factors
from jaxregime.numerics import particles
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.paths import MixtureForecast

if TYPE_CHECKING:
    from jaxregime.models.factor_sv.model import FactorSV

# A logistic law with this scale is a little wider than the standard normal.
_PROPOSAL_SCALE = 0.65


class Filtered(NamedTuple):
    log_likelihoods: Float[Array, " time"]
    volatility: Float[Array, "time asset"]
    """The mean of each return's standard deviation given α."""
    effective_particles: Float[Array, " time"]
    """Where this falls to a handful, that period's figures are rough. Raise `particles`."""


class _States(NamedTuple):
    log_variances: BySource
    score: Float[Array, " particle"]
    """A logistic draw. It becomes λ once the row is seen, so that an outlier finds a λ to suit."""


class _Hidden(NamedTuple):
    """The model as a `particles.Hidden`."""

    model: "FactorSV"

    def _weigh(self, states: _States, row: Array) -> tuple[Array, ByAsset]:
        given, x, log_ratio = self._propose(states, row)
        return given.log_density(x) + log_ratio, self.model._volatility(states.log_variances)

    def _move(self, key: PRNGKeyArray, states: _States, row: Array) -> tuple[_States, Array]:
        (given, x, _), (normal_key, score_key) = self._propose(states, row), jax.random.split(key)
        free, normal = jax.random.normal(
            normal_key, (2, *states.log_variances.shape), particles.DRAW_PRECISION
        ).astype(x.dtype)
        # Draw ε freely, then correct it by how far the returns so drawn missed the row.
        std = jnp.exp(given.log_variances / 2)
        shocks = free + given.means(x - given.combine(std * free)) / std
        following = self._following(states.log_variances, self.model._news(shocks, normal))
        return _with_scores(score_key, following), jnp.zeros_like(states.score)

    def _advance(self, key: PRNGKeyArray, states: _States) -> tuple[_States, Array, Array]:
        model, (news_key, mixing_key) = self.model, jax.random.split(key)
        news = jax.random.normal(news_key, states.log_variances.shape, states.log_variances.dtype)
        given = model._given(
            states.log_variances, model._draw_log_mixing(mixing_key, len(states.score))
        )
        mean, given = model._given_news(given, news)
        return (
            states._replace(log_variances=self._following(states.log_variances, news)),
            mean,
            given.cov(),
        )

    def _following(self, alpha: BySource, news: BySource) -> BySource:
        model = self.model
        return model.persistence[:, None] * alpha + model.vol_of_log_variance[:, None] * news

    def _propose(self, states: _States, row: Array) -> tuple[Factors, ByAsset, Array]:
        """The row's law given α and a proposed λ, the row less its mean, and λ's log weight."""
        model, observed = self.model, ~jnp.isnan(row)[:, None]
        x = jnp.where(observed, (row - model.mean)[:, None], 0)
        usual = model._given(states.log_variances, jnp.zeros_like(states.score), observed)
        squares = (usual.means(x) ** 2 * jnp.exp(-usual.log_variances))[: model.assets].sum(0)
        count = jnp.maximum(observed.sum() - model.factors, 0).astype(x.dtype)
        mode, spread = model._mixing_guess(squares, count)
        log_mixing = mode + _PROPOSAL_SCALE * spread * states.score
        proposed = logistic.logpdf(states.score) - jnp.log(_PROPOSAL_SCALE * spread)
        log_ratio = model._mixing_log_density(log_mixing) - proposed
        return model._given(states.log_variances, log_mixing, observed), x, log_ratio


@jax.jit
def run(model: "FactorSV", x: Array, key: PRNGKeyArray) -> Filtered:
    found = _run(model, x, key)
    return Filtered(found.log_likelihoods, found.averages, found.effective_particles)


@jax.jit(static_argnums=(2, 3, 4))
def forecast(
    model: "FactorSV",
    x: Array,
    horizon: int,
    cumulative: bool,
    paths: int,
    key: PRNGKeyArray | None,
) -> MixtureForecast:
    filter_key, draw_key = particles.forecast_keys(key)
    hidden, cloud = hidden_after(model, x, filter_key)
    if horizon > 1:
        law = particles.simulated_law(hidden, cloud, horizon, cumulative, paths, draw_key)
        mean = model.mean * jnp.where(cumulative, horizon, 1)
        return MixtureForecast.of(law, exact=False, mean=mean, heavy_tailed=True)
    log_mixing = model._draw_log_mixing(draw_key, model.particles)
    cov = model._given(cloud.states.log_variances, log_mixing).cov()
    means = jnp.tile(model.mean, (model.particles, 1))
    law = EllipticalMixture(jax.nn.softmax(cloud.log_weights), means, cov.T)
    return MixtureForecast.of(law, exact=True, heavy_tailed=True)


def hidden_after(
    model: "FactorSV", x: Array, key: PRNGKeyArray
) -> tuple[particles.Hidden, particles.Cloud]:
    """The process and its states in the period after `x`."""
    return _Hidden(model), _run(model, x, key).following


def _run(model: "FactorSV", x: Array, key: PRNGKeyArray) -> particles.Filtered:
    first_key, score_key, key = jax.random.split(key, 3)
    normal = jax.random.normal(first_key, (len(model.scale), model.particles), x.dtype)
    first = _with_scores(score_key, model.log_variance_std[:, None] * normal)
    return particles.run_filter(_Hidden(model), key, first, x)


def _with_scores(key: PRNGKeyArray, alpha: BySource) -> _States:
    return _States(alpha, jax.random.logistic(key, alpha.shape[1:], alpha.dtype))
