"""Shares of a whole, as angles free of constraints.

Unlike logits, angles reach a share of 0 or 1 at a finite point, where the slope is zero. An
optimum on the boundary is then an ordinary one, and a quasi-Newton method converges to it fast.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float


def to_shares(angles: Float[Array, "*batch k"]) -> Float[Array, "*batch k+1"]:
    """Each share takes sin² of what those before it left. The last takes the rest."""
    rest, shares = jnp.ones(angles.shape[:-1], angles.dtype), []
    for angle in jnp.moveaxis(angles, -1, 0):
        shares.append(rest * jnp.sin(angle) ** 2)
        rest *= jnp.cos(angle) ** 2
    return jnp.stack([*shares, rest], axis=-1)


def to_angles(shares: Float[Array, "*batch k+1"]) -> Float[Array, "*batch k"]:
    shares = jnp.maximum(shares, 0)
    later = jnp.cumsum(shares[..., :0:-1], axis=-1)[..., ::-1]
    return jnp.arctan2(jnp.sqrt(shares[..., :-1]), jnp.sqrt(later))


def nearest_edge(angles: Float[Array, "..."]) -> Float[Array, "..."]:
    """The nearest angle at which a share is zero."""
    return jnp.round(angles / (jnp.pi / 2)) * (jnp.pi / 2)
