"""The runs whose checkpoints are in `format1`. Each was stopped after its second refit."""

import numpy as np

from jaxregime import rules, strategies

START, REFIT = 226, 6
STOP = START + REFIT + 2
FREE = rules.MeanVariance(20, short_sales=True, max_leverage=None)


class Averaging:
    def fit(self, past, previous):
        return {"fits": 1 + (previous["fits"] if previous else 0), "mean": past.returns.mean()}

    def weights(self, past, state):
        return np.tanh(100 * state["mean"]) / state["fits"]


STRATEGIES = {
    "own": Averaging(),
    "static": strategies.StaticMeanVariance(FREE),
    "regimes": strategies.RegimeBellman(20, 4, None, means="shrunk", short_sales=True, starts=2),
    "mmsg": strategies.RegimeGARCH(rules.CARA(20, short_sales=True), starts=2),
    "volatility": strategies.VolatilityTiming(FREE),
    "jumps": strategies.JumpTiming(FREE),
}
