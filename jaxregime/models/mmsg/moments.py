"""The moments of MMSG (Haas and Mittnik, section 2.3), as linear maps that are never written down.

Let X be the recursion's `State`, flattened, and s the regime of the period that X precedes. Given
both, the period's shock ε and its products η = vech(ε ε′) have moments that are polynomial in X.
So E[X; s = k] and E[X X′; s = k] each move on by a linear map. X begins with the constant 1, so
the second holds the first, and the first holds the regime probabilities.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxregime.models.mmsg.bekk import BEKK, State
from jaxregime.numerics import krylov
from jaxregime.numerics.autoregression import over_horizon
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import einsum, symmetrize
from jaxregime.numerics.vech import pairs, positions, unvech, vech, vech_outer

First = Float[Array, "regime state"]
Second = Float[Array, "regime state state"]


class Moments(eqx.Module):
    bekk: BEKK
    transition: Float[Array, "regime regime"]
    shares: Float[Array, " regime"]
    """The stationary distribution of the regime."""
    shifts: Float[Array, "regime asset"]
    """The mean of ε in each regime."""
    dof: Float[Array, ""] | None

    @quick_jit
    def second_radius(self) -> Float[Array, ""]:
        start = jnp.tile(self._inside_cone(), (len(self.shares), 1))
        return krylov.spectral_radius(Moments._first_without_constant, self, start)

    @jax.jit
    def fourth_radius(self) -> Float[Array, ""]:
        inside = self._inside_cone()
        start = jnp.tile(inside[:, None] * inside, (len(self.shares), 1, 1))
        radius = krylov.spectral_radius(Moments._second_without_constant, self, start)
        return radius if self.dof is None else jnp.where(self.dof > 4, radius, jnp.inf)

    # The two below are not compiled whole, so that they share the compilation of each solver.
    def regime_products(self) -> Float[Array, "regime pair"]:
        """E[η; s = k], which is inf unless the process is covariance stationary."""
        radius = jax.lax.stop_gradient(self).second_radius()
        return _if_stable(radius, self._regime_products(self._stationary_first()))

    def product_moments(self, lags: int) -> Float[Array, "lags+1 pair pair"]:
        """E[η[t] η[t − l]′] for l = 0, 1, …, `lags`, which is inf unless fourth moments exist."""
        fixed = jax.lax.stop_gradient(self)
        radius = fixed.second_radius()
        radius = jnp.where(radius < 1, fixed.fourth_radius(), radius)
        second = self._stationary_second(self._stationary_first())
        return _if_stable(radius, self._product_moments(second, lags))

    def ahead(
        self, state: State, probs: Float[Array, " regime"], horizon: int, cumulative: bool
    ) -> tuple[Float[Array, " regime"], Float[Array, " asset"], Float[Array, "asset asset"]]:
        """The last period's regime probabilities, and the mean and covariance of its shock, or of
        the sum of the shocks. `probs` is of the first period."""

        def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple]:
            first, earlier = carry  # `earlier` is E[sum of the shocks so far; s = k].
            news = self._by_regime(self._expected_news, first)
            shock, cross = news[:, : self._n], einsum("ki,kj->ij", earlier, self.shifts)
            square = unvech(news[:, self._n :].sum(0)) + cumulative * (cross + cross.T)
            following = self._step_first(first), self._mix(earlier + shock)
            return following, (first[:, 0], shock.sum(0), square)

        start = probs[:, None] * ravel_pytree(state)[0], jnp.zeros_like(self.shifts)
        probs, *each = jax.lax.scan(step, start, length=horizon)[1]
        mean, square = (over_horizon(path, cumulative) for path in each)
        return probs[-1], mean, square - mean[:, None] * mean

    @jax.jit
    def _regime_products(self, first: First) -> Float[Array, "regime pair"]:
        return self._by_regime(self._expected_news, first)[:, self._n :]

    @jax.jit(static_argnums=2)
    def _product_moments(self, second: Second, lags: int) -> Float[Array, "lags+1 pair pair"]:
        start = second.shape[1] + self._n
        joint = self._by_regime(self._joint, second)[..., start:]

        def step(carried: Array, _: None) -> tuple[Array, Array]:
            """`carried` is E[X η′; s = k], for an earlier η."""
            news = jax.vmap(lambda first: self._by_regime(self._expected_news, first), 2, 2)
            return jax.vmap(self._step_first, 2, 2)(carried), news(carried).sum(0)[self._n :]

        carried = self._mix(jax.vmap(jax.vmap(self._advance, 1, 1))(joint))
        later = jax.lax.scan(step, carried, length=lags)[1]
        return jnp.concatenate([joint.sum(0)[None, start:], later])

    @property
    def _n(self) -> int:
        return self.shifts.shape[1]

    def _unflatten(self, x: Float[Array, " state"]) -> State:
        return ravel_pytree(self.bekk.first_state(self._n))[1](x)

    def _inside_cone(self) -> Float[Array, " state"]:
        """A state in which every covariance is the identity, and all else is zero."""
        state = jax.tree.map(jnp.zeros_like, self.bekk.first_state(self._n))
        identity = vech(jnp.eye(self._n, dtype=state.one.dtype))
        state = state._replace(covs=state.covs + identity, products=state.products + identity)
        return ravel_pytree(state)[0]

    def _by_regime(self, function: Callable[[Array, Array], Array], values: Array) -> Array:
        return jax.vmap(function)(jnp.arange(len(values)), values)

    def _mix(self, by_regime: Array) -> Array:
        """From being split by this period's regime to being split by the next one's."""
        return einsum("jk,j...->k...", self.transition, by_regime)

    def _advance(self, joint: Float[Array, " state+asset+pair"]) -> Float[Array, " state"]:
        size = len(joint) - self._n - len(self.bekk.initial_cov)
        x, shock, products = jnp.split(joint, [size, size + self._n])
        return ravel_pytree(self.bekk.advance(self._unflatten(x), shock, products))[0]

    def _cov(self, regime: Array, x: Float[Array, " state"]) -> Float[Array, " pair"]:
        return self._unflatten(x).covs[0, regime]

    def _expected_news(self, regime: Array, x: Array) -> Float[Array, " asset+pair"]:
        """E[(ε, η) | X, s]."""
        shift = self.shifts[regime]
        return jnp.concatenate([x[0] * shift, self._cov(regime, x) + x[0] * vech_outer(shift)])

    def _expected_joint(self, regime: Array, x: Array) -> Float[Array, " state+asset+pair"]:
        return jnp.concatenate([x, self._expected_news(regime, x)])

    def _joint(self, regime: Array, second: Float[Array, "state state"]) -> Array:
        """The second moments of (X, ε, η), from those of X."""
        n, shift = self._n, self.shifts[regime]
        row, column = pairs(n)

        def linear_part(z: Array) -> Array:
            return jnp.concatenate([z, shift[row] * z[column] + shift[column] * z[row]])

        noise = _both_sides(linear_part, unvech(self._cov(regime, second[0])))
        # Isserlis's theorem, which a shared random scale multiplies by `heaviness`.
        covs, at = _both_sides(lambda x: self._cov(regime, x), second), positions(n)
        a, b, c, d = row[:, None], column[:, None], row, column
        fourth = covs + covs[at[a, c], at[b, d]] + covs[at[a, d], at[b, c]]
        noise = noise.at[n:, n:].add(self._heaviness() * fourth - covs)
        joint = _both_sides(lambda x: self._expected_joint(regime, x), second)
        return joint.at[len(second) :, len(second) :].add(noise)

    def _heaviness(self) -> Array | float:
        dof = self.dof
        return 1.0 if dof is None else (dof - 2) / jnp.where(dof > 4, dof - 4, 1)

    @jax.jit
    def _step_first(self, first: First) -> First:
        return self._mix(jax.vmap(self._advance)(self._by_regime(self._expected_joint, first)))

    @jax.jit
    def _step_second(self, second: Second) -> Second:
        joint = self._by_regime(self._joint, symmetrize(second))
        return self._mix(jax.vmap(lambda each: _both_sides(self._advance, each))(joint))

    def _first_without_constant(self, first: First) -> First:
        return self._step_first(first.at[:, 0].set(0))

    def _second_without_constant(self, second: Second) -> Second:
        return _without_border(self._step_second(_without_border(second)))

    @jax.jit
    def _stationary_first(self) -> First:
        known = jnp.zeros_like(self._inside_cone()).at[0].set(1) * self.shares[:, None]
        constant = self._step_first(known).at[:, 0].set(0)
        return known + krylov.fixed_point(Moments._first_without_constant, self, constant)

    @jax.jit
    def _stationary_second(self, first: First) -> Second:
        known = jnp.zeros((*first.shape, first.shape[1]), first.dtype)
        known = known.at[:, 0].set(first).at[:, :, 0].set(first)
        constant = _without_border(self._step_second(known))
        return known + krylov.fixed_point(Moments._second_without_constant, self, constant)


def _if_stable(radius: Array, moments: Array) -> Array:
    """Infinite from a radius of 1 on, and NaN if the radius itself is unknown."""
    return jnp.where(radius < 1, moments, radius * jnp.inf)


def _both_sides(linear: Callable[[Array], Array], matrix: Array) -> Array:
    """L M L′, for the linear map L."""
    return jax.vmap(linear)(jax.vmap(linear, 1, 1)(matrix))


def _without_border(second: Second) -> Second:
    return second.at[:, 0].set(0).at[:, :, 0].set(0)
