"""GJR-GARCH: its parameters, and what follows from them."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.models.gjr.predictive import IndependentShocks
from jaxregime.numerics import elliptical
from jaxregime.numerics.arrays import Numbers, Returns, Row, as_floats, check_shapes
from jaxregime.numerics.autoregression import continue_path, over_horizon, shock_loadings
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.elliptical import EllipticalMixture
from jaxregime.numerics.gaps import by_gaps, on_own_clocks, zeroed
from jaxregime.numerics.recurrence import lagged_sum, push, recur
from jaxregime.numerics.skew_t import SkewT
from jaxregime.process.contract import NEXT, Process, Reading, Span, forecast_jit
from jaxregime.process.mixtures import MixtureProcess, single_regime
from jaxregime.process.paths import Sampler
from jaxregime.process.predictive import Predictive

ByLag = Float[Array, "lag asset"]
Columns = Float[Array, "asset time"]


class Filtered(NamedTuple):
    """`markov.Filtered` for one regime, and the volatility model's own paths."""

    probs: Float[Array, "time 1"]
    predicted: Float[Array, "time 1"]
    log_likelihoods: Float[Array, " time"]
    variances: Float[Array, "time asset"]
    """Of each return, given the periods before it."""
    residuals: Float[Array, "time asset"]
    """Each shock, over its standard deviation. It is NaN where the return is."""


class Simulation(NamedTuple):
    returns: Float[Array, "time asset"]
    variances: Float[Array, "time asset"]


class State(NamedTuple):
    """The latest values, newest first."""

    deviations: ByLag
    squares: ByLag
    negative_squares: ByLag
    variances: ByLag


