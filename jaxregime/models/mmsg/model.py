"""MMSG: its parameters, and what follows from them."""

import functools
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.mmsg import bekk
from jaxregime.models.mmsg.bekk import BEKK, vech_weights
from jaxregime.models.mmsg.moments import Moments
from jaxregime.numerics import elliptical, markov
from jaxregime.numerics.arrays import Numbers, Returns, Row, as_floats, check_shapes
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.gaps import by_gaps, zeroed
from jaxregime.numerics.linalg import diagonal, einsum, outer, symmetrize
from jaxregime.numerics.mahalanobis import log_det_and_distance, restrict_packed
from jaxregime.numerics.padding import Mask, has_gaps, masked
from jaxregime.numerics.vech import unvech, vech, vech_outer
from jaxregime.process.contract import Span, forecast_jit
from jaxregime.process.mixtures import MixtureProcess
from jaxregime.process.transitions import ConstantTransitions, Transitions

Factors = Float[Array, "regime lag asset *asset"]
State = tuple[Float[Array, " regime"], bekk.State]


class Simulation(NamedTuple):
    returns: Float[Array, "time asset"]
    regimes: Int[Array, " time"]
    covariances: Float[Array, "time asset asset"]
    """Of the regime that each period was in."""


class VechForm(NamedTuple):
    """vech H[t] = intercept + Σ reaction · vech(u u′)[t − l] + Σ memory · vech H[t − l]."""

    intercept: Float[Array, "regime pair"]
    reaction: Float[Array, "regime lag pair pair"]
    memory: Float[Array, "regime lag pair pair"]


