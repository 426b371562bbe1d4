"""Refitting SVCJ at its posterior mode."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxregime.backtesting.past import Past
from jaxregime.backtesting.refits.search import Peak
from jaxregime.errors import ConvergenceWarning
from jaxregime.fitting import garch
from jaxregime.numerics.status import Status

_PARAMETERS = 10


@dataclasses.dataclass(frozen=True)
class SVCJClimber:
    name = "SVCJ"
    has_rivals = False

    def check_size(self, returns: pd.DataFrame) -> None:
        garch.check_size(self.name, returns, _PARAMETERS)

    def search(self, past: Past) -> list[Peak]:
        return [self._mode(past, None)]

    def climb(self, past: Past, previous: Peak) -> Peak:
        return self._mode(past, previous["model"])

    def _mode(self, past: Past, start: Any) -> Peak:
        from jaxregime.fitting.svcj import svcj_mode

        rows, mask = past._padded()
        padded = pd.DataFrame(np.where(mask[:, None], rows, np.nan), columns=past.returns.columns)
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = svcj_mode(padded, start)
        stalled = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
        status = Status.STALLED if stalled else Status.CONVERGED
        # A search runs only if the climb has failed, so no two modes are ever compared.
        return Peak(model=model, restart=None, objective=0.0, status=status)
