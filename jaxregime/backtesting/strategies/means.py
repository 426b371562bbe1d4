"""Expected returns, which are the least certain input of any rule."""

import numpy as np

from jaxregime.backtesting.past import Past
from jaxregime.data.arguments import Weights
from jaxregime.data.overrides import check_choice
from jaxregime.decisions.rates import Scale
from jaxregime.decisions.rules import check_rule


def shrink_to_grand_mean(mean: np.ndarray, cov: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """Means of `count` draws with covariance `cov`, moved towards their average over assets by the
    share with the least expected squared error (DeMiguel, Martin-Utrera and Nogales, 2013). Leading
    axes are a batch."""
    gaps = mean.mean(-1, keepdims=True) - mean
    noise = np.trace(cov, axis1=-2, axis2=-1)
    share = noise / np.maximum(noise + count * (gaps**2).sum(-1), np.finfo(float).tiny)
    return mean + share[..., None] * gaps


def expected_returns(means: str | Weights, past: Past) -> np.ndarray:
    """Expected simple returns per period: "sample", "shrunk", or one given number for each
    asset."""
    if not isinstance(means, str):
        Scale.of(past.returns).check_means("means", given := past._by_asset("means", means))
        return given
    simple = np.expm1(past._complete().returns.to_numpy())
    if means == "sample":
        return simple.mean(0)
    return shrink_to_grand_mean(simple.mean(0), np.diag(simple.var(0, ddof=1)), len(simple))


def check_rule_and_means(rule: object, means: str | Weights = "sample") -> None:
    check_rule(rule)
    if isinstance(means, str):
        check_choice("means", means, ("sample", "shrunk"))
