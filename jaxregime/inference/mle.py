"""Maximum likelihood for any model, in coordinates free of constraints and of units."""

from types import ModuleType
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxregime.inference import bfgs
from jaxregime.inference.barrier import maximize_inside
from jaxregime.inference.bfgs import Matrix, Vector
from jaxregime.inference.em import Solution
from jaxregime.inference.information import Likelihood
from jaxregime.numerics.backend import over_lanes
from jaxregime.numerics.status import Status

MAX_ITERATIONS = 5_000
_ON_EDGE = 5e-4
_OFF_EDGE = 0.02


class MLEProblem(Likelihood, Protocol):
    """A likelihood that can be climbed. It must be a pytree."""

    def encode(self, model: PyTree) -> Vector:
        """The inverse of `model`."""
        ...

    def metric(self, coordinates: Vector) -> Matrix:
        """A rough guess at the inverse of the information matrix."""
        ...

    def edges(self, coordinates: Vector) -> Vector:
        """For each coordinate, the nearest value that puts the model on a boundary, or inf."""
        ...

    def status(self, coordinates: Vector) -> Int[Array, ""]:
        """`Status.CONVERGED`, or why this point is no estimate even if it is a maximum."""
        ...


class BarrierProblem(MLEProblem, Protocol):
    """Its objective is the log-likelihood plus `barrier_weight` times `log_barrier`."""

    @property
    def barrier_weight(self) -> float: ...

    def log_barrier(self, coordinates: Vector) -> Float[Array, ""]: ...


@jax.jit
def run_mle(
    problem: MLEProblem, start: Vector, max_iterations: int | Array = MAX_ITERATIONS
) -> Solution[Vector]:
    """Climb from `start` to a local optimum. Works under `jit` and `vmap`, and never raises.

    The solution holds coordinates. Those that end next to a boundary are put on it.
    """
    metric = problem.metric(start)
    found = bfgs.maximize(
        problem.objective, start, metric, tolerance=1e-7, max_iterations=max_iterations
    )
    point = jnp.where(on_edge(problem, found.model), problem.edges(found.model), found.model)
    fault = problem.status(point)
    keep = (fault == Status.CONVERGED) | (found.status == Status.NOT_FINITE)
    status = jnp.where(keep, found.status, fault).astype(jnp.int32)
    return Solution(point, found.objective, found.iterations, status)


@jax.jit
def run_barrier_mle(
    problem: BarrierProblem, start: Vector, max_iterations: int | Array = MAX_ITERATIONS
) -> Solution[Vector]:
    """As `run_mle`, from a start inside the barrier."""
    return maximize_inside(
        lambda coordinates: problem.log_likelihoods(coordinates).sum(),
        problem.log_barrier,
        start,
        problem.metric(start),
        weight=problem.barrier_weight,
        tolerance=problem.barrier_weight / 100,
        max_iterations=max_iterations,
    )


@jax.jit
def run_starts(
    problem: MLEProblem, starts: Float[Array, "start coordinate"], max_iterations: int | Array
) -> Solution[Float[Array, "start coordinate"]]:
    """`run_mle` from each start, best first."""
    return best_first(over_lanes(lambda start: run_mle(problem, start, max_iterations), starts))


def best_first(lanes: Solution, arrays: ModuleType = jnp) -> Solution:
    """By objective, but with any empty regime after the rest, and the degenerate last."""
    faults = lanes.status == Status.EMPTY_REGIME, is_degenerate(lanes.status)
    order = arrays.lexsort((-lanes.objective, *faults))
    return jax.tree.map(lambda leaf: leaf[order], lanes)


def is_degenerate(status: PyTree) -> PyTree:
    """Whether the search ended at something that must never be reported as an estimate."""
    return (status == Status.COLLAPSED_REGIME) | (status == Status.NOT_FINITE)


def on_edge(problem: MLEProblem, coordinates: Vector) -> Bool[Array, " coordinate"]:
    return jnp.abs(coordinates - problem.edges(coordinates)) < _ON_EDGE


def restart_from(problem: MLEProblem, model: PyTree) -> Vector:
    return off_edge(problem, problem.encode(model))


def off_edge(problem: MLEProblem, coordinates: Vector) -> Vector:
    """The slope is zero on a boundary, so a climb that started there would never leave."""
    return coordinates + _OFF_EDGE * on_edge(problem, coordinates)


def boundary_entries(
    problem: Likelihood, estimate: Vector, held: Bool[Array, " coordinate"]
) -> PyTree:
    """Shaped like the model: True where an entry is stuck because of the `held` coordinates."""
    direction = 2 + jnp.sin(jnp.arange(len(estimate), dtype=estimate.dtype))

    def slopes(point: Vector, along: Vector) -> PyTree:
        return jax.jvp(problem.model, (point,), (along,))[1]

    def stuck(here: Array, inside: Array, unheld: Array) -> Array:
        """Either the edge flattens the entry, or no other coordinate moves it."""
        return (jnp.abs(here) < 1e-9 * jnp.abs(inside)) | ((unheld == 0) & (here != 0))

    inside = slopes(estimate + _OFF_EDGE * held * direction, direction)
    unheld = slopes(estimate, ~held * direction)
    return jax.tree.map(stuck, slopes(estimate, direction), inside, unheld)
