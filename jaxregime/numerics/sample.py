"""A sample, with what every EM step needs of it computed once."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics.arrays import as_rows
from jaxregime.numerics.gaussian import Gaussians, Products, products, update_gaussian
from jaxregime.numerics.linalg import diagonal, einsum, invert, outer
from jaxregime.numerics.panel import Panel, as_panel


class Sample(eqx.Module):
    panel: Panel
    products: Products
    products_by_row: Float[Array, "block row product"]
    mean: Float[Array, " column"]
    cov: Float[Array, "column column"]
    """With divisor T. With gaps, this and `mean` are a Gaussian's estimates by EM."""
    precision: Float[Array, "column column"]
    log_det: Float[Array, ""]

    @staticmethod
    def of(x: Any) -> "Sample":
        return _describe(x if isinstance(x, Panel) else as_panel(as_rows(x)))

    @property
    def std(self) -> Float[Array, " column"]:
        return jnp.sqrt(diagonal(self.cov))


@jax.jit
def _describe(panel: Panel) -> Sample:
    row_products = products(panel.values)
    rows = panel.to_blocks(jnp.ones((1, panel.periods), row_products.dtype))
    present = rows if panel.observed is None else rows * panel.observed[:, :, None]
    count = present.sum((0, 2))
    mean = panel.values.sum((0, 2)) / count
    centred = (panel.values - mean[:, None]) * present
    cov = einsum("bir,bjr->ij", centred, centred) / outer(jnp.sqrt(count))

    def step(_: int, law: tuple[Array, Array]) -> tuple[Array, Array]:
        weights = panel.without_empty_rows(rows)
        return update_gaussian(
            *law, Gaussians(*law, panel.observed).scores(row_products.mT, weights)
        )

    if panel.observed is not None:
        (mean,), (cov,) = jax.lax.fori_loop(0, 100, step, (mean[None], cov[None]))
    return Sample(panel, row_products, row_products.mT, mean, cov, *invert(cov))
