"""Algebra on stacks of small symmetric matrices.

Nothing here hands LAPACK a batch. In jaxlib 0.10, batched LAPACK calls that run at the same time
wait on each other's threads, and can hang a CPU with few cores for good. A loop over pivots,
vectorised across the stack, is as fast at these sizes.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from jaxregime.numerics.backend import on_accelerator

_LARGEST_PIECE = 63

# By default a GPU rounds float32 products to 10 bits, which a quadratic form cannot bear.
einsum = functools.partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)


def outer(vector: PyTree) -> PyTree:
    """Of the last axis, for NumPy and JAX arrays alike."""
    return vector[..., :, None] * vector[..., None, :]


def diagonal(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n"]:
    return jnp.diagonal(matrix, axis1=-2, axis2=-1)


def symmetrize(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    return (matrix + matrix.mT) / 2


def identity_like(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    return jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)


def restrict(
    matrix: Float[Array, "*batch n n"], keep: Bool[ArrayLike, "*#batch n"]
) -> Float[Array, "*batch n n"]:
    """The submatrix on `keep`, padded with the identity, which leaves its determinant alone."""
    return jnp.where(outer(keep), matrix, identity_like(matrix))


def _invert_together(stack: Float[Array, "stack n n"]) -> tuple[Array, Float[Array, "stack n"]]:
    """Gauss-Jordan elimination: the inverses, and the pivots."""
    matrix = jnp.moveaxis(stack, 0, -1)  # SIMD runs along the last axis
    index = jnp.arange(len(matrix))[:, None]

    def scaled_row(swept: Array, k: Array | int) -> tuple[Array, Array]:
        row = jax.lax.dynamic_index_in_dim(swept, k, keepdims=False)
        pivot = jax.lax.dynamic_index_in_dim(row, k, keepdims=False)
        return jnp.where(index == k, -1, row) * jax.lax.rsqrt(pivot), pivot

    # Each step prepares the next one's row, so that it can update the matrix in place.
    def eliminate(carry: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], Array]:
        swept, row, pivot = carry
        swept = jnp.where((index == k)[:, None] | (index == k), 0, swept) - row[:, None] * row
        return (swept, *scaled_row(swept, k + 1)), pivot

    (swept, _, _), pivots = jax.lax.scan(eliminate, (matrix, *scaled_row(matrix, 0)), index[:, 0])
    return -jnp.moveaxis(swept, -1, 0), pivots.T


def _whiten(matrix: Float[Array, "n n"]) -> tuple[Array, Float[Array, " n"]]:
    """The inverse of the lower Cholesky factor, and the pivots.

    On larger pieces OpenBLAS wakes threads of its own. They compete with XLA's, and on a busy
    machine they spin for a hundred times as long as the work takes. So large matrices are halved.
    """
    if (n := len(matrix)) > _LARGEST_PIECE and not on_accelerator():
        half = n // 2
        first, first_pivots = _whiten(matrix[:half, :half])
        below = einsum("ij,kj->ik", matrix[half:, :half], first)
        last, last_pivots = _whiten(matrix[half:, half:] - einsum("ij,kj->ik", below, below))
        corner = -einsum("ij,jk->ik", last, einsum("ij,jk->ik", below, first))
        whole = jnp.block([[first, jnp.zeros_like(corner.T)], [corner, last]])
        return whole, jnp.concatenate([first_pivots, last_pivots])
    root = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    solve = functools.partial(jax.lax.linalg.triangular_solve, root, left_side=True, lower=True)
    pieces = jnp.array_split(identity_like(root), min(1 + root.size // 900, 5), axis=1)
    return jnp.concatenate([solve(piece) for piece in pieces], axis=1), diagonal(root) ** 2


def _invert_one(matrix: Float[Array, "n n"]) -> tuple[Array, Float[Array, " n"]]:
    whiten, pivots = _whiten(matrix)
    return einsum("ki,kj->ij", whiten, whiten), pivots


@jax.custom_batching.custom_vmap
def _invert(matrix: Float[Array, "*batch n n"]) -> tuple[Array, Float[Array, "*batch"]]:
    stack = matrix.reshape(-1, *matrix.shape[-2:])
    if len(stack) < 8 or matrix.shape[-1] > min(32 + len(stack) // 4, 64):
        inverse, pivots = jax.lax.map(_invert_one, stack)
    else:
        inverse, pivots = _invert_together(stack)
    return inverse.reshape(matrix.shape), jnp.log(pivots).sum(-1).reshape(matrix.shape[:-2])


@_invert.def_vmap
def _invert_vmap(size: int, batched: list[bool], matrix: Array) -> tuple[tuple, tuple]:
    """The lanes of a `vmap` join the stack, so that the method suits the whole of it."""
    return _invert(matrix), (True, True)


@jax.jit  # so that each shape is traced once
def invert(
    matrix: Float[Array, "*batch n n"],
) -> tuple[Float[Array, "*batch n n"], Float[Array, "*batch"]]:
    """The inverse and the log-determinant. Both are NaN unless `matrix` is positive definite."""
    return _differentiable_invert(matrix)


@jax.custom_jvp
def _differentiable_invert(matrix: Array) -> tuple[Array, Array]:
    return _invert(matrix)


@_differentiable_invert.defjvp
def _invert_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    inverse, log_det = invert(*primals)
    change = einsum("...ij,...jk->...ik", inverse, tangents[0])
    inverse_change = -einsum("...ij,...jk->...ik", change, inverse)
    return (inverse, log_det), (inverse_change, diagonal(change).sum(-1))


@jax.custom_jvp
def quadratic_forms(
    matrix: Float[Array, "n n"], vectors: Float[Array, "n vector"]
) -> tuple[Float[Array, "vector vector"], Float[Array, ""]]:
    """V′S⁻¹V and log |S|, for less work than an inverse."""
    return _quadratic_forms(matrix, vectors)


@quadratic_forms.defjvp
def _quadratic_forms_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    (matrix, vectors), (change, moved) = primals, tangents
    inverse, log_det = invert(matrix)
    solved = einsum("ij,jv->iv", inverse, vectors)
    cross = einsum("iv,iw->vw", solved, moved - einsum("ij,jw->iw", change, solved) / 2)
    forms = einsum("iv,iw->vw", solved, vectors)
    return (forms, log_det), (cross + cross.T, (inverse * change).sum())


@jax.custom_batching.sequential_vmap
def _quadratic_forms(matrix: Array, vectors: Array) -> tuple[Array, Array]:
    if len(matrix) > _LARGEST_PIECE:
        whiten, pivots = _whiten(matrix)
        whitened = einsum("ij,jv->iv", whiten, vectors)
    else:
        root = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
        whitened = jax.lax.linalg.triangular_solve(root, vectors, left_side=True, lower=True)
        pivots = diagonal(root) ** 2
    return (whitened[:, :, None] * whitened[:, None]).sum(0), jnp.log(pivots).sum()


@jax.jit
def cholesky(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """The lower factor of a covariance, which may be singular. An indefinite one gives NaN."""
    n = matrix.shape[-1]
    rounding = n * jnp.finfo(matrix.dtype).eps

    def eliminate(rest: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        k, variance = step
        row = jax.lax.dynamic_index_in_dim(rest, k, -2, keepdims=False)
        pivot = jax.lax.dynamic_index_in_dim(row, k, -1)
        null = (pivot <= rounding * variance) & (pivot >= -(rounding**0.5) * variance)
        column = jnp.where(null | (jnp.arange(n) < k), 0, row)
        column *= jax.lax.rsqrt(jnp.where(null, 1, pivot))
        return rest - outer(column), column

    variances = jnp.moveaxis(diagonal(matrix), -1, 0)[..., None]
    columns = jax.lax.scan(eliminate, symmetrize(matrix), (jnp.arange(n), variances))[1]
    return jnp.moveaxis(columns, 0, -1)


def cholesky_product(cov: Float[Array, "n n point"], z: Float[Array, "n point"]) -> Array:
    """Each point's lower factor times its `z`, for covariances that are definite."""
    n = len(z)

    def eliminate(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        rest, total = carry
        column = jnp.where(jnp.arange(n)[:, None] < k, 0, rest[k]) * jax.lax.rsqrt(rest[k, k])
        return (rest - column[:, None] * column, total + column * z[k]), None

    cov = jnp.broadcast_to(cov, (n, *z.shape))
    return jax.lax.scan(eliminate, (cov, jnp.zeros_like(z)), jnp.arange(n))[0][1]


def correlation(cov: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    return cov / outer(jnp.sqrt(diagonal(cov)))


def mean_off_diagonal(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch"]:
    """The mean over pairs; NaN when there is no pair."""
    n = matrix.shape[-1]
    return (matrix * (1 - identity_like(matrix))).sum((-2, -1)) / (n * (n - 1))


def regress(cov: Float[Array, "n n"], unknown: slice, known: slice) -> tuple[Array, Array]:
    """The slopes of one block of a normal vector on another, and the covariance that is left."""
    slopes = einsum("ij,jk->ik", cov[unknown, known], invert(cov[known, known])[0])
    return slopes, cov[unknown, unknown] - einsum("ij,jk->ik", slopes, cov[known, unknown])
