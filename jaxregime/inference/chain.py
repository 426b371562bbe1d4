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
_WALK_STEPS = 32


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
    known: tuple[Float[Array, ""], Vector] | None
    """The log-density and its gradient, unless the target changes from step to step."""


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
    known = None if start.latent else evaluate(start, position)
    return Chain(start, key, position, _fresh_tuning(0.5 / size**0.3, position), known)


def step(chain: Chain, adapting: Array, acceptance: float, doublings: int) -> tuple[Chain, Record]:
    """Warm-up and sampling share this, so that it compiles once."""
    start, position = chain.start, chain.position
    key, walk_key, stand_in_key, refresh_key, step_key = jax.random.split(chain.key, 5)
    held = np.False_
    if (walked := start.latent and start.latent.walked) is not None:
        position = _walk(walk_key, start, position, walked)
        held = jnp.pad(walked > 0, (0, len(position) - len(walked)))
    if start.latent:
        refreshed = start.latent.refresh(refresh_key, start.coordinates(position))
        start = start._replace(target=refreshed)

    def log_density(moved: Vector) -> Float[Array, ""]:
        if walked is None:
            return start.log_density(moved)
        # A held coordinate's place is taken by a standard normal that nothing depends on.
        stand_ins = (walked * moved[: len(walked)] ** 2).sum() / 2
        return start.log_density(jnp.where(held, position, moved)) - stand_ins

    size, metric = jnp.exp(chain.tuning.log_step_size), jnp.ones_like(position)
    kernel: Any = blackjax.nuts(log_density, size, metric, max_num_doublings=doublings)  # untyped
    noise = jax.random.normal(stand_in_key, position.shape, position.dtype)
    first = jnp.where(held, noise, position)
    state = HMCState._make((first, *chain.known)) if chain.known else kernel.init(first)
    state, info = kernel.step(step_key, state)
    state = state._replace(position=jnp.where(held, position, state.position))

    adapt = dual_averaging_adaptation(acceptance, gamma=0.15)[1]
    adapted = adapt(chain.tuning, jnp.nan_to_num(info.acceptance_rate))
    tuning = where(adapting, adapted, chain.tuning)
    parameters = start.coordinates(state.position)[: len(start.root)]
    slopes = state.logdensity_grad[: len(start.root)]
    record = Record(parameters, info.is_divergent, info.num_integration_steps, slopes)
    known = chain.known and (state.logdensity, state.logdensity_grad)
    return Chain(start, key, state.position, tuning, known), record


def _walk(key: PRNGKeyArray, start: Start, position: Vector, walked: Vector) -> Vector:
    """Random-walk Metropolis, with steps of mixed lengths so that it needs no tuning."""
    collapsed = cast(PathTarget, start.target).collapsed(start.coordinates(position))
    point, latent = jnp.split(position, [len(walked)])

    def move(state: tuple[Vector, Array], draws: tuple[Vector, Array]) -> tuple[tuple, None]:
        proposal = state[0] + draws[0]
        value = collapsed(start.coordinates(proposal))
        accepted = value > state[1] - draws[1]
        return where(accepted, (proposal, value), state), None

    keys, dtype = jax.random.split(key, 3), position.dtype
    lengths = jax.random.uniform(keys[0], (_WALK_STEPS, 1), dtype, 0.5, 3) / jnp.sqrt(walked.sum())
    # The first step stands still, and gives the density at the start.
    steps = walked * lengths * jax.random.normal(keys[1], (_WALK_STEPS, len(walked)), dtype)
    draws = steps.at[0].set(0), jax.random.exponential(keys[2], (_WALK_STEPS,), dtype)
    point = jax.lax.scan(move, (point, jnp.full((), -jnp.inf, dtype)), draws)[0][0]
    return jnp.concatenate([point, latent])


@jax.jit
def paths(chain: Chain) -> tuple[dict[str, Array], Array]:
    return cast(PathTarget, chain.start.target).paths(chain.start.coordinates(chain.position))


def retune(chains: list[Chain], draws: Record | None) -> list[Chain]:
    """End a window. One target's chains pool their step size, and any `draws` for a new metric."""
    size = np.exp(np.median([chain.tuning.log_step_size_avg for chain in chains]))
    old = np.asarray(chains[0].start.root)
    change = np.eye(len(old)) if draws is None else _spread(draws, chains[0].start)

    def moved(chain: Chain) -> Chain:
        position = np.array(chain.position)
        position[: len(old)] = np.linalg.solve(change, position[: len(old)])
        start = chain.start._replace(root=jnp.asarray(old @ change, old.dtype))
        known = chain.known and (chain.known[0], chain.known[1] @ change.astype(old.dtype))
        return Chain(start, chain.key, jnp.asarray(position), _fresh_tuning(size, position), known)

    return [moved(chain) for chain in chains]


def _spread(draws: Record, start: Start) -> np.ndarray:
    """A root of the new metric, in the positions of the old: the geometric mean of the draws'
    covariance and the inverse of their slopes'. The two agree on a normal. Where latent paths
    hold a parameter tight, the first alone would force tiny steps."""
    root = np.asarray(start.root)
    positions = np.linalg.solve(root, draws.coordinates.reshape(-1, len(root)).T)
    wide, tight = _covariance(positions), _covariance(draws.slopes.reshape(-1, len(root)).T)
    if (walked := start.latent and start.latent.walked) is not None:
        held = np.asarray(walked) > 0
        wide *= held == held[:, None]
        tight = np.where(held | held[:, None], np.linalg.inv(wide), tight)
    inverse_root = _power(tight, -0.5)
    middle = _power(tight, 0.5) @ wide @ _power(tight, 0.5)
    return np.linalg.cholesky(inverse_root @ _power(middle, 0.5) @ inverse_root)


def _covariance(rows: np.ndarray | Array) -> np.ndarray:
    size, count = rows.shape
    # Few draws for each parameter say little of their correlations.
    cov = np.atleast_2d(np.cov(rows)) * np.where(np.eye(size), 1, count / (count + size))
    return (count * cov + _METRIC_MEMORY * np.eye(size)) / (count + _METRIC_MEMORY)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * values**exponent @ axes.T


def _fresh_tuning(size: float, like: Array | np.ndarray) -> DualAveragingAdaptationState:
    """Dual averaging that is drawn toward `size`, and not ten times it: windows are short."""
    log_size, zero = jnp.log(jnp.asarray(size, like.dtype)), jnp.zeros((), like.dtype)
    return DualAveragingAdaptationState._make((log_size, log_size, jnp.int32(1), zero, log_size))
