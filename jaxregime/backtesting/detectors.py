"""The estimators that date one asset's jumps."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PyTree

from jaxregime.errors import DataWarning
from jaxregime.estimators import garch
from jaxregime.estimators.base import PointEstimator
from jaxregime.estimators.garji import GARJI
from jaxregime.estimators.jump_hmm import JumpHMM
from jaxregime.estimators.svcj import SVCJ
from jaxregime.models.garji.likelihood import GARJILikelihood, Vector
from jaxregime.numerics.padding import Mask, masked, masked_mean
from jaxregime.numerics.status import Status
from jaxregime.results.estimate import Estimate

# On a few hundred periods, the likelihood alone often prefers several small jumps in each.
_PRIOR_MEAN_RATE = 0.05
_SVCJ_PARAMETERS = 10


class _RareJumps(GARJILikelihood):
    """With an exponential prior on the sample's average jump rate."""

    def objective(self, coordinates: Vector) -> Float[Array, ""]:
        filtered = self.model(coordinates).filter(self.returns)
        rate = masked_mean(filtered.jump_rates[:, None], self.mask)[0]
        return masked(filtered.log_likelihoods, self.mask).sum() - rate / _PRIOR_MEAN_RATE


@dataclasses.dataclass(frozen=True)
class RareJumps(GARJI):
    """GARJI with jumps that are rare enough to deserve the name."""

    def _problem(self, x: PyTree, mask: Mask = None) -> GARJILikelihood:
        return _RareJumps(x, mask=mask)


@dataclasses.dataclass(frozen=True)
class SVCJMode(PointEstimator):
    """SVCJ at the mode of its default posterior."""

    @property
    def name(self) -> str:
        return "SVCJ"

    def search(self, returns: pd.DataFrame, start: PyTree, pad_to: int | None) -> Estimate:
        rows = returns.reset_index(drop=True).reindex(np.arange(pad_to or len(returns)))
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            model, converged = SVCJ(percent=False)._mode(rows, start)
        status = Status.CONVERGED if converged else Status.STALLED
        return Estimate.of(model, returns, _SVCJ_PARAMETERS, status)

    def _check_size(self, returns: pd.DataFrame) -> None:
        garch.check_size(self.name, returns, _SVCJ_PARAMETERS)


DETECTORS: dict[str, PointEstimator] = {
    "garji": RareJumps(),
    "jump-hmm": JumpHMM(),
    "svcj": SVCJMode(),
}
