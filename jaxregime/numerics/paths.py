"""Simulating and forecasting a process whose next value, given a state, is a finite mixture."""

from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxregime.errors import InputError
from jaxregime.numerics.arrays import as_rows
from jaxregime.numerics.elliptical import EllipticalMixture, ScalarMixture, standard_draws
from jaxregime.numerics.linalg import cholesky, diagonal, outer

_MOST_PATHS, _LEAST_PATHS = 2**15, 2**12
_COVARIANCE_ENTRIES = 2**23


class Process(Protocol):
    def _law(self, state: Any) -> EllipticalMixture:
        """Of the next value."""
        ...

    def _advance(self, state: Any, value: Float[Array, " n"], component: Int[Array, ""]) -> Any:
        """The state after `value` was drawn from `component` of the law."""
        ...


class Step(NamedTuple):
    value: Float[Array, "*time n"]
    component: Int[Array, "*time"]
    mean: Float[Array, "*time n"]
    """Of the component that was drawn; likewise `cov`."""
    cov: Float[Array, "*time n n"]


class MixtureForecast(eqx.Module):
    """A `Predictive`."""

    regime_probs: Float[Array, " regime"]
    mean: Float[Array, " asset"]
    cov: Float[Array, "asset asset"]
    mixture: EllipticalMixture
    exact: bool = eqx.field(static=True)
    """False when `mixture` comes from simulated paths."""
    heavy_tailed: bool = eqx.field(static=True, default=False)
    """True when `mixture` stands in for a law with no moment generating function."""

    @classmethod
    def of(
        cls,
        law: EllipticalMixture,
        *,
        exact: bool,
        mean: Array | None = None,
        heavy_tailed: bool = False,
    ) -> "MixtureForecast":
        """For a process with no regimes. A simulated `law` is moved to any exact `mean`."""
        if mean is not None:
            law = EllipticalMixture(law.weights, law.means + (mean - law.mean), law.covs, law.dof)
        return cls(jnp.ones(1, law.means.dtype), law.mean, law.cov, law, exact, heavy_tailed)

    def log_density(self, x: Float[ArrayLike, "point asset"]) -> Float[Array, " point"]:
        if not self.exact:
            raise InputError(
                "This model's joint density is known only one period ahead. Use `horizon=1`, "
                "or the density of a portfolio."
            )
        return self.mixture.log_density(as_rows(x, len(self.mean), self.mean.dtype))

    def portfolio(self, weights: Float[Array, " asset"]) -> ScalarMixture:
        return self.mixture.project(weights)


def simulate(process: Process, state: Any, key: PRNGKeyArray, steps: int) -> tuple[Step, Any]:
    """Each step, and the state before it."""

    def step(state: Any, noise: tuple[Array, Array]) -> tuple[Any, tuple[Step, Any]]:
        following, drawn = _step(process, state, noise)
        return following, (drawn, state)

    return jax.lax.scan(step, state, _noise(process._law(state), key, steps))[1]


def forecast(
    process: Process,
    state: Any,
    horizon: int,
    cumulative: bool,
    *,
    mean: Float[Array, " n"],
    variances: Float[Array, " n"] | None = None,
) -> MixtureForecast:
    """Exact for one period. Further out, a mixture over simulated paths of each one's last step,
    moved to the exact `mean`. The covariance is the mixture's, scaled to any exact `variances`."""
    law = process._law(state)
    if horizon > 1:
        law = _simulated_law(process, state, horizon, cumulative)
        law = MixtureForecast.of(law, exact=False, mean=mean).mixture
    cov = law.cov
    if variances is not None:
        cov *= outer(jnp.sqrt(variances / diagonal(cov)))
    return MixtureForecast(jnp.ones(1, cov.dtype), mean, cov, law, exact=horizon == 1)


def _simulated_law(
    process: Process, state: Any, horizon: int, cumulative: bool
) -> EllipticalMixture:
    first = process._law(state)
    n, dtype = first.means.shape[1], first.means.dtype
    paths = min(_MOST_PATHS, max(_LEAST_PATHS, _COVARIANCE_ENTRIES // n**2))
    advance = jax.vmap(_step, in_axes=(None, 0, 0))

    def step(carry: tuple[Any, Array], key: PRNGKeyArray) -> tuple[tuple[Any, Array], None]:
        states, drawn = advance(process, carry[0], _noise(first, key, paths))
        return (states, carry[1] + drawn.value), None

    # A fixed key makes the forecast a function of the data alone.
    keys = jax.random.split(jax.random.key(0), horizon)
    states = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (paths, *leaf.shape)), state)
    states, total = jax.lax.scan(step, (states, jnp.zeros((paths, n), dtype)), keys[1:])[0]
    last = advance(process, states, _noise(first, keys[0], paths))[1]
    means = last.mean + jnp.where(cumulative, total, 0)
    return EllipticalMixture(jnp.full(paths, 1 / paths, dtype), means, last.cov, first.dof)


def _noise(law: EllipticalMixture, key: PRNGKeyArray, count: int) -> tuple[Array, Array]:
    component_key, shock_key = jax.random.split(key)
    n, dtype = law.means.shape[1], law.means.dtype
    uniforms = jax.random.uniform(component_key, (count,), dtype)
    return uniforms, standard_draws(shock_key, (count, n), dtype, law.dof)


def _step(process: Process, state: Any, noise: tuple[Array, Array]) -> tuple[Any, Step]:
    law, (uniform, shock) = process._law(state), noise
    component = (uniform >= jnp.cumsum(law.weights)[:-1]).sum()
    mean, cov = law.means[component], law.covs[component]
    value = mean + (cholesky(cov) * shock).sum(1)
    return process._advance(state, value, component), Step(value, component, mean, cov)


def single_regime(log_likelihoods: Float[Array, " time"]) -> tuple[Array, Array, Array]:
    """The fields of `markov.Filtered`, for a process that has no regimes."""
    certain = jnp.ones_like(log_likelihoods)[:, None]
    return certain, certain, log_likelihoods
