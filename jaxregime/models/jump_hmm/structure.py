"""Which parameters a jump HMM has, and the view of it that estimation takes."""

import dataclasses
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxregime.models.jump_hmm.local_jumps import Groups, LocalJumps, membership
from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.numerics.markov import Initial, Transition

EqualMeans = Literal["assets", "regimes"] | None


class Terms(NamedTuple):
    """The Gaussian terms of a return: the diffusion, the systemic jump, then each group's jump."""

    rate: Float[Array, "regime term"]
    """How often the term occurs in a period, on average. The diffusion's is 1."""
    mean: Float[Array, "regime term asset"]
    cov: Float[Array, "regime term asset asset"]

    @property
    def total_mean(self) -> Float[Array, "regime asset"]:
        return (self.rate[..., None] * self.mean).sum(1)


@dataclasses.dataclass(frozen=True)
class Structure:
    assets: int
    jumps: bool = True
    groups: Groups = ()
    equal_means: EqualMeans = None
    student: bool = False

    @property
    def members(self) -> Bool[np.ndarray, "term asset"]:
        """The assets that each term moves."""
        everywhere = np.ones((1 + self.jumps, self.assets), bool)
        return np.concatenate([everywhere, membership(self.groups, self.assets)])

    def n_params(self, regimes: int) -> int:
        sizes = self.members.sum(1)
        means = len(sizes) if self.equal_means == "assets" else sizes.sum()
        each = means + (sizes * (sizes + 1) // 2).sum() + len(sizes) - 1
        shared = (regimes - 1) * self.assets if self.equal_means == "regimes" else 0
        return int(regimes**2 - 1 + regimes * each - shared + self.student)

    def counts(self, max_jumps: int) -> Float[np.ndarray, "component term"]:
        """How many times each term occurs, in each Gaussian component of a regime."""
        local = np.eye(len(self.groups) + 1)[:, 1:]
        rows = [[1, count, *branch] for count in range(max_jumps + 1) for branch in local]
        return np.array(rows)[:, : len(self.members)]

    def split(self, model: JumpHMM) -> Terms:
        terms = [(jnp.ones_like(model.jump_rate), model.mean, model.cov)]
        terms += [(model.jump_rate, model.jump_mean, model.jump_cov)] * self.jumps
        blocks = [[field[:, None] for field in term] for term in terms]
        blocks += [list(model._local_terms())] * bool(self.groups)
        return Terms(*(jnp.concatenate(fields, axis=1) for fields in zip(*blocks, strict=True)))

    def join(
        self, initial: Initial, transition: Transition, terms: Terms, dof: Array | None
    ) -> JumpHMM:
        jumps = [field[:, 1] for field in terms] if self.jumps else []
        local = LocalJumps(self.groups, *(field[:, 2:] for field in terms)) if self.groups else None
        diffusion = terms.mean[:, 0], terms.cov[:, 0]
        return JumpHMM(
            initial,
            transition,
            *diffusion,
            *jumps,
            local_jumps=local,
            dof=dof if self.student else None,
        )
