"""Jumps that strike one country or region."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxregime.errors import InputError
from jaxregime.numerics.arrays import Numbers, as_floats, check_shapes
from jaxregime.numerics.module import Saveable

Groups = tuple[tuple[int, ...], ...]


class LocalJumps(eqx.Module, Saveable):
    """Beside the systemic jumps, at most one group of assets has a jump of its own in a period.

    Group g jumps with `probability[k, g]` in regime k, by N(`mean[k, g]`, `cov[k, g]`). Entries for
    assets outside the group are ignored. Independent Poisson arrivals would make the likelihood
    exponential in the number of groups; this keeps it exact and linear.
    """

    groups: Groups = eqx.field(static=True)
    """The positions of each group's assets."""
    probability: Float[Array, "regime group"]
    """The probability per period that each group jumps, in each regime."""
    mean: Float[Array, "regime group asset"]
    """The mean of each group's jump, in each regime."""
    cov: Float[Array, "regime group asset asset"]
    """The covariance of each group's jump, in each regime."""

    def __init__(
        self, groups: Sequence[Sequence[int]], probability: Numbers, mean: Numbers, cov: Numbers
    ) -> None:
        self.groups = tuple(tuple(map(int, group)) for group in groups)
        self.probability, self.mean, self.cov = as_floats(probability, mean, cov)

    def _check(self, regimes: int, assets: int) -> None:
        shape = (regimes, len(self.groups))
        check_shapes(self, probability=shape, mean=(*shape, assets), cov=(*shape, assets, assets))
        if not all(group and set(group) <= set(range(assets)) for group in self.groups):
            raise InputError(f"Each of `groups` must list positions from 0 to {assets - 1}.")


def membership(groups: Groups, assets: int) -> Bool[np.ndarray, "group asset"]:
    return np.array([np.isin(range(assets), group) for group in groups], bool).reshape(-1, assets)
