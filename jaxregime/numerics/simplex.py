"""A grid on the probability simplex, with linear interpolation."""

import dataclasses
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


@dataclasses.dataclass(frozen=True)
class SimplexGrid:
    """All probability vectors of a given length whose entries are multiples of 1 / divisions."""

    length: int
    divisions: int

    def __len__(self) -> int:
        return math.comb(self.divisions + self.length - 1, self.length - 1)

    def _partial_sums(self) -> Int[np.ndarray, "point length-1"]:
        sums = itertools.combinations_with_replacement(range(self.divisions + 1), self.length - 1)
        return np.array(list(sums), int)

    @property
    def points(self) -> Float[np.ndarray, "point length"]:
        return np.diff(self._partial_sums(), prepend=0, append=self.divisions) / self.divisions

    def locate(
        self, probs: Float[Array, "length query"]
    ) -> tuple[Int[Array, "length query"], Float[Array, "length query"]]:
        """The corners of each query's cell in Freudenthal's triangulation, and their weights."""
        if self.length == 1:
            return jnp.zeros(probs.shape, jnp.int32), jnp.ones_like(probs)
        sums = self.divisions * jnp.stack(list(itertools.accumulate(probs[:-1])))
        floor = jnp.clip(jnp.floor(sums), 0, self.divisions - 1)
        fraction = sums - floor

        # The cell's corners raise the sums by one each, in order of falling fraction.
        axis = np.arange(self.length - 1)
        later = (axis[:, None] > axis)[..., None]
        ahead = jnp.where(later, fraction[:, None] >= fraction, fraction[:, None] > fraction)
        rank = ahead.sum(0)
        falling = jnp.where(rank == axis[:, None, None], fraction, 0).sum(1)
        weights = -jnp.diff(falling, axis=0, prepend=1, append=0)

        corners = floor.astype(jnp.int32) + (rank < np.arange(self.length)[:, None, None])
        index = np.zeros((self.divisions + 1,) * len(axis), np.int32)
        index[tuple(self._partial_sums().T)] = np.arange(len(self))
        return jnp.asarray(index)[tuple(corners.swapaxes(0, 1))], weights
