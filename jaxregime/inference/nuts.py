"""NUTS for any log-density on unconstrained coordinates, with its chains vmapped."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.base import get_filter_adapt_info_fn
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxregime.inference.information import Matrix, Vector, jacobian
from jaxregime.numerics.linalg import symmetrize

_DRAWS_A_REPORT = 25
_TARGET_ACCEPTANCE = 0.85
_MAX_DOUBLINGS = 8


class Target(Protocol):
    """A pytree, whose coordinates have a prior spread of about 1 or less."""

    def log_density(self, coordinates: Vector) -> Float[Array, ""]: ...


class Chains(NamedTuple):
    coordinates: Float[np.ndarray, "chain draw coordinate"]
    divergent: Bool[np.ndarray, "chain draw"]


class _Whitened(NamedTuple):
    """The target in coordinates where it is near a standard normal, so that trees stay short."""

    target: Target
    centre: Vector
    root: Matrix

    def coordinates(self, position: Vector) -> Vector:
        return self.centre + self.root @ position

    def log_density(self, position: Vector) -> Float[Array, ""]:
        return self.target.log_density(self.coordinates(position))


def sample(
    key: PRNGKeyArray,
    target: Target,
    centre: Vector,
    chains: int,
    warmup: int,
    draws: int,
    report: Callable[[int], None],
) -> Chains:
    """Draw from `target`, starting around `centre`, which should be near its mode.

    `report` is given the number of steps taken so far, warm-up included.
    """
    whitened = _Whitened(target, centre, _inverse_root_curvature(target, centre))
    warmup_key, draw_key = jax.random.split(key)
    states, tuning = _warm_up(jax.random.split(warmup_key, chains), whitened, warmup)
    batches = []
    for first in range(0, draws, _DRAWS_A_REPORT):
        keys = jax.random.split(jax.random.fold_in(draw_key, first), (chains, _DRAWS_A_REPORT))
        states, batch = _draw(keys, whitened, states, tuning)
        batches.append(jax.device_get(batch))
        report(warmup + min(first + _DRAWS_A_REPORT, draws))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :draws], *batches)


@jax.jit
def mixing(draws: Float[Array, "chain draw parameter"]) -> tuple[Array, Array]:
    """Each parameter's rank-normalised split R-hat and bulk effective sample size."""
    return blackjax.diagnostics.rhat(draws), blackjax.diagnostics.ess_bulk(draws)


@jax.jit
def _inverse_root_curvature(target: Target, centre: Vector) -> Matrix:
    curvatures, axes = jnp.linalg.eigh(-symmetrize(jacobian(jax.grad(target.log_density), centre)))
    # Away from the mode, a direction can be flat or curve upward. The prior bounds its spread.
    return axes * jax.lax.rsqrt(jnp.maximum(jnp.abs(curvatures), 1))


@jax.jit(static_argnums=2)
def _warm_up(keys: PRNGKeyArray, whitened: _Whitened, steps: int) -> tuple[Any, Any]:
    adaptation = blackjax.window_adaptation(
        blackjax.nuts,
        whitened.log_density,
        initial_step_size=0.3,
        target_acceptance_rate=_TARGET_ACCEPTANCE,
        adaptation_info_fn=get_filter_adapt_info_fn(),
        max_num_doublings=_MAX_DOUBLINGS,
    )

    def run(key: PRNGKeyArray) -> tuple[Any, Any]:
        start_key, key = jax.random.split(key)
        start = jax.random.normal(start_key, whitened.centre.shape, whitened.centre.dtype)
        (state, tuning), _ = adaptation.run(key, start, steps)  # pyright: ignore[reportCallIssue]
        return state, {name: tuning[name] for name in ("step_size", "inverse_mass_matrix")}

    return jax.vmap(run)(keys)


@jax.jit
def _draw(keys: PRNGKeyArray, whitened: _Whitened, states: Any, tuning: Any) -> tuple[Any, Chains]:
    def run(keys: PRNGKeyArray, state: Any, tuning: Any) -> tuple[Any, Chains]:
        kernel = blackjax.nuts(whitened.log_density, max_num_doublings=_MAX_DOUBLINGS, **tuning)

        def step(state: Any, key: PRNGKeyArray) -> tuple[Any, Any]:
            result: Any = kernel.step(key, state)
            state, info = result
            return state, (whitened.coordinates(state.position), info.is_divergent)

        state, drawn = jax.lax.scan(step, state, keys)
        return state, Chains(*drawn)

    return jax.vmap(run)(keys, states, tuning)
