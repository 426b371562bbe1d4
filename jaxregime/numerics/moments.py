"""The first four moments of a random vector, and of a mixture."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxregime.numerics.linalg import correlation, diagonal, outer


class Moments(NamedTuple):
    mean: Float[Array, "*batch asset"]
    cov: Float[Array, "*batch asset asset"]
    skewness: Float[Array, "*batch asset"]
    excess_kurtosis: Float[Array, "*batch asset"]

    @property
    def std(self) -> Float[Array, "*batch asset"]:
        return jnp.sqrt(diagonal(self.cov))

    @property
    def correlation(self) -> Float[Array, "*batch asset asset"]:
        return correlation(self.cov)


def mix(probs: Float[Array, " part"], parts: Moments) -> Moments:
    """The moments of a mixture of the parts along the first axis."""

    def average(x: Array) -> Array:
        return (jnp.moveaxis(x, 0, -1) * probs).sum(-1)

    mean = average(parts.mean)
    shift, std = parts.mean - mean, parts.std
    cov = average(parts.cov + outer(shift))
    third = parts.skewness * std**3
    fourth = (parts.excess_kurtosis + 3) * std**4
    fourth = average(fourth + 4 * shift * third + 6 * (shift * std) ** 2 + shift**4)
    third = average(third + 3 * shift * std**2 + shift**3)
    return Moments(mean, cov, third / diagonal(cov) ** 1.5, fourth / diagonal(cov) ** 2 - 3)
