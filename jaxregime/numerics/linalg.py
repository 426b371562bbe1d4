"""Algebra on stacks of small symmetric matrices.

The factorisations are loops over pivots, vectorised across the stack, and do not call LAPACK. At
these sizes that is as fast. It is also safe: in jaxlib 0.10, batched LAPACK calls that run at the
same time wait on each other's threads, and can hang a CPU with few cores for good.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

# By default a GPU rounds float32 products to 10 bits, which a quadratic form cannot bear.
einsum = functools.partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)


def outer(vector: Float[Array, "*batch n"]) -> Float[Array, "*batch n n"]:
    return vector[..., :, None] * vector[..., None, :]


def diagonal(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n"]:
    return jnp.diagonal(matrix, axis1=-2, axis2=-1)


def symmetrize(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    return (matrix + matrix.mT) / 2


def identity_like(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    return jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)


def restrict(
    matrix: Float[Array, "*batch n n"], keep: Bool[Array, "*#batch n"]
) -> Float[Array, "*batch n n"]:
    """The submatrix on `keep`, padded with the identity, which leaves its determinant alone."""
    return jnp.where(outer(keep), matrix, identity_like(matrix))


def _sweep(matrix: Float[Array, "n n stack"]) -> tuple[Array, Float[Array, "n stack"]]:
    """Gauss-Jordan elimination: the inverse, and the pivots. The stack is last, for SIMD."""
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
    return -swept, pivots


@jax.custom_jvp
def invert(
    matrix: Float[Array, "*batch n n"],
) -> tuple[Float[Array, "*batch n n"], Float[Array, "*batch"]]:
    """The inverse and the log-determinant. Both are NaN unless `matrix` is positive definite."""
    inverse, pivots = _sweep(jnp.moveaxis(matrix.reshape(-1, *matrix.shape[-2:]), 0, -1))
    log_det = jnp.log(pivots).sum(0).reshape(matrix.shape[:-2])
    return jnp.moveaxis(inverse, -1, 0).reshape(matrix.shape), log_det


@invert.defjvp
def _invert_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    inverse, log_det = invert(*primals)
    change = einsum("...ij,...jk->...ik", inverse, tangents[0])
    inverse_change = -einsum("...ij,...jk->...ik", change, inverse)
    return (inverse, log_det), (inverse_change, diagonal(change).sum(-1))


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


def correlation(cov: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    return cov / outer(jnp.sqrt(diagonal(cov)))


def mean_off_diagonal(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch"]:
    """The mean over pairs; NaN when there is no pair."""
    n = matrix.shape[-1]
    return (matrix * (1 - identity_like(matrix))).sum((-2, -1)) / (n * (n - 1))
