"""Every model that has a name. It names their classes, and imports none until asked."""

import importlib
from collections.abc import Mapping
from typing import NamedTuple


class Entry(NamedTuple):
    estimator: str
    """The name of its class in `jaxregime.estimators`."""
    description: str
    settings: Mapping[str, object] = {}
    bayesian: bool = False

    @property
    def kind(self) -> type:
        return getattr(importlib.import_module("jaxregime.estimators"), self.estimator)


CATALOG = {
    "regime-dcc": Entry("RegimeDCC", "Regimes and systemic jumps on a moving covariance"),
    "jump-hmm": Entry("JumpHMM", "Hidden regimes with systemic jumps"),
    "hmm": Entry("JumpHMM", "Hidden regimes with no jumps", {"jumps": False}),
    "jumps": Entry("JumpHMM", "Systemic jumps with no regimes", {"regimes": 1}),
    "mmsg": Entry("MMSG", "Multivariate Markov-switching GARCH"),
    "dcc": Entry("DCC", "GARCH with dynamic conditional correlation"),
    "adcc": Entry("DCC", "DCC that reacts more to joint falls", {"orders": (1, 1, 1)}),
    "ccc": Entry("DCC", "GARCH with constant correlation", {"orders": (0, 0, 0)}),
    "gjr": Entry("GJR", "Asymmetric GARCH for each asset alone"),
    "garji": Entry("GARJI", "GARCH with jumps that cluster, for one asset"),
    "factor-copula": Entry("FactorCopula", "GARCH joined by a skewed factor copula"),
    "factor-copula-equal": Entry(
        "FactorCopula", "The same with one loading", {"loadings": "equal"}
    ),
    "bayesian-jump-hmm": Entry("BayesianJumpHMM", "The jump HMM's posterior", bayesian=True),
    "svcj": Entry("SVCJ", "Stochastic volatility with jumps, for one asset", bayesian=True),
    "msvsij": Entry("MSVSIJ", "Stochastic volatility with systemic jumps", bayesian=True),
    "factor-sv": Entry("FactorSV", "Factor stochastic volatility", bayesian=True),
    "riskmetrics": Entry("RiskMetrics", "Normal returns with an exponentially averaged covariance"),
    "historical": Entry("Historical", "Historical simulation"),
    "filtered-historical": Entry(
        "Historical", "The same, rescaled to today's volatility", {"filtered": True}
    ),
}
RIVALS = ("jump-hmm", "ccc", "adcc", "factor-copula", "factor-sv")
"""The models that `race` takes by default."""
