"""Symmetric matrices packed as their lower triangles, column by column."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


def pairs(n: int) -> tuple[Int[np.ndarray, " pair"], Int[np.ndarray, " pair"]]:
    """The row and the column of each packed entry."""
    column, row = np.triu_indices(n)
    return row, column


def positions(n: int) -> Int[np.ndarray, "n n"]:
    """Where each entry of the matrix lies in the packed vector."""
    row, column = pairs(n)
    index = np.empty((n, n), int)
    index[row, column] = index[column, row] = np.arange(len(row))
    return index


def vech(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch pair"]:
    row, column = pairs(matrix.shape[-1])
    return matrix[..., row, column]


def unvech(packed: Float[Array, "*batch pair"]) -> Float[Array, "*batch n n"]:
    return packed[..., positions(math.isqrt(2 * packed.shape[-1]))]


def vech_outer(vector: Float[Array, "..."], axis: int = -1) -> Float[Array, "..."]:
    """vech(v v′), for the vectors along `axis`."""
    row, column = pairs(vector.shape[axis])
    return jnp.take(vector, row, axis, mode="clip") * jnp.take(vector, column, axis, mode="clip")


def congruence(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch pair pair"]:
    """The matrix that takes vech(S) to vech(M S M′)."""
    row, column = pairs(matrix.shape[-1])
    left, right = matrix[..., row, :], matrix[..., column, :]
    direct = left[..., row] * right[..., column]
    return direct + jnp.where(row == column, 0, left[..., column] * right[..., row])
