"""The best weights after costs and within limits, for objectives of a mean and a covariance.

A cost is a sure loss, so it comes off a mean one for one. Against risk it counts twice, since risk
reverts and the trade will be undone. Risk is then an expected shortfall, or a standard deviation at
the shortfall that it implies.
"""

from collections.abc import Callable

import numpy as np

from jaxregime.portfolio.conic import Program
from jaxregime.portfolio.mandate import Choice, Mandate

SHORTFALL_PER_STD = 2.3378
"""The expected shortfall of a normal law, at 2.5%."""
ROUND_TRIP = 2.0

Derivatives = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]

# Of portfolios with the same mean, this much of the variance picks the least risky.
_TIE_BREAK = 1e-5
_NEWTON_STEPS, _NEWTON_TOLERANCE = 60, 1e-6


def quadratic(mandate: Mandate, slope: np.ndarray, hessian: np.ndarray) -> Choice:
    """The least of slope · w + w′ hessian w / 2 + costs."""
    return mandate.choose(_quadratic(mandate, slope, hessian)[0])


def least_volatility(
    mandate: Mandate, cov: np.ndarray, excess: np.ndarray | None = None, goal: float = 0.0
) -> Choice:
    """The least of 2.34 standard deviations + 2 costs, with any `excess` · w at least `goal`."""
    unit = _usual_std(mandate, cov)
    program, weights = mandate.pose(SHORTFALL_PER_STD * unit / ROUND_TRIP)
    program.charge(std := program.variables(1), 1)
    root = _root(cov / unit**2)
    program.require("second-order", np.zeros(len(root)), (std, 1), (weights, root))
    if excess is not None and excess.any():
        size = np.abs(excess).max()
        earned = weights, excess[None] / size
        program.require("nonnegative", -goal / size, earned, name="the target return")
    return mandate.choose(program)


def most_return(
    mandate: Mandate, excess: np.ndarray, cov: np.ndarray, max_std: float | None = None
) -> Choice:
    """The highest mean, with no regard to costs."""
    program, weights = mandate.without_costs().pose(1.0)
    if excess.any():
        program.charge(weights, -excess / np.abs(excess).max())
        program.quadratic = weights, _TIE_BREAK * cov / (np.diag(cov).max() or 1.0)
    else:
        program.charge(program.distance(weights, np.zeros(len(weights))), 1)
    _cap_volatility(program, weights, cov, max_std)
    return mandate.choose(program)


def towards(mandate: Mandate, aim: Choice, cov: np.ndarray, max_std: float | None = None) -> Choice:
    """The least of 2.34 · (variance of w − aim) / s + 2 costs, where s is the standard deviation
    of the aim plus that of the holdings.

    If the aim has the least variance, that is nearly the objective of `least_volatility`.
    """
    if not mandate.cost.any() and mandate.allows(aim.weights, slack=1e-7):
        return aim
    stds = sum(max(w @ cov @ w, 0) ** 0.5 for w in (aim.weights, mandate.holdings))
    hessian = 2 * SHORTFALL_PER_STD / ROUND_TRIP / (stds or _usual_std(mandate, cov)) * cov
    program, weights = _quadratic(mandate, -hessian @ aim.weights, hessian)
    _cap_volatility(program, weights, cov, max_std)
    found = mandate.choose(program)
    return found if aim.status == "optimal" else found._replace(status=aim.status)


def smooth(mandate: Mandate, derivatives: Derivatives, start: np.ndarray) -> Choice:
    """The least of a convex loss + costs, by Newton's method with one quadratic program per
    step."""

    def step(weights: np.ndarray) -> Choice:
        _, gradient, hessian = derivatives(weights)
        return quadratic(mandate, gradient - hessian @ weights, hessian)

    def total(weights: np.ndarray) -> float:
        return derivatives(weights)[0] + float(mandate.cost @ np.abs(weights - mandate.holdings))

    weights = step(start).weights
    for _ in range(_NEWTON_STEPS):
        found = step(weights)
        move, now = found.weights - weights, total(weights)
        while np.abs(move).max() > _NEWTON_TOLERANCE and not total(weights + move) < now:
            move = move / 2
        if np.abs(move).max() <= _NEWTON_TOLERANCE:
            close = np.abs(found.weights - weights).max() < 100 * _NEWTON_TOLERANCE
            return found if close else Choice(weights, "inaccurate")
        weights = weights + move
    return Choice(weights, "inaccurate")


def _quadratic(
    mandate: Mandate, slope: np.ndarray, hessian: np.ndarray
) -> tuple[Program, np.ndarray]:
    unit = _usual_std(mandate, hessian) ** 2
    program, weights = mandate.pose(unit)
    program.charge(weights, slope / unit)
    program.quadratic = weights, hessian / unit
    return program, weights


def _cap_volatility(
    program: Program, weights: np.ndarray, cov: np.ndarray, most: float | None
) -> None:
    if most is not None:
        root = _root(cov / most**2)
        ceiling = np.eye(len(root))[0]
        program.require("second-order", ceiling, (weights, root), name="the target volatility")


def _root(cov: np.ndarray) -> np.ndarray:
    """A row of zeros, then R with R′R = `cov`, which may be singular."""
    try:
        root = np.linalg.cholesky(cov).T
    except np.linalg.LinAlgError:
        sizes, axes = np.linalg.eigh(cov)
        root = (axes * np.sqrt(np.maximum(sizes, 0))).T
    return np.vstack([np.zeros(len(cov)), root])


def _usual_std(mandate: Mandate, cov: np.ndarray) -> float:
    """Nearer the safest asset's than the typical one's, as a best portfolio's often is."""
    variances = np.diag(cov)[mandate.free if mandate.free.any() else slice(None)]
    return float(np.quantile(variances, 0.25, method="lower")) ** 0.5 or 1.0