class GJR(MixtureProcess[State]):
    """GJR-GARCH(p, o, q), for each of some independent assets.

        r[t] = μ + Σ φₗ (r[t−l] − μ) + e[t],   e[t] has mean 0 and variance h[t],
        h[t] = ω + Σ αₗ e[t−l]² + Σ γₗ min(e[t−l], 0)² + Σ βₗ h[t−l].

    The fields are μ, φ, ω, α, γ and β, in order. Before the sample, r is μ, and both h and e² are
    `initial_variance`, half of it from negative shocks. For one asset, numbers will do for every
    field, or a list for its lags. An asset's t counts only its own returns, so its recursion waits
    through any NaN. Every method works under `jit`, `vmap` and `grad`.
    """

    mean: Float[Array, " asset"]
    """μ, each asset's mean return per period."""
    autoregression: ByLag
    """φ, the weights of past returns in the mean."""
    intercept: Float[Array, " asset"]
    """ω, the constant term of the variance."""
    reaction: ByLag
    """α, the weights of past squared shocks."""
    leverage: ByLag
    """γ, the further weights of past squared shocks that were negative."""
    memory: ByLag
    """β, the weights of past variances."""
    initial_variance: Float[Array, " asset"]
    """Each asset's variance before the sample."""
    dof: Float[Array, " asset"] | None = None
    """The degrees of freedom of Student's t shocks. None makes them Gaussian."""
    skew: Float[Array, " asset"] | None = None
    """The skew, from −1 to 1, which makes the shocks Hansen's skewed t."""

    independent = True

    def __init__(
        self,
        *,
        mean: Numbers,
        intercept: Numbers,
        initial_variance: Numbers,
        reaction: Numbers = (),
        leverage: Numbers = (),
        memory: Numbers = (),
        autoregression: Numbers = (),
        dof: Numbers | None = None,
        skew: Numbers | None = None,
    ) -> None:
        lagged = {"reaction": reaction, "leverage": leverage, "memory": memory}
        lagged["autoregression"] = autoregression
        given = {name: value for name, value in lagged.items() if jnp.asarray(value).size}
        fields = as_floats(mean, intercept, initial_variance, *given.values())
        self.mean, self.intercept, self.initial_variance = map(jnp.atleast_1d, fields[:3])
        given, n = dict(zip(given, fields[3:], strict=True)), self.assets
        check_shapes(self, intercept=(n,), initial_variance=(n,))
        for name in lagged:
            value = given.get(name, jnp.zeros((*self.mean.shape[:-1], 0, n), self.mean.dtype))
            if value.ndim < 2:
                value = value.reshape(-1, 1) if n == 1 else value.reshape(1, -1)
            if value.shape[-1] != n:
                raise InputError(f"`{name}` must have shape (lag, {n}), not {value.shape}.")
            setattr(self, name, value)
        if dof is None and skew is not None:
            raise InputError("`skew` is that of a t law, so it needs `dof`.")
        for name, value in {"dof": dof, "skew": skew}.items():
            if value is not None:
                value = jnp.asarray(value, self.mean.dtype)
                value = value if value.ndim else jnp.full_like(self.mean, value)
            setattr(self, name, value)
            check_shapes(self, **{} if value is None else {name: (n,)})

    @property
    def assets(self) -> int:
        return self.mean.shape[-1]

    @property
    def persistence(self) -> Float[Array, " asset"]:
        """Σα + Σγ / 2 + Σβ, where skewed shocks have the falls' share of their variance in place of
        the half. The variance has a finite long-run level only below 1."""
        falls = 0.5 if self.skew is None else self._shocks.partial_moments(0 * self.skew)[2]
        return self.reaction.sum(-2) + self.leverage.sum(-2) * falls + self.memory.sum(-2)

    def filter(self, x: Returns) -> Filtered:
        """Each period's variance from the past alone, and its log-likelihood."""
        return by_gaps(self._filter, self._rows(x))

    @forecast_jit
    def simulate(self, key: PRNGKeyArray, steps: int) -> Simulation:
        if self.dof is not None:
            returns = super().simulate(key, steps).returns
            return Simulation(returns, self._paths(returns.T)[1].T)
        drawn = self._path(key, steps)[0]
        return Simulation(drawn.value, jnp.diagonal(drawn.cov, axis1=1, axis2=2))

    def predict(self, state: State) -> Predictive:
        if self.dof is None:
            return super().predict(state)
        return IndependentShocks(*self._next_moments(state), self._shocks)

    def forecast_from(
        self, state: State, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> Predictive:
        """Independent t shocks make no elliptical mixture, so they are simulated step by step."""
        kind = MixtureProcess if self.dof is None else Process
        return kind.forecast_from(self, state, span, key)

    def sampler(self, state: State) -> Sampler:
        return super().sampler(state) if self.dof is None else Process.sampler(self, state)

    @property
    def _shocks(self) -> SkewT:
        assert self.dof is not None
        return SkewT(self.dof, jnp.zeros_like(self.dof) if self.skew is None else self.skew)

    def _log_densities(self, shocks: Float[Array, "asset *time"], variances: Array) -> Array:
        if self.dof is None:
            return elliptical.log_density(jnp.log(variances), shocks**2 / variances, 1)
        residuals = shocks * jax.lax.rsqrt(variances)
        return self._shocks.log_density(residuals.T).T - jnp.log(variances) / 2

    @functools.partial(quick_jit, static_argnums=2)
    def _filter(self, x: Array, gappy: bool) -> Filtered:
        shocks, variances = on_own_clocks(self._paths, x.T) if gappy else self._paths(x.T)
        each = self._log_densities(shocks, variances)
        residuals = shocks * jax.lax.rsqrt(variances)
        if gappy:
            missing = jnp.isnan(x.T)
            each, residuals = jnp.where(missing, 0, each), jnp.where(missing, jnp.nan, residuals)
        return Filtered(*single_regime(each.sum(0)), variances.T, residuals.T)

    def _paths(self, x: Columns) -> tuple[Columns, Columns]:
        """The shocks and their variances."""
        deviations = x - self.mean[:, None]
        shocks = deviations - lagged_sum(self.autoregression, deviations)
        drive = (
            self.intercept[:, None]
            + lagged_sum(self.reaction, shocks**2, self.initial_variance)
            + lagged_sum(self.leverage, jnp.minimum(shocks, 0) ** 2, self.initial_variance / 2)
        )
        return shocks, recur(self.memory, drive, self.initial_variance)

    def initial_state(self) -> State:
        before = 0, self.initial_variance, self.initial_variance / 2, self.initial_variance
        return State(*map(jnp.full_like, self._weights, before))

    def observe(self, state: State, row: Row) -> State:
        row, seen = zeroed(row)
        following = self._advance(state, row, jnp.array(0))
        return jax.tree.map(lambda new, old: jnp.where(seen, new, old), following, state)

    def read(self, state: State, row: Row) -> Reading:
        (row, seen), (mean, variance) = zeroed(row), self._next_moments(state)
        each = self._log_densities(row - mean, variance)
        return Reading.single(jnp.where(seen, each, 0).sum(), volatility=jnp.sqrt(variance))

    def _residual(self, state: State, row: Row) -> Row:
        (row, seen), (mean, variance) = zeroed(row), self._next_moments(state)
        return jnp.where(seen, (row - mean) * jax.lax.rsqrt(variance), jnp.nan)

    @property
    def _weights(self) -> tuple[ByLag, ...]:
        return self.autoregression, self.reaction, self.leverage, self.memory

    def _next_moments(self, state: State) -> tuple[Float[Array, " asset"], Float[Array, " asset"]]:
        drift, *parts = ((w * lags).sum(0) for w, lags in zip(self._weights, state, strict=True))
        return self.mean + drift, sum(parts, self.intercept)

    def _law(self, state: State) -> EllipticalMixture:
        mean, variance = self._next_moments(state)
        return EllipticalMixture(jnp.ones(1, mean.dtype), mean[None], jnp.diag(variance)[None])

    def _advance(self, state: State, value: Array, component: Array) -> State:
        mean, variance = self._next_moments(state)
        newest = value - self.mean, (value - mean) ** 2, jnp.minimum(value - mean, 0) ** 2, variance
        return State(*map(push, state, newest))

    def _moments_ahead(
        self, state: State, span: Span, simulated_cov: Array
    ) -> tuple[Array, Array, Array]:
        def expect(state: State, _: None) -> tuple[State, Array]:
            variance = self._next_moments(state)[1]
            return State(*map(push, state, (self.mean, variance, variance / 2, variance))), variance

        variances = jax.lax.scan(expect, state, length=span.horizon)[1]
        drift = continue_path(self.autoregression, state.deviations, jnp.zeros_like(variances))
        loadings = shock_loadings(self.autoregression, span.horizon, span.cumulative)
        mean = over_horizon(self.mean + drift, span.cumulative)
        return jnp.ones(1, mean.dtype), mean, jnp.diag((loadings**2 * variances).sum(0))
