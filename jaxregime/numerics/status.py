"""How an iterative solver ended."""

import enum

import numpy as np


class Status(enum.IntEnum):
    """How an iterative solver ended. Solvers return it as an integer array, so each lane of a
    `vmap` has its own."""

    CONVERGED = 0
    """The solver reached an optimum."""
    ITERATION_LIMIT = 1
    """The solver was still improving at its last iteration."""
    EMPTY_REGIME = 2
    """A regime was left with too few periods to estimate its covariance."""
    COLLAPSED_REGIME = 3
    """A covariance shrank to nothing, where the likelihood has no maximum."""
    JUMP_LIMIT = 4
    """Some period may hold more jumps than were summed."""
    NOT_FINITE = 5
    """The objective was not a finite number."""
    STALLED = 6
    """No step improved the objective, though the point is not an optimum."""

    @classmethod
    def _missing_(cls, value: object) -> "Status | None":
        """Lets `Status(solution.status)` take a scalar array, which has no hash."""
        return cls(np.asarray(value).item()) if getattr(value, "shape", None) == () else None

    @property
    def advice(self) -> str:
        """What happened, and what to try next."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "The solver converged.",
    Status.ITERATION_LIMIT: "The solver was still improving at its last iteration. "
    "Raise `max_iterations`.",
    Status.EMPTY_REGIME: "A regime was left with too few periods to estimate its covariance. "
    "Use fewer regimes or more data, and look for a wrong number among the largest returns.",
    Status.COLLAPSED_REGIME: "A covariance shrank to nothing, where the likelihood has "
    "no maximum. Look for rows of zeros or stale prices, or try a smaller model.",
    Status.JUMP_LIMIT: "Some period may hold more jumps than were summed. Raise `max_jumps`.",
    Status.NOT_FINITE: "The objective was not a finite number. Check that the data is finite "
    "and that every covariance is positive definite.",
    Status.STALLED: "No step improved the objective, though the point is not an optimum. "
    "Look for assets that are nearly copies of each other.",
}
