"""The sampling error of an estimate made in stages, each taking the earlier ones as known."""

from typing import Protocol

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float

from jaxregime.inference import information
from jaxregime.inference.information import Likelihood, Matrix, Vector, jacobian
from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.linalg import einsum, symmetrize

Scores = Float[Array, "coordinate time"]


class Staged(Protocol):
    """A first likelihood is maximised, then sample moments are taken, then a last likelihood is
    maximised. The coordinates of the three lie end to end. It is a pytree."""

    @property
    def first(self) -> Likelihood: ...

    def split(self, coordinates: Vector) -> tuple[Vector, Vector, Vector]: ...

    def moments(self, first: Vector) -> Vector: ...

    def moment_errors(self, coordinates: Vector) -> Scores:
        """Uncorrelated terms, whose sum over time is the moments' error given the first stage."""
        ...

    def last(self, coordinates: Vector) -> Likelihood:
        """The last likelihood, given the earlier stages' coordinates."""
        ...


@quick_jit
def sandwich(
    problem: Staged, estimate: Vector, held: Bool[Array, " coordinate"]
) -> tuple[Matrix, Matrix]:
    """Score products and a curvature for `information.covariance`. Each stage's scores take in the
    error that it inherits (Murphy and Topel, 1985)."""
    first, moments, last = problem.split(estimate)
    first_curvature = information.curvature(problem.first, first)
    first_scores = jacobian(problem.first.log_likelihoods, first)
    inverse = information.covariance(first_curvature, held[: len(first)]).matrix
    first_errors = einsum("ij,jt->it", inverse, first_scores)
    inherited = einsum("im,it->mt", jacobian(problem.moments, first), first_errors)
    moment_errors = problem.moment_errors(estimate) + inherited

    earlier = len(first) + len(moments)

    def slopes(last: Vector) -> Vector:
        objective = lambda at: problem.last(at).objective(at[earlier:])  # noqa: E731
        return jax.grad(objective)(jnp.concatenate([first, moments, last]))

    bends = information.jacobian_by_one(slopes, last)
    errors = jnp.concatenate([first_errors, moment_errors])
    last_scores = information.jacobian_by_one(problem.last(estimate).log_likelihoods, last)
    last_scores += einsum("le,et->lt", bends[:, :earlier], errors)

    scores = jnp.concatenate([first_scores, moment_errors, last_scores])
    identity = jnp.eye(len(moments), dtype=estimate.dtype)
    curvatures = block_diag(first_curvature, identity, -symmetrize(bends[:, earlier:]))
    return einsum("it,jt->ij", scores, scores), curvatures
