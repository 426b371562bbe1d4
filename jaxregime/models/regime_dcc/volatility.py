"""Each asset's variance and mean, from exponential averages of its own and the market's past.

The averages depend on no slope, so the slopes are fitted by one regression on them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxregime.models.regime_dcc.parameters import (
    PREDICTORS,
    TREND_LIVES,
    VARIANCE_LIVES,
    ByAsset,
    Parameters,
    rates,
)
from jaxregime.numerics.arrays import Scalar

Flags = Bool[Array, " asset"]

LONGEST_CLOSURE = 10
"""The forecast for an asset that has been closed for longer widens no further."""
# In standard deviations: the most that one return adds to an average square, and to a trend.
_LARGEST_SHOCK, _LARGEST_MOVE = 10.0, 4.0
# An asset's own returns outweigh its peers' once it has this many.
_OWN_PERIODS = 4.0
# A trend is a tenth of its own standard score, and levels off at four tenths.
_TREND_UNIT, _STRONGEST_TREND = 0.1, 0.4
_LAG_LIFE, _LAG_PRIOR = 500, 100.0
# With these, no portfolio's expected gain comes near its expected shortfall.
_STRONGEST_LEAD, _STRONGEST_RESPONSE = 2.5, 0.6


class Averages(NamedTuple):
    periods: ByAsset
    """The number of periods that `long_run` rests on."""
    long_run: ByAsset
    recent: Float[Array, "life asset"]
    trend: Float[Array, "life asset"]
    market_trend: Float[Array, " life"]
    closed: ByAsset
    """The periods since each asset's last return, or 0 if it has had none."""
    unchanged: Flags
    """Whether that return was exactly zero."""


class Lag(NamedTuple):
    """The regression of each standardised return on the leaders' a period before."""

    lead: Scalar
    products: ByAsset
    squares: ByAsset


class Outlook(NamedTuple):
    """The means and variances of the coming returns, before the regime and any jump."""

    mean: ByAsset
    std: ByAsset
    level: Scalar
    """The log of the market's variances over their long-run ones."""
    response: ByAsset
    """Each asset's response to the lead. `std` leaves out what that explains."""


def first_averages(model: Parameters) -> Averages:
    variance = jnp.asarray(model.initial_variance)
    none, trends = jnp.zeros_like(variance), jnp.zeros(len(TREND_LIVES), variance.dtype)
    recent = jnp.tile(variance, (len(VARIANCE_LIVES), 1))
    periods = none + model.initial_periods
    return Averages(periods, variance, recent, trends[:, None] * none, trends, none, none > 0)


def first_lag(model: Parameters) -> Lag:
    none = jnp.zeros_like(model.mean)
    return Lag(none.sum(), none, none)


def predictors(
    model: Parameters, past: Averages
) -> tuple[ByAsset, Float[Array, "predictor asset"]]:
    """Each asset's long-run variance, and what predicts the log of its coming one over that."""
    own = 1 - 1 / (1 + (past.periods / _OWN_PERIODS) ** 2)
    long_run = jnp.maximum(past.long_run, 1e-8 * model.initial_variance)
    ratios = jnp.log(past.recent / long_run + 1e-3)
    market = (_shares(model, past, own) * ratios).sum(1, keepdims=True)

    def strength(trend: Array) -> Array:
        score = trend * jnp.sqrt(2 / rates(TREND_LIVES, trend))[:, None]
        return _STRONGEST_TREND * jnp.tanh(score * _TREND_UNIT / _STRONGEST_TREND)

    rows = (
        jnp.ones_like(own)[None],
        own * ratios + (1 - own) * market,
        strength(past.trend),
        jnp.broadcast_to(market, ratios.shape),
        strength(past.market_trend[:, None]) * model.loadings,
        jnp.log1p(jnp.minimum(past.closed, LONGEST_CLOSURE))[None],
    )
    guess = model.initial_variance
    return guess * (long_run / guess) ** own, jnp.concatenate(rows)


def outlook(model: Parameters, past: Averages, lag: Lag) -> Outlook:
    long_run, found = predictors(model, past)
    terms = model.variance_slopes[:, None] * found
    std = jnp.sqrt(long_run) * jnp.exp(terms.sum(0) / 2)
    response = lag.products / (_LAG_PRIOR + lag.squares)
    response = jnp.clip(response, -_STRONGEST_RESPONSE, _STRONGEST_RESPONSE)
    level = (_shares(model, past, 1.0) * terms[:-1].sum(0)).sum()
    mean = model.mean + std * response * lag.lead
    return Outlook(mean, std * jnp.sqrt(1 - response**2), level, response)


def traded(past: Averages, row: ByAsset) -> Flags:
    """False where a return is missing, and where it is a zero that only marks a closed market."""
    return ~jnp.isnan(row) & ~((row == 0) & past.unchanged) & ~is_holiday(row)


def is_holiday(row: ByAsset) -> Bool[Array, ""]:
    """Whether several assets all have a return of exactly zero."""
    return ((row == 0).sum() > 1) & ((row == 0) | jnp.isnan(row)).all()


def observe(model: Parameters, past: Averages, row: ByAsset) -> Averages:
    seen, (long_run, found) = traded(past, row), predictors(model, past)
    rough = long_run * (jnp.exp(found[2]) + jnp.exp(found[3]) + 0.25) / 2.25
    # A return across a closure counts as what it would have been in one period.
    shock = (jnp.where(seen, row, model.mean) - model.mean) / (1 + past.closed) ** (
        PREDICTORS["closure"] / 2
    )
    periods = past.periods + seen
    square = jnp.where(periods < 10, shock**2, jnp.minimum(shock**2, _LARGEST_SHOCK**2 * rough))
    even = seen / jnp.maximum(periods, 1)
    weights = jnp.maximum(seen * rates(VARIANCE_LIVES, shock)[:, None], even)
    move = jnp.clip(shock / jnp.sqrt(rough), -_LARGEST_MOVE, _LARGEST_MOVE)
    factor, left = model._factor(move, seen)
    speed = rates(TREND_LIVES, shock)
    return Averages(
        periods,
        past.long_run + even * (square - past.long_run),
        past.recent + weights * (square - past.recent),
        past.trend + seen * speed[:, None] * (move - past.trend),
        past.market_trend
        + seen.any() * speed * (factor / jnp.sqrt(1 + 1e-6 - left) - past.market_trend),
        jnp.where(seen | (periods == model.initial_periods), 0, past.closed + 1),
        jnp.where(jnp.isnan(row), past.unchanged, row == 0),
    )


def observe_lag(model: Parameters, lag: Lag, view: Outlook, z: ByAsset, seen: Flags) -> Lag:
    """`z` is the row standardised by `view`, and zero where it was not `seen`."""
    whole = z * jnp.sqrt(1 - view.response**2) + seen * view.response * lag.lead
    whole, memory = jnp.clip(whole, -_LARGEST_MOVE, _LARGEST_MOVE), 0.5 ** (1 / _LAG_LIFE)
    lead = jnp.clip((model.leaders * whole).sum(), -_STRONGEST_LEAD, _STRONGEST_LEAD)
    return Lag(
        lead, memory * lag.products + whole * lag.lead, memory * lag.squares + seen * lag.lead**2
    )


def _shares(model: Parameters, past: Averages, trust: Array | float) -> ByAsset:
    """Each asset's part in the market's averages. One that is not trading has next to none."""
    trading = (past.periods > model.initial_periods) & (past.closed <= LONGEST_CLOSURE)
    shares = model._market**2 * (trading * trust + 1e-9)
    return shares / shares.sum()
