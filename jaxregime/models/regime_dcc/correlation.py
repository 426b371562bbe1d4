"""The correlation of standardised returns: a mix of averages, and of their one-factor forms.

The one-factor forms shrink it, and keep it definite when there are more assets than periods.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxregime.models.regime_dcc.parameters import (
    CORRELATION_LIVES,
    ByAsset,
    Parameters,
    rates,
)
from jaxregime.numerics import linalg
from jaxregime.numerics.arrays import Scalar
from jaxregime.numerics.linalg import identity_like, outer

Matrix = Float[Array, "asset asset"]
ByLife = Float[Array, "life asset"]

LARGEST_SCORE = 3.5
"""Standardised returns are cut to this in the averages."""
_INITIAL_PERIODS = 20.0


class Comoments(NamedTuple):
    periods: Scalar
    products: Float[Array, "life asset asset"]


class Parts(NamedTuple):
    matrices: Float[Array, "life asset asset"]
    loadings: ByLife

    def mix(self, weights: Float[Array, "2 life"]) -> Matrix:
        each = zip(*weights, self.matrices, self.loadings, strict=True)
        mixed = sum(whole * matrix + factor * outer(b) for whole, factor, matrix, b in each)
        return jnp.where(identity_like(self.matrices[0]), 1, mixed)


def first_comoments(model: Parameters) -> Comoments:
    usual = outer(jnp.asarray(model.loadings))
    products = jnp.tile(jnp.where(identity_like(usual), 1, usual), (len(CORRELATION_LIVES), 1, 1))
    return Comoments(jnp.asarray(_INITIAL_PERIODS, usual.dtype), products)


def parts(model: Parameters, past: Comoments) -> Parts:
    matrices = linalg.correlation(past.products)
    return Parts(matrices, one_factor((matrices * model._market).sum(-1), model._market))


def one_factor(times_market: ByLife, market: ByAsset) -> ByLife:
    """Loadings from each correlation matrix times `market`. They are exact when the matrix has one
    factor whose loadings are alike in size."""
    with_others = times_market - market
    common = jnp.maximum((with_others * market).sum(-1, keepdims=True), 1e-3)
    return jnp.clip(with_others / jnp.sqrt(common * (1 + 1e-6 - (market**4).sum())), -0.99, 0.99)


def newest_weights(periods: Scalar) -> Float[Array, " life"]:
    """The weight of the next row in each average, after this many `periods`."""
    return jnp.maximum(rates(CORRELATION_LIVES, periods), 1 / (periods + 1))


def observe(
    model: Parameters, past: Comoments, z: ByAsset, seen: Bool[Array, " asset"]
) -> Comoments:
    """A missing return adds what the common factor leads one to expect of it. So an asset that has
    yet to list has its peers' correlations."""
    z = jnp.clip(z, -LARGEST_SCORE, LARGEST_SCORE)
    (factor, variance), unseen = model._factor(z, seen), jnp.where(seen, 0, model.loadings)
    news = outer(z + factor * unseen) + variance * outer(unseen) + jnp.diag(~seen - unseen**2)
    weights = seen.any() * newest_weights(past.periods)[:, None, None]
    return Comoments(past.periods + seen.any(), past.products + weights * (news - past.products))
