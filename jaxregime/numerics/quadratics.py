"""Quadratic forms of many rows, and their weighted moments: the two costs of Gaussian EM.

With y = (1, x), a Gaussian log-density is a form yᵀQy, and its statistics are Σ w y yᵀ. Each class
here computes both, in the way that is fastest for one kind of mixture.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxregime.numerics.linalg import einsum
from jaxregime.numerics.vech import unvech

Values = Float[Array, "block column row"]
Forms = Float[Array, "block component y y"]
ByRow = Float[Array, "block component row"]


class Direct(eqx.Module):
    """Straight from the rows. This suits a few components, and takes the least memory."""

    y: Float[Array, "block y row"]
    y_by_row: Float[Array, "block row y"]

    def __init__(self, values: Values) -> None:
        self.y = _with_ones(values)
        self.y_by_row = self.y.mT

    def evaluate(self, forms: Forms) -> ByRow:
        terms = einsum("bcij,bjr->bcir", forms, self.y) * self.y[:, None]
        # Written out, a short sum fuses with the product into one pass.
        short = terms.shape[2] <= 64
        return functools.reduce(jnp.add, jnp.unstack(terms, axis=2)) if short else terms.sum(2)

    def moments(self, weights: ByRow) -> Forms:
        weighted = weights[:, :, None] * self.y[:, None]
        # Spelled as one plain product: einsum would transpose both operands.
        flat = jnp.matmul(jax.lax.collapse(weighted, 1, 3), self.y_by_row, precision="highest")
        return flat.reshape(*weighted.shape[:3], self.y.shape[1])


class Contrasts(eqx.Module):
    """Gets the last component for free, when the components' weights add up to `rows`."""

    inner: "Direct | Products"
    total: Float[Array, "block 1 y y"]

    def __init__(self, values: Values, rows: Float[Array, "block 1 row"]) -> None:
        # The products of many columns overflow the cache, and a few components cannot repay that.
        self.inner = Products(values) if values.shape[1] <= 16 else Direct(values)
        self.total = self.inner.moments(rows)

    def evaluate(self, forms: Forms) -> ByRow:
        """Each row is off by a constant, and these cancel over a block. So responsibilities and
        the total log-likelihood are exact."""
        last = forms[:, -1:]
        average = (last * self.total).sum((2, 3)) / jnp.maximum(self.total[..., 0, 0], 1)
        contrasts = self.inner.evaluate(forms[:, :-1] - last)
        return jnp.pad(contrasts, ((0, 0), (0, 1), (0, 0))) + average[..., None]

    def moments(self, weights: ByRow) -> Forms:
        others = self.inner.moments(weights[:, :-1])
        return jnp.concatenate([others, self.total - others.sum(1, keepdims=True)], axis=1)


class Products(eqx.Module):
    """From the distinct products yᵢyⱼ, formed once. All components then share one matrix product,
    which for dozens of them is four times faster than `Direct`."""

    products: Float[Array, "block product row"]
    products_by_row: Float[Array, "block row product"]

    def __init__(self, values: Values) -> None:
        y = _with_ones(values)
        i, j = np.triu_indices(y.shape[1])
        self.products = y[:, i] * y[:, j]
        self.products_by_row = self.products.mT

    def evaluate(self, forms: Forms) -> ByRow:
        i, j = np.triu_indices(forms.shape[-1])
        coefficients = forms[..., i, j] * np.where(i == j, 1, 2).astype(forms.dtype)
        return einsum("bcp,bpr->bcr", coefficients, self.products)

    def moments(self, weights: ByRow) -> Forms:
        return unvech(jnp.matmul(weights, self.products_by_row, precision="highest"))


def _with_ones(values: Values) -> Float[Array, "block y row"]:
    return jnp.concatenate([jnp.ones_like(values[:, :1]), values], axis=1)
