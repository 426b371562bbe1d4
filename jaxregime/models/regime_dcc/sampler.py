"""The regime DCC's state, and short paths from it that factorise no matrix of their own.

Along a path, each average of products is a multiple of today's, plus a few products of the path's
own returns. So a draw with its covariance is a sum of independent draws, one for each term.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.models.regime_dcc import correlation, volatility
from jaxregime.models.regime_dcc.correlation import Comoments
from jaxregime.models.regime_dcc.parameters import ByAsset, ByRegime, Parameters
from jaxregime.models.regime_dcc.shocks import Components, market_direction, standardized
from jaxregime.models.regime_dcc.volatility import Averages, Lag, Outlook
from jaxregime.numerics import draws
from jaxregime.numerics.linalg import cholesky, diagonal, einsum


class State(NamedTuple):
    regime_probs: ByRegime
    """The probability of each regime in the coming period."""
    averages: Averages
    lag: Lag
    comoments: Comoments


def move(model: Parameters, state: State, view: Outlook, row: ByAsset, probs: ByRegime) -> State:
    """The state after `row`, which was forecast by `view`."""
    seen = volatility.traded(state.averages, row)
    z = standardized(view, row, seen)
    return State(
        probs,
        volatility.observe(model, state.averages, row),
        volatility.observe_lag(model, state.lag, view, z, seen),
        correlation.observe(model, state.comoments, z, seen),
    )


class _Path(NamedTuple):
    regime_probs: ByRegime
    averages: Averages
    lag: Lag
    scores: Float[Array, "step asset"]
    """The path's standardised returns so far, as the averages take them."""
    variances: Float[Array, "life asset"]
    """The diagonal of each average."""


def draw_path(model: Parameters, state: State, steps: int) -> Callable[[PRNGKeyArray], Array]:
    """A function from a key to the returns of one path."""
    today, market, (whole, factor) = (
        state.comoments.products,
        model._market,
        model.correlation_weights,
    )
    roots, (lives, n), dtype = cholesky(today), today.shape[:2], today.dtype
    newest = jax.vmap(correlation.newest_weights)(state.comoments.periods + jnp.arange(steps))
    kept = jnp.cumprod(jnp.vstack([jnp.ones_like(newest[:1]), 1 - newest]), axis=0)

    def step(path: _Path, each: tuple[Array, PRNGKeyArray]) -> tuple[_Path, ByAsset]:
        now, (normal_key, mixture_key) = each[0], jax.random.split(each[1])
        # Of today's average, and of each earlier step's product, in the averages now.
        earlier = jnp.where(jnp.arange(steps)[:, None] < now, newest * kept[now] / kept[1:], 0)
        scale = jax.lax.rsqrt(path.variances)
        along = scale * market
        times_market = kept[now][:, None] * einsum("lij,lj->li", today, along)
        overlaps = earlier * (path.scores[:, None] * along).sum(2)
        times_market = scale * (times_market + (overlaps[..., None] * path.scores[:, None]).sum(0))
        loadings = correlation.one_factor(times_market, market)
        alone = (factor[:, None] * (1 - loadings**2)).sum(0)

        normals = draws.normal(normal_key, (lives * (n + steps + 1) + n,), dtype)
        by_life, own = normals[n:].reshape(lives, -1), normals[:n]
        averaged = jnp.sqrt(kept[now])[:, None] * einsum("lij,lj->li", roots, by_life[:, :n])
        averaged += (
            (jnp.sqrt(earlier) * by_life[:, n:-1].T)[..., None] * path.scores[:, None]
        ).sum(0)
        parts = jnp.sqrt(whole)[:, None] * scale * averaged
        parts += jnp.sqrt(factor)[:, None] * loadings * by_life[:, -1:]
        mixed = whole[:, None] * times_market
        mixed += factor[:, None] * loadings * (loadings * market).sum(1, keepdims=True)
        direction = market_direction(market, mixed.sum(0) + alone * market)

        view = volatility.outlook(model, path.averages, path.lag)
        components = Components.of(model, view.level)
        probs, normal = (
            path.regime_probs[:, None] * components.probs,
            parts.sum(0) + jnp.sqrt(alone) * own,
        )
        z, regime, _ = components.draw(mixture_key, probs, normal, *direction)
        row, score = (
            view.mean + view.std * z,
            jnp.clip(z, -correlation.LARGEST_SCORE, correlation.LARGEST_SCORE),
        )
        return _Path(
            jnp.asarray(model.transition)[regime],
            volatility.observe(model, path.averages, row),
            volatility.observe_lag(model, path.lag, view, z, jnp.ones(n, bool)),
            path.scores.at[now].set(score),
            path.variances + newest[now][:, None] * (score**2 - path.variances),
        ), row

    first = _Path(*state[:3], jnp.zeros((steps, n), dtype), diagonal(today))
    return lambda key: jax.lax.scan(step, first, (jnp.arange(steps), jax.random.split(key, steps)))[
        1
    ]
