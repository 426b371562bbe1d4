"""A sample, with what every EM step needs of it computed once."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics.backend import quick_jit
from jaxregime.numerics.gaussian import Gaussians, update_gaussian
from jaxregime.numerics.linalg import diagonal, einsum, invert, outer
from jaxregime.numerics.panel import Panel
from jaxregime.numerics.quadratics import Contrasts, Products


class Sample(eqx.Module):
    panel: Panel
    quadratics: Contrasts | Products
    mean: Float[Array, " column"]
    cov: Float[Array, "column column"]
    """With divisor T. With gaps, this and `mean` are a Gaussian's estimates by EM."""
    precision: Float[Array, "column column"]
    log_det: Float[Array, ""]

    @property
    def std(self) -> Float[Array, " column"]:
        return jnp.sqrt(diagonal(self.cov))


@functools.partial(quick_jit, static_argnums=1)
def describe(panel: Panel, many_components: bool) -> Sample:
    ones = jnp.ones((1, panel.periods), panel.values.dtype)
    rows = panel.without_empty_rows(panel.to_blocks(ones))
    present = rows if panel.observed is None else rows * panel.observed[:, :, None]
    count = present.sum((0, 2))
    mean = panel.values.sum((0, 2)) / count
    centred = (panel.values - mean[:, None]) * present
    cov = einsum("bir,bjr->ij", centred, centred) / outer(jnp.sqrt(count))
    contrasts = Contrasts(panel.values, rows)

    def step(_: int, law: tuple[Array, Array]) -> tuple[Array, Array]:
        return update_gaussian(*law, Gaussians(*law, panel.observed).scores(contrasts.total))

    if panel.observed is not None:
        (mean,), (cov,) = jax.lax.fori_loop(0, 100, step, (mean[None], cov[None]))
    quadratics = Products(panel.values) if many_components else contrasts
    return Sample(panel, quadratics, mean, cov, *invert(cov))
