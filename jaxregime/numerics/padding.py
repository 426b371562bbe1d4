"""Samples padded at their end to a fixed length, so that a growing one compiles once.

A mask is True for the sample and False for the padding; None means that there is no padding.
A sample with gaps has NaN in them and in its padding, and a mask with an entry for every value.
"""

import functools

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Num

from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.gaps import second_moments
from jaxregime.numerics.linalg import einsum, invert
from jaxregime.numerics.panel import Panel
from jaxregime.numerics.quadratics import Contrasts, Products
from jaxregime.numerics.sample import Sample

Mask = Bool[Array, "time *column"] | None
Rows = Float[Array, "time column"]


def capacity(periods: int) -> int:
    """The length to pad to: one of 256, 384, 512, 768, 1024, …

    With so few lengths, a rerun on a few more rows finds its programs already compiled.
    """
    power = max(256, 1 << (periods - 1).bit_length())
    return 3 * power // 4 if 256 < periods <= 3 * power // 4 else power


def has_gaps(mask: Mask) -> bool:
    return mask is not None and mask.ndim == 2


def masked(series: Num[Array, "*batch time"], mask: Mask) -> Num[Array, "*batch time"]:
    """Zero in the padding, and in any other period with no value."""
    return series if mask is None else jnp.where(_periods(mask), series, 0)


def masked_count(rows: Rows, mask: Mask) -> Float[Array, ""] | int:
    return len(rows) if mask is None else _periods(mask).sum(dtype=rows.dtype)


def masked_mean(rows: Rows, mask: Mask) -> Float[Array, " column"]:
    return jnp.mean(rows, 0, where=None if mask is None else mask.reshape(len(rows), -1))


def masked_std(rows: Rows, mask: Mask) -> Float[Array, " column"]:
    return jnp.std(rows, 0, where=None if mask is None else mask.reshape(len(rows), -1))


def masked_cov(rows: Rows, mask: Mask) -> Float[Array, "column column"]:
    if has_gaps(mask):
        return second_moments(rows - masked_mean(rows, mask))
    centred = masked((rows - masked_mean(rows, mask)).T, mask).T
    return einsum("ti,tj->ij", centred, centred) / masked_count(rows, mask)


@functools.partial(quick_jit, static_argnums=2)
def describe_padded(rows: Rows, mask: Bool[Array, " time"], many_components: bool) -> Sample:
    """As `sample.describe`, for complete rows."""
    values, cov = rows.T[None], masked_cov(rows, mask)
    weights = mask[None, None].astype(rows.dtype)
    quadratics = Products(values) if many_components else Contrasts(values, weights)
    return Sample(Panel(values), quadratics, masked_mean(rows, mask), cov, *invert(cov))


def _periods(mask: Array) -> Bool[Array, " time"]:
    return mask.any(1) if has_gaps(mask) else mask
