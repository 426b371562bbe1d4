"""Log-determinants and quadratic forms for a covariance that changes every period.

Covariances are packed by `vech`, and time is the last axis, so that each step of an elimination
is plain arithmetic on long vectors.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxregime.numerics.linalg import invert
from jaxregime.numerics.vech import pairs, positions, vech_outer

_MOST_UNROLLED = 4
_ENTRIES_IN_CACHE = 2**16

Packed = Float[Array, "pair time"]
Columns = Float[Array, "n time"]
ByPeriod = Float[Array, " time"]


@jax.custom_jvp
def log_det_and_distance(cov: Packed, x: Columns) -> tuple[ByPeriod, ByPeriod]:
    """log |S| and x′S⁻¹x for each period. NaN where S is not positive definite."""
    _, log_det, solved = solve(cov, x)
    return log_det, (x * solved).sum(0)


@log_det_and_distance.defjvp
def _jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[tuple, tuple]:
    (cov, x), (cov_change, x_change) = primals, tangents
    inverse, log_det, solved = solve(cov, x)
    row, column = pairs(len(x))
    cov_change *= np.where(row == column, 1, 2).astype(cov.dtype)[:, None]
    distance_change = 2 * (solved * x_change).sum(0) - (vech_outer(solved, 0) * cov_change).sum(0)
    return (log_det, (x * solved).sum(0)), ((inverse * cov_change).sum(0), distance_change)


def restrict_packed(cov: Float[Array, "*batch pair time"], seen: Bool[Array, "n time"]) -> Array:
    """As `linalg.restrict`, in each period."""
    row, column = pairs(len(seen))
    return jnp.where(seen[row] & seen[column], cov, (row == column)[:, None].astype(cov.dtype))


def solve(cov: Packed, x: Columns) -> tuple[Packed, ByPeriod, Columns]:
    """S⁻¹, log |S| and S⁻¹x for each period."""
    return (_solve_unrolled if len(x) <= _MOST_UNROLLED else _solve_in_blocks)(cov, x)


def _solve_unrolled(cov: Packed, x: Columns) -> tuple[Packed, ByPeriod, Columns]:
    """Borders the inverse with one row at a time, which is LDL′ with L⁻¹ formed on the way."""
    n, at = len(x), positions(len(x))
    inverse: dict[int, Array] = {}
    log_det = jnp.zeros_like(x[0])
    for k in range(n):
        slopes = [sum(inverse[at[i, j]] * cov[at[j, k]] for j in range(k)) for i in range(k)]
        pivot = cov[at[k, k]] - sum(slope * cov[at[i, k]] for i, slope in enumerate(slopes))
        log_det += jnp.log(pivot)
        inverse[at[k, k]] = 1 / pivot
        for i, slope in enumerate(slopes):
            inverse[at[i, k]] = -slope * inverse[at[k, k]]
            for j in range(i + 1):
                inverse[at[i, j]] -= inverse[at[i, k]] * slopes[j]
    solved = [sum(inverse[at[i, j]] * x[j] for j in range(n)) for i in range(n)]
    return jnp.stack([inverse[p] for p in range(len(cov))]), log_det, jnp.stack(solved)


def _solve_in_blocks(cov: Packed, x: Columns) -> tuple[Packed, ByPeriod, Columns]:
    """Elimination passes over its matrices n times, so it takes as many as stay in the cache."""
    n, periods = x.shape
    size = min(periods, max(16, _ENTRIES_IN_CACHE // n**2 // 16 * 16))

    def split(values: Array) -> Array:
        padded = jnp.pad(values, ((0, 0), (0, -periods % size)), mode="edge")
        return padded.reshape(len(values), -1, size).swapaxes(0, 1)

    def solve_block(block: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        cov, x = block
        inverse, log_det = invert(jnp.moveaxis(cov[positions(n)], -1, 0))
        inverse = jnp.moveaxis(inverse, 0, -1)
        return inverse[pairs(n)], log_det, (inverse * x[:, None]).sum(0)

    def join(blocks: Array) -> Array:
        return jax.lax.collapse(jnp.moveaxis(blocks, 0, -2), blocks.ndim - 2)[..., :periods]

    return jax.tree.map(join, jax.lax.map(solve_block, (split(cov), split(x))))
