"""Gauss-Legendre rules, for integrands with several peaks and slowly falling tails."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Nodes = Float[Array, " node"]


def unit_rule(order: int, dtype: jnp.dtype) -> tuple[Nodes, Nodes]:
    """The nodes and the logs of the weights, on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return jnp.asarray((nodes + 1) / 2, dtype), jnp.asarray(np.log(weights / 2), dtype)


def around_peaks(
    peaks: Float[Array, " peak"], width: Float[Array, ""], order: int
) -> tuple[Nodes, Nodes]:
    """The nodes and log weights of a rule on the line, with `order` nodes each side of each peak.

    They are evenly spread within `width` of a peak, and geometrically further off. The integrand
    may have a kink at a peak, and must fall at least as fast as x⁻⁶ beyond them all.
    """
    peaks, width = jax.lax.stop_gradient((jnp.sort(peaks), width))
    outer = (30 * width + 3 * (peaks[-1] - peaks[0]))[None]
    reach = jnp.concatenate([outer, jnp.diff(peaks) / 2, outer])
    spans = jnp.arcsinh(jnp.stack([reach[:-1], reach[1:]]) / width)[..., None]
    unit, log_weights = unit_rule(order, peaks.dtype)
    offsets = width * jnp.sinh(spans * unit)
    nodes = peaks[:, None] + jnp.stack([-offsets[0], offsets[1]])
    return nodes.ravel(), (log_weights + jnp.log(spans * jnp.hypot(width, offsets))).ravel()
