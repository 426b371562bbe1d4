"""The BEKK recursion of every regime's covariance. Matrices are packed by `vech`."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics.gaps import expected
from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.recurrence import delay, push, recur
from jaxregime.numerics.vech import congruence, pairs, unvech, vech, vech_outer

Weights = Float[Array, "lag regime pair *pair"]
Shocks = Float[Array, "asset time"]
Covariances = Float[Array, "regime pair time"]


class State(NamedTuple):
    """All that the coming period's covariances pass on. The next state is linear in this one and
    in the period's shock and its products, which is what the moments rest on."""

    one: Float[Array, ""]
    covs: Float[Array, "lag regime pair"]
    """The covariances of the coming period, then those of earlier periods."""
    shocks: Float[Array, "lag asset"]
    products: Float[Array, "lag pair"]


def vech_weights(factors: Float[Array, "regime lag asset *asset"]) -> Weights:
    """What M S M′ does to vech(S): a matrix, or just its diagonal if M is diagonal."""
    factors = factors.swapaxes(0, 1)
    return vech_outer(factors) if factors.ndim == 3 else congruence(factors)


def _weigh(weights: Float[Array, "regime pair *pair"], packed: Array) -> Array:
    """`packed` is (regime, pair), or (regime, pair, time)."""
    if weights.ndim == 2:
        return jnp.expand_dims(weights, range(2, packed.ndim)) * packed
    return einsum("kij,kj...->ki...", weights, packed)


class BEKK(eqx.Module):
    intercept: Float[Array, "regime pair"]
    reaction: Weights
    memory: Weights
    leverage: Float[Array, "regime asset"] | None
    initial_cov: Float[Array, " pair"]

    def filled(self, shocks: Float[Array, "*time asset"], gappy: bool) -> tuple[Array, Array]:
        """The shocks and their products. In a gap, they are what `initial_cov` leads one to expect,
        given the rest of the row."""
        if not gappy:
            return shocks, vech_outer(shocks)
        shocks, products = expected(unvech(self.initial_cov), shocks)
        return shocks, vech(products)

    def covariances(self, shocks: Shocks, gappy: bool) -> Covariances:
        """The covariances of each period, from the shocks before it."""
        shape = *self.intercept.shape, shocks.shape[1]
        drive = jnp.broadcast_to(self.intercept[..., None], shape)
        shocks, products = (part.T for part in self.filled(shocks.T, gappy))
        for lag, weights in enumerate(self.reaction, 1):
            earlier = delay(shocks, lag)
            # Delaying the shocks first touches far less memory.
            squares = delay(products, lag) if gappy else vech_outer(earlier, 0)
            unseen = (jnp.arange(shocks.shape[1]) < lag) * self.initial_cov[:, None]
            news = self._news(jnp.ones_like(shocks[0]), earlier, squares + unseen)
            drive += _weigh(weights, news)
        # As a gap from the first covariance, the recursion starts from rest.
        first = self._first_covs()
        kept = sum((_weigh(weights, first) for weights in self.memory), -first)
        drive = jnp.where(jnp.arange(shocks.shape[1]) == 0, 0, drive + kept[..., None])
        return first[..., None] + self._remember(drive)

    def first_state(self, assets: int) -> State:
        dtype, shock_lags = self.intercept.dtype, max(len(self.reaction) - 1, 0)
        return State(
            jnp.ones((), dtype),
            jnp.tile(self._first_covs(), (max(len(self.memory), 1), 1, 1)),
            jnp.zeros((shock_lags, assets), dtype),
            jnp.tile(self.initial_cov, (shock_lags, 1)),
        )

    def advance(
        self, state: State, shock: Float[Array, " asset"], products: Float[Array, " pair"]
    ) -> State:
        """The next state, which is linear in the arguments together."""
        shocks = jnp.concatenate([shock[None], state.shocks])
        all_products = jnp.concatenate([products[None], state.products])
        covs = state.one * self.intercept
        for weights, *lagged in zip(self.reaction, shocks, all_products, strict=False):
            covs += _weigh(weights, self._news(state.one, *lagged))
        for weights, earlier in zip(self.memory, state.covs, strict=False):
            covs += _weigh(weights, earlier)
        return State(state.one, push(state.covs, covs), shocks[:-1], all_products[:-1])

    def _first_covs(self) -> Float[Array, "regime pair"]:
        if len(self.reaction) == len(self.memory) == 0:
            return self.intercept
        return jnp.broadcast_to(self.initial_cov, self.intercept.shape)

    def _news(self, one: Array, shock: Array, products: Array) -> Array:
        """vech((ε − θ)(ε − θ)′) for each regime, written to be linear in 1, ε and its products."""
        if self.leverage is None:
            return jnp.broadcast_to(products, (len(self.intercept), *products.shape))
        row, column = pairs(len(shock))
        shift = jnp.expand_dims(self.leverage, range(2, shock.ndim + 1))
        cross = shift[:, row] * shock[column] + shift[:, column] * shock[row]
        return products - cross + one * vech_outer(shift, 1)

    def _remember(self, drive: Covariances) -> Covariances:
        if self.memory.ndim == 3:
            return recur(self.memory, drive)

        def step(lags: Array, value: Array) -> tuple[Array, Array]:
            value += (self.memory * lags[:, :, None, :]).sum((0, 3))
            return push(lags, value), value

        rest = jnp.zeros(self.memory.shape[:3], drive.dtype)
        return jnp.moveaxis(jax.lax.scan(step, rest, jnp.moveaxis(drive, -1, 0))[1], 0, -1)
