"""Portfolios of least expected shortfall, and of equal contributions to risk.

Over equally likely scenarios, the shortfall is the least over v of v + mean(max(loss − v, 0)) /
level (Rockafellar and Uryasev, 2000), which makes it part of a linear program.
"""

import math

import numpy as np

from jaxregime.errors import InputError
from jaxregime.portfolio import trades
from jaxregime.portfolio.conic import Outcome, Program
from jaxregime.portfolio.mandate import Choice, Mandate

_NO_PARITY = (
    "No weights give each asset the same share of risk, since some long portfolio has none. Leave "
    "out cash and assets that hedge others exactly."
)


def least_shortfall(mandate: Mandate, scenarios: np.ndarray, level: float) -> Choice:
    """The least of expected shortfall + 2 costs."""
    cov = np.atleast_2d(np.cov(scenarios, rowvar=False))
    guess = trades.least_volatility(mandate, cov).weights
    unit = float(np.median(np.diag(cov))) ** 0.5 or 1.0
    program, weights = mandate.pose(unit / trades.ROUND_TRIP)
    return mandate.accept(
        program, *_with_shortfall(program, weights, scenarios / unit, level, guess)
    )


def variance_parity(cov: np.ndarray) -> Choice:
    """Long weights that sum to 1, and each add the same to the variance."""
    std = np.sqrt(np.diag(cov))
    program, sizes = _parity(std)
    program.quadratic = sizes, cov / np.outer(std, std) / len(cov) ** 2
    return _scaled(*program.solve(), std)


def shortfall_parity(scenarios: np.ndarray, level: float) -> Choice:
    """Long weights that sum to 1, and each add the same to the expected shortfall."""
    std = scenarios.std(0)
    program, sizes = _parity(std)
    standard = scenarios / std / len(std)
    return _scaled(*_with_shortfall(program, sizes, standard, level, np.ones(len(std))), std)


def _parity(std: np.ndarray) -> tuple[Program, np.ndarray]:
    """At the least of risk − mean(log sizes), each size times its marginal risk is the same."""
    if not std.min() > 1e-9 * std.max():
        raise InputError(_NO_PARITY)
    program, assets = Program(), len(std)
    sizes, logs, each = program.variables(assets), program.variables(assets), np.eye(assets)
    first, _, third = (np.kron(each, place[:, None]) for place in np.eye(3))
    program.require("exponential", np.tile([0, 1, 0], assets), (logs, first), (sizes, third))
    program.charge(logs, -1 / assets)
    return program, sizes


def _scaled(solution: np.ndarray, status: Outcome, std: np.ndarray) -> Choice:
    sizes = solution[: len(std)]
    if status not in ("optimal", "inaccurate") or not (0 < sizes.min() <= sizes.max() < 1e6):
        raise InputError(_NO_PARITY)
    return Choice(sizes / std / (sizes / std).sum(), status)


def _with_shortfall(
    base: Program, weights: np.ndarray, scenarios: np.ndarray, level: float, guess: np.ndarray
) -> tuple[np.ndarray, Outcome]:
    """Solve `base` with the shortfall added to its objective.

    Only the scenarios in the tail matter. So it starts with those that are worst for `guess`, and
    adds others until none that is left out would be in the tail. The answer is then exact.
    """
    tail, used = level * len(scenarios), np.zeros(len(scenarios), bool)
    losses, count = -scenarios @ guess, 2 * math.ceil(tail) + 2 * len(weights)
    while True:
        used[np.argsort(-losses)[:count]] = True
        program, rows = base.copy(), scenarios[used]
        cut, beyond = program.variables(1), program.variables(len(rows))
        none, ones = np.zeros(len(rows)), np.ones((len(rows), 1))
        program.require("nonnegative", none, (beyond, 1))
        program.require("nonnegative", none, (beyond, 1), (cut, ones), (weights, rows))
        program.charge(cut, 1)
        program.charge(beyond, 1 / tail)
        solution, status = program.solve()
        if used.all() or status == "infeasible":
            return solution, status
        if status not in ("optimal", "inaccurate"):  # Too few scenarios may hide a risk.
            count = 2 * int(used.sum())
            continue
        losses = -scenarios @ solution[weights]
        if not (missed := ~used & (losses > solution[cut] + 1e-9)).any():
            return solution, status
        used |= missed
        count = math.ceil(1.5 * tail) + len(weights)
