"""A jump HMM that stands in for a model whose covariance moves, so that it can have a policy."""

import numpy as np

from jaxregime.models.jump_hmm.model import JumpHMM
from jaxregime.results.fit import Fit

NOTE = (
    "The policy holds volatilities and correlations at today's values, and takes shocks to be "
    "normal. Only the regime moves. Allocate again after each update."
)


def frozen_regimes(fit: Fit) -> JumpHMM:
    """From a fit of the regime DCC. In each regime, a period with no jump keeps the mean and
    covariance of today's forecast, and a jump adds what it adds there."""
    forecast, rates, fields = fit.forecast(), np.asarray(fit.model.jump_rate), []
    for regime, rate in enumerate(rates):
        calm = forecast.given(regime, False)
        jumped = forecast.given(regime, True) if rate > 0 else calm
        sizes, axes = np.linalg.eigh(jumped.cov - calm.cov)
        added = (axes * np.maximum(sizes, 0)) @ axes.T
        fields.append((calm.mean, calm.cov, rate, jumped.mean - calm.mean, added))
    chain = forecast.regime_probabilities.to_numpy(), fit.model.transition
    return JumpHMM(*chain, *map(np.array, zip(*fields, strict=True)))
