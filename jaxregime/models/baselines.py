"""The forecasts that risk desks use by default, which any other model has to beat."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.numerics import elliptical
from jaxregime.numerics.arrays import Row, Scalar
from jaxregime.numerics.laws import Empirical
from jaxregime.numerics.linalg import diagonal, einsum, outer, quadratic_forms, restrict
from jaxregime.process.contract import NEXT, Process, Reading, Span, forecast_jit
from jaxregime.process.paths import Block, Sampler
from jaxregime.process.predictive import Points, Predictive, Scenarios

Matrix = Float[Array, "asset asset"]

# With hundreds of assets, so short a memory is singular to the precision of the numbers.
_RIDGE = 1e-11
# A frozen price takes its variance towards zero, and its next move would then be without bound.
_LEAST_VARIANCE = 1e-3


class RiskMetrics(Process[Matrix]):
    """Normal returns of mean zero, whose covariance is an exponential average of their products.

    An asset's variance stays as it is while its returns are missing. Over a longer horizon the
    covariance is held fixed, so risk grows with the square root of time.
    """

    initial_cov: Matrix
    decay: Scalar

    @property
    def assets(self) -> int:
        return self.initial_cov.shape[-1]

    def initial_state(self) -> Matrix:
        return jnp.asarray(self.initial_cov)

    def predict(self, state: Matrix) -> Predictive:
        return Predictive.normal(jnp.zeros_like(state[0]), self._definite(state))

    def observe(self, state: Matrix, row: Row) -> Matrix:
        kept = jnp.where(jnp.isnan(row), 1, jnp.sqrt(self.decay))
        return outer(kept) * state + (1 - self.decay) * outer(jnp.nan_to_num(row))

    def read(self, state: Matrix, row: Row) -> Reading:
        seen, cov = ~jnp.isnan(row), self._definite(state)
        form, log_det = quadratic_forms(restrict(cov, seen), jnp.nan_to_num(row)[:, None])
        log_density = elliptical.log_density(log_det, form[0, 0], seen.sum())
        return Reading.single(log_density, volatility=jnp.sqrt(diagonal(cov)))

    @forecast_jit
    def forecast_from(
        self, state: Matrix, span: Span = NEXT, key: PRNGKeyArray | None = None
    ) -> Predictive:
        return self.predict(state * (span.horizon if span.cumulative else 1))

    def sampler(self, state: Matrix) -> Sampler:
        return _Repeating(self.predict(state))

    def _definite(self, cov: Matrix) -> Matrix:
        ridge = max(_RIDGE, 100 * float(jnp.finfo(cov.dtype).eps))
        return cov + ridge * jnp.diag(diagonal(cov) + 1e-3 * diagonal(self.initial_cov))


class _Repeating(NamedTuple):
    period: Predictive

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        return self.period.sample(key, steps * count).reshape(steps, count, -1).mT


class Window(NamedTuple):
    shocks: Float[Array, "period asset"]
    """The latest returns, each over the volatility that was forecast for it."""
    oldest: Array
    variance: Row
    listed: Bool[Array, " asset"]


class Replay(Scenarios):
    """Scenarios that are too few to smooth."""

    def __init__(self, outcomes: Array) -> None:
        super().__init__(outcomes)

    def portfolio(self, weights: Row) -> Empirical:  # pyright: ignore[reportIncompatibleMethodOverride]
        return Empirical(jnp.sort(einsum("pi,i->p", self.outcomes, weights)))

    def log_mgf(self, s: Row) -> Scalar:
        return jax.nn.logsumexp(einsum("pi,i->p", self.outcomes, s), b=1 / len(self.outcomes))

    def log_density(self, x: Points) -> Array:
        raise InputError("Historical simulation has no density.")


class Historical(Process[Window]):
    """The coming returns are those of one of the latest periods, each as likely as any other.

    With a `decay` under 1, each asset's returns are rescaled from their own day's volatility to
    today's (Hull and White, 1998). An asset that had not listed takes the others' mean return, and
    one whose market was closed takes zero.
    """

    initial_shocks: Float[Array, "period asset"]
    initial_variance: Row
    decay: Scalar

    has_density = False

    @property
    def assets(self) -> int:
        return self.initial_variance.shape[-1]

    def initial_state(self) -> Window:
        shocks, variance = jnp.asarray(self.initial_shocks), jnp.asarray(self.initial_variance)
        return Window(shocks, jnp.zeros((), jnp.int32), variance, jnp.zeros(self.assets, bool))

    def predict(self, state: Window) -> Replay:
        return Replay(state.shocks * jnp.sqrt(state.variance))

    def observe(self, state: Window, row: Row) -> Window:
        seen, listed = ~jnp.isnan(row), state.listed | ~jnp.isnan(row)
        proxy = jnp.nansum(row) / jnp.maximum(seen.sum(), 1)
        row = jnp.where(listed, jnp.nan_to_num(row), proxy)
        shock = jnp.where(seen.any(), row / jnp.sqrt(state.variance), state.shocks[state.oldest])
        return Window(
            state.shocks.at[state.oldest].set(shock),
            (state.oldest + seen.any()) % len(state.shocks),
            jnp.where(
                seen | (~listed & seen.any()), self._moved(state.variance, row), state.variance
            ),
            listed,
        )

    def read(self, state: Window, row: Row) -> Reading:
        volatility = jnp.sqrt(state.variance) * state.shocks.std(0)
        return Reading.single(jnp.full((), jnp.nan, row.dtype), volatility=volatility)

    def sampler(self, state: Window) -> Sampler:
        return _Resampling(self, state)

    def _moved(self, variance: Array, returns: Array) -> Array:
        moved = self.decay * variance + (1 - self.decay) * returns**2
        return jnp.maximum(moved, _LEAST_VARIANCE * self.initial_variance)


class _Resampling(eqx.Module):
    """Every period of a path is drawn from today's window."""

    model: Historical
    window: Window

    def draw(self, key: PRNGKeyArray, steps: int, count: int) -> Block:
        def step(variance: Array, key: PRNGKeyArray) -> tuple[Array, Array]:
            returns = jnp.sqrt(variance) * jax.random.choice(key, self.window.shocks, (count,))
            return self.model._moved(variance, returns), returns.T

        first = jnp.tile(self.window.variance, (count, 1))
        return jax.lax.scan(step, first, jax.random.split(key, steps))[1]
