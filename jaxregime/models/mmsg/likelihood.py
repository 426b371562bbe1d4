"""The likelihood of MMSG, in coordinates free of constraints and of units."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxregime.models.gjr.likelihood import spread_over_lags
from jaxregime.models.mmsg.model import MMSG, rescale_factors
from jaxregime.numerics import markov, padding
from jaxregime.numerics.angles import nearest_edge, to_angles, to_shares
from jaxregime.numerics.arrays import Vector
from jaxregime.numerics.elliptical import COLLAPSED_DOF, to_dof, to_tails
from jaxregime.numerics.layout import Layout, join, length, split
from jaxregime.numerics.linalg import cholesky, diagonal, einsum, identity_like, invert
from jaxregime.numerics.padding import Mask, has_gaps, masked, masked_count
from jaxregime.numerics.status import Status
from jaxregime.numerics.vech import pairs, unvech, vech

# As shares of the sample covariance: the least intercept, and a covariance that has collapsed.
_FLOOR, _COLLAPSED = 1e-7, 1e-4
_UNUSED = 5e-4


class MMSGLikelihood(eqx.Module):
    """The intercept is a Cholesky factor, relative to the sample covariance. Transitions are
    angles. Stationarity is not imposed."""

    returns: Float[Array, "time asset"]
    regimes: int = eqx.field(static=True, default=2)
    orders: tuple[int, int] = eqx.field(static=True, default=(1, 1))
    """The lags of `reaction`, and of `memory`."""
    full: bool = eqx.field(static=True, default=False)
    mixture: bool = eqx.field(static=True, default=False)
    regime_means: bool = eqx.field(static=True, default=False)
    leverage: bool = eqx.field(static=True, default=False)
    student: bool = eqx.field(static=True, default=False)
    mask: Mask = None
    cov: Float[Array, "asset asset"] | None = None
    """The sample covariance, if it is known already."""

    @property
    def _layout(self) -> Layout:
        k, n = self.regimes, self.returns.shape[1]
        factor = (n, n) if self.full else (n,)
        return {
            "transition": (1 if self.mixture else k, k - 1),
            "mean": (k if self.regime_means else 1, n),
            "intercept": (k, n * (n + 1) // 2),
            "reaction": (k, self.orders[0], *factor),
            "memory": (k, self.orders[1], *factor),
            "leverage": (k * self.leverage, n),
            "tails": (int(self.student),),
        }

    @property
    def _cov(self) -> Float[Array, "asset asset"]:
        return padding.masked_cov(self.returns, self.mask) if self.cov is None else self.cov

    @property
    def size(self) -> int:
        return length(self._layout)

    def model(self, coordinates: Vector) -> MMSG:
        free, k = split(self._layout, coordinates), self.regimes
        scale, root = padding.masked_std(self.returns, self.mask), cholesky(self._cov)
        factor = einsum("ij,kjl->kil", root, jnp.tril(unvech(free["intercept"])))
        mean = padding.masked_mean(self.returns, self.mask) + einsum(
            "ij,kj->ki", root, free["mean"]
        )
        return MMSG(
            transition=jnp.broadcast_to(to_shares(free["transition"]), (k, k)),
            mean=jnp.broadcast_to(mean, (k, len(scale))),
            intercept=einsum("kij,klj->kil", factor, factor) + _FLOOR * self._cov,
            reaction=rescale_factors(self._signed(free["reaction"]), scale),
            memory=rescale_factors(self._signed(free["memory"]), scale),
            leverage=free["leverage"] * scale if self.leverage else None,
            dof=to_dof(free["tails"][0]) if self.student else None,
            initial_cov=self._cov,
        )

    def encode(self, model: MMSG) -> Vector:
        layout, scale = self._layout, padding.masked_std(self.returns, self.mask)
        whiten = einsum("ji,jk->ik", cholesky(self._cov), invert(self._cov)[0])
        intercept = einsum("ij,kjl,ml->kim", whiten, model.intercept, whiten)
        # A sliver of the floor stays in, so that rounding cannot make the rest indefinite.
        intercept -= (1 - 1e-5) * _FLOOR * identity_like(intercept)
        blocks = {
            "transition": to_angles(model.transition[: layout["transition"][0]]),
            "mean": einsum(
                "ij,kj->ki", whiten, model.mean - padding.masked_mean(self.returns, self.mask)
            ),
            "intercept": vech(cholesky(intercept)),
            "reaction": rescale_factors(model.reaction, 1 / scale),
            "memory": rescale_factors(model.memory, 1 / scale),
        }
        blocks["mean"] = blocks["mean"][: layout["mean"][0]]
        if model.leverage is not None:
            blocks["leverage"] = model.leverage / scale
        if model.dof is not None:
            blocks["tails"] = to_tails(model.dof)
        return join(layout, 0.0, **blocks)

    def start(self, key: PRNGKeyArray) -> Vector:
        """A common calm regime, and rarer ones that are wilder and react more to shocks."""
        k, n, dtype = self.regimes, self.returns.shape[1], self.returns.dtype
        stay, level, news, decay = jax.random.uniform(key, (4, k), dtype)
        wildness = jnp.linspace(0, 1, k, dtype=dtype)
        stay = 1 - 0.02 * 5**stay * (1 + 7 * wildness * stay[0])
        transition = jnp.where(jnp.eye(k, dtype=bool), stay, (1 - stay) / max(k - 1, 1)).T
        level = (0.5 + 0.3 * level) * 5**wildness if k > 1 else jnp.ones_like(level)
        news = (0.02 + 0.04 * news) * 2.5**wildness * (self.orders[0] > 0)
        memory = (1 - 0.01 * 10**decay - news) * (self.orders[1] > 0)

        def factors(total: Array, lags: int) -> Array:
            roots = jnp.sqrt(spread_over_lags(total[:, None], lags, lags))[..., None]
            return roots[..., None] * jnp.eye(n, dtype=dtype) if self.full else roots

        return join(
            self._layout,
            transition=to_angles(transition[: self._layout["transition"][0]]),
            intercept=jnp.sqrt(jnp.maximum(level * (1 - memory) - news, 0.003))[:, None]
            * vech(jnp.eye(n, dtype=dtype)),
            reaction=factors(news, self.orders[0]),
            memory=factors(memory, self.orders[1]),
            tails=1.0,
        )

    def log_likelihoods(self, coordinates: Vector) -> Float[Array, " time"]:
        return markov.filter_chain(*self.chain(coordinates)).log_likelihoods

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        return markov.log_likelihood(*self.chain(coordinates))

    def penalty(self, coordinates: Vector) -> Float[Array, ""]:
        return jnp.zeros((), coordinates.dtype)

    def metric(self, coordinates: Vector) -> Float[Array, "coordinate coordinate"]:
        guess = join(self._layout, 1.0, transition=5.0, memory=0.2, leverage=30.0, tails=10.0)
        return jnp.diag(guess.astype(coordinates.dtype)) / masked_count(self.returns, self.mask)

    def edges(self, coordinates: Vector) -> Vector:
        free, (row, column) = split(self._layout, coordinates), pairs(self.returns.shape[1])

        def zero_if_unused(factors: Array) -> Array:
            """One zero entry of a factor is an inner point; a whole factor of zeros is not."""
            size = jnp.abs(factors).max(tuple(range(2, factors.ndim)), keepdims=True)
            return jnp.where(size < _UNUSED, 0, jnp.full_like(factors, jnp.inf))

        return join(
            self._layout,
            jnp.inf,
            transition=nearest_edge(free["transition"]),
            reaction=zero_if_unused(free["reaction"]),
            memory=zero_if_unused(free["memory"]),
            intercept=np.where(row == column, 0, np.inf).astype(coordinates.dtype),
            tails=0.0,
        )

    def status(self, coordinates: Vector) -> Int[Array, ""]:
        model = self.model(coordinates)
        probs = masked(markov.smooth_chain(*self._chain(model)).probs.T, self.mask).T
        # At least the inverse of the least variance in any direction, as a share of the sample's.
        covs = unvech(jnp.moveaxis(model._covariances(self.returns, has_gaps(self.mask)), -1, 0))
        sharpness = (invert(covs)[0] * self._cov).sum((-2, -1))
        collapsed = jnp.where(sharpness < 1 / _COLLAPSED, 0, probs).sum() > 0.5
        if model.dof is not None:
            collapsed |= model.dof < COLLAPSED_DOF
        return jnp.select(
            [collapsed, probs.sum(0).min() < model.assets + 1],
            [Status.COLLAPSED_REGIME, Status.EMPTY_REGIME],
            Status.CONVERGED,
        )

    def chain(self, coordinates: Vector) -> tuple[Array, Array, Array]:
        return self._chain(self.model(coordinates))

    def _chain(self, model: MMSG) -> tuple[Array, Array, Array]:
        log_emissions = model._log_emissions(self.returns, has_gaps(self.mask))
        return model.initial, model.transition, masked(log_emissions.T, self.mask).T

    def _signed(self, factors: Array) -> Array:
        """A and −A give the same model; this picks the one with a positive trace."""
        trace = (diagonal(factors) if self.full else factors).sum(-1)
        return factors * jnp.expand_dims(jnp.where(trace < 0, -1, 1), range(2, factors.ndim))