class MMSG(MixtureProcess[State]):
    """Multivariate Markov-switching GARCH: hidden regimes, each with its own BEKK covariance, all
    driven by the same shocks.

    While the Markov chain is in regime k, r[t] has mean μₖ and covariance

        Hₖ[t] = Cₖ + Σ Aₖₗ u[t−l] u[t−l]′ Aₖₗ′ + Σ Bₖₗ Hₖ[t−l] Bₖₗ′,   u = r − E[r] − θₖ.

    The fields from `mean` on are μ, C, A, B and θ. A and B have shape (regime, lag, asset) if they
    are diagonal, and (regime, lag, asset, asset) if full. The chain starts from its stationary
    distribution. NaN entries of the returns are integrated out of the density, and enter H as
    expectations. Every method works under `jit`, `vmap` and `grad`.
    """

    transition: Float[Array, "regime regime"]
    """`transition[i, j]` is P(next = j | now = i). Equal rows make a normal-mixture GARCH."""
    mean: Float[Array, "regime asset"]
    """μ, the mean return per period in each regime."""
    intercept: Float[Array, "regime asset asset"]
    """C, the constant term of each regime's covariance."""
    reaction: Factors
    """A, the weights of past shocks."""
    memory: Factors
    """B, the weights of past covariances."""
    leverage: Float[Array, "regime asset"] | None
    """θ, a shift of the shocks. Where it is positive, a fall raises the covariance more than a rise
    does."""
    dof: Float[Array, ""] | None
    """The degrees of freedom of Student's t shocks. None makes them Gaussian."""
    initial_cov: Float[Array, "asset asset"]
    """Every regime's covariance in the first period, unless there are no lags at all."""

    def __init__(
        self,
        *,
        transition: Numbers,
        mean: Numbers,
        intercept: Numbers,
        initial_cov: Numbers,
        reaction: Numbers | None = None,
        memory: Numbers | None = None,
        leverage: Numbers | None = None,
        dof: Numbers | None = None,
    ) -> None:
        """A `mean` of shape (asset,) is common to all regimes."""
        self.transition, mean, self.intercept, self.initial_cov = as_floats(
            transition, mean, intercept, initial_cov
        )
        shape, dtype = self.intercept.shape, self.intercept.dtype
        if len(shape) < 3:
            raise InputError(f"`intercept` must have shape (regime, asset, asset), not {shape}.")
        k, n = self.regimes, self.assets
        self.mean = jnp.stack([mean] * k, -2) if mean.ndim == len(shape) - 2 else mean
        self.leverage = None if leverage is None else jnp.asarray(leverage, dtype)
        self.dof = None if dof is None else jnp.asarray(dof, dtype)
        for name, value in {"reaction": reaction, "memory": memory}.items():
            value = jnp.asarray(jnp.zeros((*shape[:-2], 0, n)) if value is None else value, dtype)
            own = value.shape[len(shape) - 3 :]
            if own[:1] != (k,) or own[2:] not in ((n,), (n, n)):
                raise InputError(
                    f"`{name}` must have shape ({k}, lag, {n}), or ({k}, lag, {n}, {n}) for full "
                    f"BEKK, but has shape {value.shape}."
                )
            setattr(self, name, value)
        check_shapes(self, transition=(k, k), mean=(k, n), intercept=(k, n, n), initial_cov=(n, n))
        if self.leverage is not None:
            check_shapes(self, leverage=(k, n))

    @property
    def regimes(self) -> int:
        return self.intercept.shape[-3]

    @property
    def assets(self) -> int:
        return self.intercept.shape[-1]

    @property
    def transitions(self) -> Transitions:
        return ConstantTransitions(self.transition)

    @property
    @jax.jit
    def initial(self) -> Float[Array, " regime"]:
        """The stationary distribution of the regime."""
        even = jnp.full_like(self.transition[0], 1 / self.regimes)
        return markov.stationary(even, self.transition)

    def log_emissions(self, x: Returns) -> Float[Array, "time regime"]:
        """log p(return | regime, earlier returns)."""
        return by_gaps(self._log_emissions, self._rows(x))

    def log_prob(self, x: Returns) -> Float[Array, ""]:
        """The log-likelihood of the returns."""
        return self._chain(markov.log_likelihood, x)

    def filter(self, x: Returns) -> markov.Filtered:
        """Regime probabilities from the past alone, and each period's log-likelihood."""
        return self._chain(markov.filter_chain, x)

    def smooth(self, x: Returns) -> markov.Smoothed:
        """Regime probabilities from the whole sample."""
        return self._chain(markov.smooth_chain, x)

    def covariances(self, x: Returns) -> Float[Array, "time regime asset asset"]:
        """The covariance of each period's returns, given the regime and the periods before it."""
        return unvech(jnp.moveaxis(by_gaps(self._covariances, self._rows(x)), -1, 0))

    @forecast_jit
    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        drawn = self._path(key, steps)[0]
        return Simulation(drawn.value, drawn.component, drawn.cov)

    def vech_form(self) -> VechForm:
        """The recursion on lower triangles, taken column by column."""
        form = self._bekk()
        identity = jnp.diag(jnp.ones_like(jnp.asarray(form.intercept[0])))
        lagged = form.reaction, form.memory
        dense = (w[..., None] * identity if w.ndim == 3 else w for w in lagged)
        return VechForm(form.intercept, *(weights.swapaxes(0, 1) for weights in dense))

    @property
    def second_moment_radius(self) -> Float[Array, ""]:
        """The process is covariance stationary if and only if this is below 1."""
        return self._standard_moments().second_radius()

    @property
    def fourth_moment_radius(self) -> Float[Array, ""]:
        """Fourth moments exist if and only if this and `second_moment_radius` are below 1."""
        return self._standard_moments().fourth_radius()

    @property
    def regime_cov(self) -> Float[Array, "regime asset asset"]:
        """The long-run covariance of returns in each regime; inf if not stationary, and NaN for a
        regime that the chain leaves for good."""
        products = unvech(self._standard_moments().regime_products()) * outer(self._scale)
        return products / self.initial[:, None, None] - outer(self.mean - self._level)

    @property
    def unconditional_cov(self) -> Float[Array, "asset asset"]:
        """The long-run covariance of returns; inf if not stationary."""
        return unvech(self._standard_moments().regime_products().sum(0)) * outer(self._scale)

    @property
    def kurtosis(self) -> Float[Array, " asset"]:
        """The kurtosis of each asset's returns in the long run: 3 for a Gaussian, inf with no
        fourth moment."""
        fourth = diagonal(unvech(diagonal(self._standard_moments().product_moments(0)[0])))
        variances = diagonal(self.unconditional_cov) / self._scale**2
        return jnp.where(jnp.isinf(fourth), jnp.inf, fourth / variances**2)

    def product_autocorrelation(self, lags: int) -> Float[Array, "lags+1 pair pair"]:
        """Entry [l, a, b] correlates η[t, a] with η[t − l, b], where η = vech(ε ε′) holds the
        squares and cross-products of ε = r − E[r]. NaN with no fourth moment."""
        mean = vech(self.unconditional_cov / outer(self._scale))
        cov = self._standard_moments().product_moments(lags) - outer(mean)
        return cov / outer(jnp.sqrt(diagonal(cov[0])))

    def sort_regimes(self, x: Returns) -> Self:
        """The same model, with regimes in order of their mean total variance over `x`."""
        return by_gaps(
            lambda x, gappy: self._sort_regimes(x, ~jnp.isnan(x) if gappy else None), self._rows(x)
        )

    def _sort_regimes(self, x: Array, mask: Mask) -> Self:
        total = masked(self._covariances(x, has_gaps(mask)), mask).sum(-1)
        order = jnp.argsort(diagonal(unvech(total)).sum(-1))

        def by_regime(m: MMSG) -> tuple[Array | None, ...]:
            return m.transition, m.mean, m.intercept, m.reaction, m.memory, m.leverage

        moved = jax.tree.map(lambda field: jnp.asarray(field)[order], by_regime(self))
        moved = (moved[0][:, order], *moved[1:])
        return eqx.tree_at(by_regime, self, moved, is_leaf=lambda leaf: leaf is None)

    @jax.jit(static_argnums=2)
    def _covariances(self, x: Array, gappy: bool) -> bekk.Covariances:
        return self._bekk().covariances((x - self._level).T, gappy)

    @jax.jit(static_argnums=2)
    def _log_emissions(self, x: Array, gappy: bool) -> Array:
        covs, gaps, count = self._covariances(x, gappy), x.T - self.mean[..., None], self.assets
        if gappy:
            seen = ~jnp.isnan(x.T)
            covs, gaps, count = (
                restrict_packed(covs, seen),
                zeroed(gaps)[0],
                seen.sum(0, dtype=covs.dtype),
            )
        log_det, distance = jax.vmap(log_det_and_distance)(covs, gaps)
        return elliptical.log_density(log_det, distance, count, self.dof).T

    def _chain(self, recursion: markov.Recursion[markov.Found], x: Returns) -> markov.Found:
        return by_gaps(functools.partial(_chain, recursion, self), self._rows(x))

    @property
    def _level(self) -> Float[Array, " asset"]:
        return einsum("k,ki->i", self.initial, self.mean)

    @property
    def _scale(self) -> Float[Array, " asset"]:
        return jax.lax.stop_gradient(jnp.sqrt(diagonal(self.initial_cov)))

    def _bekk(self) -> BEKK:
        intercept, first = (vech(symmetrize(m)) for m in (self.intercept, self.initial_cov))
        weights = vech_weights(self.reaction), vech_weights(self.memory)
        return BEKK(intercept, *weights, self.leverage, first)

    def _moments(self) -> Moments:
        shifts = self.mean - self._level
        return Moments(self._bekk(), self.transition, self.initial, shifts, self.dof)

    @jax.jit
    def _standard_moments(self) -> Moments:
        """Of returns over `_scale`, so that one tolerance suits every entry."""
        scale = self._scale
        return MMSG(
            transition=self.transition,
            mean=self.mean / scale,
            intercept=self.intercept / outer(scale),
            initial_cov=self.initial_cov / outer(scale),
            reaction=rescale_factors(self.reaction, 1 / scale),
            memory=rescale_factors(self.memory, 1 / scale),
            leverage=None if self.leverage is None else self.leverage / scale,
            dof=self.dof,
        )._moments()

    def initial_state(self) -> State:
        return self.initial, self._bekk().first_state(self.assets)

    def observe(self, state: State, row: Row) -> State:
        probs, form = self.read(state, row).probs, self._bekk()
        following = form.advance(state[1], *by_gaps(form.filled, row - self._level))
        return einsum("j,jk->k", probs, self.transition), following

    def _moments_ahead(
        self, state: State, span: Span, simulated_cov: Array
    ) -> tuple[Array, Array, Array]:
        probs, shift, cov = self._moments().ahead(state[1], state[0], span.horizon, span.cumulative)
        return probs, shift + self._level * (span.horizon if span.cumulative else 1), cov

    def _law(self, state: State) -> EllipticalMixture:
        return EllipticalMixture(state[0], self.mean, unvech(state[1].covs[0]), self.dof)

    def _advance(self, state: State, value: Array, component: Array) -> State:
        shock = value - self._level
        following = self._bekk().advance(state[1], shock, vech_outer(shock))
        return jnp.asarray(self.transition)[component], following


def rescale_factors(factors: Factors, scale: Float[Array, " asset"]) -> Factors:
    """A or B, once each asset's returns are multiplied by `scale`."""
    return factors if factors.ndim == 3 else factors * scale[:, None] / scale


@functools.partial(quick_jit, static_argnums=(0, 3))
def _chain(
    recursion: markov.Recursion[markov.Found], model: MMSG, x: Array, gappy: bool
) -> markov.Found:
    return recursion(model.initial, model.transition, model._log_emissions(x, gappy))
