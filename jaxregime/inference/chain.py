"""One NUTS chain: where it starts, how it steps, and how it is tuned."""

from typing import Any, NamedTuple, Protocol, cast

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCState
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxregime.inference.em import where
from jaxregime.inference.information import Vector
from jaxregime.inference.targets import PathTarget
from jaxregime.numerics.backend import ONE_CORE
from jaxregime.numerics.linalg import einsum

# The last metric counts for this many draws in the next.
_METRIC_MEMORY = 10


class Target(Protocol):
    """A pytree. Its coordinates are the parameters, then any latent variables."""

    def log_density(self, coordinates: Vector) -> Float[Array, ""]: ...


class Start(NamedTuple):
    """A target, in positions where it is near a standard normal, so that trees stay short."""

    target: Target
    centre: Float[Array, " parameter"]
    root: Float[Array, "parameter parameter"]
    """Of a guess at the parameters' posterior covariance."""

    @property
    def latent(self) -> PathTarget | None:
        """The target, if it has latent variables."""
        return self.target if isinstance(self.target, PathTarget) else None

    def coordinates(self, position: Vector) -> Vector:
        parameters, latent = jnp.split(position, [len(self.root)])
        return jnp.concatenate([self.centre + einsum("ij,j->i", self.root, parameters), latent])

    def log_density(self, position: Vector) -> Float[Array, ""]:
        return self.target.log_density(self.coordinates(position))


class Chain(NamedTuple):
    start: Start
    key: PRNGKeyArray
    position: Vector
    tuning: DualAveragingAdaptationState
    known: tuple[Float[Array, ""], Vector]
    """The log-density and its gradient."""


class Record(NamedTuple):
    coordinates: Float[Array, " parameter"]
    divergent: Bool[Array, ""]
    gradients: Int[Array, ""]
    slopes: Float[Array, " parameter"]
    """Of the log-density in the position."""


@jax.jit(compiler_options=ONE_CORE)
def evaluate(start: Start, position: Vector) -> tuple[Float[Array, ""], Vector]:
    return jax.value_and_grad(start.log_density)(position)


def begin(key: PRNGKeyArray, start: Start) -> Chain:
    key, position_key = jax.random.split(key)
    # `retune` gives a root that is not weakly typed, and one that was would compile a second step.
    start = start._replace(root=jnp.asarray(start.root, start.centre.dtype))
    size = len(start.root) + (start.latent.latent_size if start.latent else 0)
    position = jax.random.normal(position_key, (size,), start.centre.dtype)
    # A target with latent variables changes before each trajectory, and is evaluated then.
    known = (position[0], position) if start.latent else evaluate(start, position)
    return Chain(start, key, position, _fresh_tuning(0.5 / size**0.3, position), known)


def refresh(chain: Chain) -> tuple[Chain, dict[str, Array]]:
    """The Gibbs step of a target with latent variables, and its results by period."""
    (key, refresh_key), start = jax.random.split(chain.key), chain.start
    coordinates = start.coordinates(chain.position)
    target, latent, found = cast(PathTarget, start.target).refresh(refresh_key, coordinates)
    position = jnp.concatenate([chain.position[: len(start.root)], latent])
    start = start._replace(target=target)
    known = jax.value_and_grad(start.log_density)(position)
    return Chain(start, key, position, chain.tuning, known), found


def step(chain: Chain, adapting: Array, acceptance: float, doublings: int) -> tuple[Chain, Record]:
    """Warm-up and sampling share this, so that it compiles once."""
    start, position, (key, step_key) = chain.start, chain.position, jax.random.split(chain.key)
    size, metric = jnp.exp(chain.tuning.log_step_size), jnp.ones_like(position)
    nuts: Any = blackjax.nuts  # untyped
    kernel = nuts(start.log_density, size, metric, max_num_doublings=doublings)
    state, info = kernel.step(step_key, HMCState._make((position, *chain.known)))

    adapt = dual_averaging_adaptation(acceptance, gamma=0.15)[1]
    adapted = adapt(chain.tuning, jnp.nan_to_num(info.acceptance_rate))
    tuning = where(adapting, adapted, chain.tuning)
    parameters = start.coordinates(state.position)[: len(start.root)]
    slopes = state.logdensity_grad[: len(start.root)]
    record = Record(parameters, info.is_divergent, info.num_integration_steps, slopes)
    known = state.logdensity, state.logdensity_grad
    return Chain(start, key, state.position, tuning, known), record


def retune(chains: list[Chain], draws: Record | None) -> list[Chain]:
    """End a window. One target's chains pool their step size, and any `draws` for a new metric."""
    size = np.exp(np.median([chain.tuning.log_step_size_avg for chain in chains]))
    old = np.asarray(chains[0].start.root)
    change = np.eye(len(old)) if draws is None else _spread(draws, chains[0].start)

    def moved(chain: Chain) -> Chain:
        position = np.array(chain.position)
        position[: len(old)] = np.linalg.solve(change, position[: len(old)])
        start = chain.start._replace(root=jnp.asarray(old @ change, old.dtype))
        slopes = np.array(chain.known[1])
        slopes[: len(old)] = slopes[: len(old)] @ change
        known = chain.known[0], jnp.asarray(slopes)
        return Chain(start, chain.key, jnp.asarray(position), _fresh_tuning(size, position), known)

    return [moved(chain) for chain in chains]


def _spread(draws: Record, start: Start) -> np.ndarray:
    """A root of the new metric, in the positions of the old: the geometric mean of the draws'
    covariance and the inverse of their slopes'. The two agree on a normal. Where latent paths
    hold a parameter tight, the first alone would force tiny steps."""
    root = np.asarray(start.root)
    positions = np.linalg.solve(root, draws.coordinates.reshape(-1, len(root)).T)
    wide, tight = _covariance(positions), _covariance(draws.slopes.reshape(-1, len(root)).T)
    return np.linalg.cholesky(geometric_mean(wide, tight))


def geometric_mean(matrix: np.ndarray, other_inverse: np.ndarray) -> np.ndarray:
    """Of two positive definite matrices, of which the second is given by its inverse."""
    root, inverse_root = _power(other_inverse, 0.5), _power(other_inverse, -0.5)
    return inverse_root @ _power(root @ matrix @ root, 0.5) @ inverse_root


def _covariance(rows: np.ndarray | Array) -> np.ndarray:
    size, count = rows.shape
    # Few draws for each parameter say little of their correlations.
    cov = np.atleast_2d(np.cov(rows)) * np.where(np.eye(size), 1, count / (count + size))
    return (count * cov + _METRIC_MEMORY * np.eye(size)) / (count + _METRIC_MEMORY)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    # Rounding can make the smallest eigenvalue negative.
    return axes * np.maximum(values, 1e-12 * values.max()) ** exponent @ axes.T


def _fresh_tuning(size: float, like: Array | np.ndarray) -> DualAveragingAdaptationState:
    """Dual averaging that is drawn toward `size`, and not ten times it: windows are short."""
    log_size, zero = jnp.log(jnp.asarray(size, like.dtype)), jnp.zeros((), like.dtype)
    return DualAveragingAdaptationState._make((log_size, log_size, jnp.int32(1), zero, log_size))
