"""GARJI as a detector of jumps, which must be rare to deserve the name."""

from typing import Any

from jaxtyping import Array, Float

from jaxregime.inference.mle import MAX_ITERATIONS
from jaxregime.models.garji.likelihood import GARJILikelihood, Vector
from jaxregime.numerics.padding import masked, masked_mean

# On a few hundred periods, the likelihood alone often prefers several small jumps in each.
_PRIOR_MEAN_RATE = 0.05


class _RareJumps(GARJILikelihood):
    """With an exponential prior on the sample's average jump rate."""

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        filtered = self.model(coordinates).filter(self.returns)
        rate = masked_mean(filtered.jump_rates[:, None], self.mask)[0]
        return masked(filtered.log_likelihoods, self.mask).sum() - rate / _PRIOR_MEAN_RATE


class RareJumpsSpecification:
    name = "GARJI"
    starts = 4
    max_iterations = MAX_ITERATIONS

    def problem(self, x: Any) -> GARJILikelihood:
        return _RareJumps(x)
