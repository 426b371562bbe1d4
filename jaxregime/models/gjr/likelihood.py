"""The likelihood of GJR-GARCH, in coordinates free of constraints and of units."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxregime.models.gjr.model import GJR, Filtered
from jaxregime.numerics.arrays import Vector
from jaxregime.numerics.elliptical import COLLAPSED_DOF, to_dof, to_tails
from jaxregime.numerics.gaps import own_clock, zeroed
from jaxregime.numerics.layout import Layout, join, length, split
from jaxregime.numerics.padding import Mask, has_gaps, masked, masked_count, masked_mean, masked_std
from jaxregime.numerics.status import Status

# As shares of the sample variance: the least intercept, and a variance that counts as collapsed.
FLOOR, COLLAPSED = 1e-8, 1e-6


def early_variance(
    returns: Float[Array, "time asset"], mask: Mask = None
) -> Float[Array, " asset"]:
    """The variance about the sample mean in the first 75 returns, with weights that decay by 0.94
    per period. The arch package starts its recursions likewise."""
    deviations = returns - masked_mean(returns, mask)
    if has_gaps(mask):
        deviations, seen = zeroed(deviations)
        clock = own_clock(seen.T).T.astype(returns.dtype)
        weights = jnp.where(seen & (clock < 75), 0.94**clock, 0)
    else:
        weights = masked(0.94 ** jnp.arange(len(returns), dtype=returns.dtype), mask)[:75, None]
    return (weights * deviations[: len(weights)] ** 2).sum(0) / weights.sum(0)


def spread_over_lags(total: Array | float, lags: int, used: Array | int) -> Float[Array, " lag"]:
    """Falling weights on the first `used` lags, to start a search from."""
    weights = jnp.where(jnp.arange(lags) < used, 0.25 ** jnp.arange(lags), 0)
    return total * weights / jnp.maximum(weights.sum(), 1)


class GJRLikelihood(eqx.Module):
    """The coordinates run asset by asset. Those of the variance are square roots: of ω, of α, of
    α + γ and of β, which keeps it positive. Stationarity is not imposed."""

    returns: Float[Array, "time asset"]
    orders: tuple[int, int, int] = eqx.field(static=True)
    autoregression: int = eqx.field(static=True, default=0)
    asymmetric: Float[Array, " lag"] | None = None
    """Zero at the lags whose γ is held at zero. One compilation then serves all lower orders."""
    mask: Mask = None
    shocks: str = eqx.field(static=True, default="normal")

    @property
    def _layout(self) -> Layout:
        p, o, q = self.orders
        lags = {"autoregression": self.autoregression, "reaction": p, "negative": o, "memory": q}
        sizes = lags | {
            "tails": int(self.shocks != "normal"),
            "skew": int(self.shocks == "skewed-t"),
        }
        return {"mean": (), "intercept": (), **{name: (size,) for name, size in sizes.items()}}

    def _blocks(self, coordinates: Vector) -> dict[str, Array]:
        """The blocks of coordinates, each with the asset as its last axis."""
        n = self.returns.shape[1]
        layout = {name: (*shape, n) for name, shape in self._layout.items()}
        return split(layout, coordinates.reshape(n, -1).T.ravel())

    def _vector(self, rest: float = 0.0, /, **blocks: Array | float) -> Vector:
        n = self.returns.shape[1]
        layout = {name: (*shape, n) for name, shape in self._layout.items()}
        return join(layout, rest, **blocks).reshape(-1, n).T.ravel().astype(self.returns.dtype)

    def _at_leverage_lags(self, reaction: Array) -> Array:
        return jnp.pad(reaction, ((0, self.orders[1]), (0, 0)))[: self.orders[1]]

    @property
    def size(self) -> int:
        return length(self._layout) * self.returns.shape[1]

    def model(self, coordinates: Vector) -> GJR:
        free, scale = self._blocks(coordinates), masked_std(self.returns, self.mask)
        leverage = free["negative"] ** 2 - self._at_leverage_lags(free["reaction"] ** 2)
        return GJR(
            mean=masked_mean(self.returns, self.mask) + scale * free["mean"],
            autoregression=free["autoregression"],
            intercept=scale**2 * (free["intercept"] ** 2 + FLOOR),
            reaction=free["reaction"] ** 2,
            leverage=leverage if self.asymmetric is None else leverage * self.asymmetric[:, None],
            memory=free["memory"] ** 2,
            initial_variance=early_variance(self.returns, self.mask),
            dof=to_dof(free["tails"][0]) if len(free["tails"]) else None,
            skew=jnp.tanh(free["skew"][0]) if len(free["skew"]) else None,
        )

    def encode(self, model: GJR) -> Vector:
        scale = masked_std(self.returns, self.mask)
        squares = {
            "intercept": model.intercept / scale**2 - FLOOR,
            "reaction": model.reaction,
            "negative": model.leverage + self._at_leverage_lags(model.reaction),
            "memory": model.memory,
        }
        return self._vector(
            mean=(model.mean - masked_mean(self.returns, self.mask)) / scale,
            autoregression=model.autoregression,
            tails=0.0 if model.dof is None else to_tails(model.dof),
            skew=0.0 if model.skew is None else jnp.arctanh(model.skew),
            **{name: jnp.sqrt(jnp.maximum(value, 0)) for name, value in squares.items()},
        )

    def start(self, news: Array | float, persistence: Array | float, used: Array) -> Vector:
        """A model in which shocks have the total weight `news`. `used` holds the orders (p, o, q)
        in use; later lags start at zero, where they stay."""

        def spread(total: Array | float, kind: int) -> Array:
            return spread_over_lags(total, self.orders[kind], used[kind])[:, None]

        reaction = spread(jnp.where(used[1] > 0, news / 2, news), 0)
        leverage, memory = spread(news, 1), spread(persistence - news, 2)
        return self._vector(
            intercept=jnp.sqrt(1 - reaction.sum() - leverage.sum() / 2 - memory.sum()),
            reaction=jnp.sqrt(reaction),
            negative=jnp.sqrt(leverage + self._at_leverage_lags(reaction)),
            memory=jnp.sqrt(memory),
            tails=1.0,
        )

    def filter(self, coordinates: Vector) -> Filtered:
        return self.model(coordinates)._filter(self.returns, has_gaps(self.mask))

    def log_likelihoods(self, coordinates: Vector) -> Float[Array, " time"]:
        return masked(self.filter(coordinates).log_likelihoods, self.mask)

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        return self.log_likelihoods(coordinates).sum()

    def metric(self, coordinates: Vector) -> Float[Array, "coordinate coordinate"]:
        guess = self._vector(1.0, intercept=0.3, memory=0.1, tails=10.0)
        return jnp.diag(guess) / masked_count(self.returns, self.mask)

    def edges(self, coordinates: Vector) -> Vector:
        return self._vector(mean=jnp.inf, autoregression=jnp.inf, skew=jnp.inf)

    def status(self, coordinates: Vector) -> Int[Array, ""]:
        variances = self.filter(coordinates).variances
        least = COLLAPSED * masked_std(self.returns, self.mask) ** 2
        collapsed = masked((variances < least).T, self.mask).any()
        collapsed |= (to_dof(self._blocks(coordinates)["tails"]) < COLLAPSED_DOF).any()
        return jnp.where(collapsed, Status.COLLAPSED_REGIME, Status.CONVERGED)
