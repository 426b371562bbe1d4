"""Convex programs over cones, which Clarabel solves."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

Cone = Literal["zero", "nonnegative", "second-order", "exponential"]
Outcome = Literal["optimal", "inaccurate", "infeasible", "unbounded", "failed"]
Term = tuple[np.ndarray, ArrayLike]
"""Variables, and the matrix that multiplies them. A vector or a number is a diagonal one."""

_OUTCOMES: dict[str, Outcome] = {
    "Solved": "optimal",
    "AlmostSolved": "inaccurate",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}
# The first tells a small trade from none. The second is the solver's own.
_TOLERANCES = 1e-11, 1e-8
# With fewer entries than this, the simpler factorisation is the faster.
_SMALL = 200_000


class _Block(NamedTuple):
    name: str
    cone: Cone
    constant: np.ndarray
    entries: tuple[np.ndarray, ...]
    """Rows, columns and values."""


@dataclasses.dataclass
class Program:
    """Minimise ½ x′Px + q′x, with affine functions of x held in cones."""

    size: int = 0
    blocks: tuple[_Block, ...] = ()
    linear: tuple[Term, ...] = ()
    quadratic: Term | None = None

    def copy(self) -> Self:
        return dataclasses.replace(self)

    def variables(self, count: int) -> np.ndarray:
        self.size += count
        return np.arange(self.size - count, self.size)

    def require(self, cone: Cone, constant: ArrayLike, *terms: Term, name: str = "") -> None:
        """`constant` plus the terms lies in the cone. Only a requirement with a `name` can be part
        of a conflict."""
        if len(constant := np.atleast_1d(np.asarray(constant, float))):
            entries = tuple(map(np.concatenate, zip(*map(_entries, terms), strict=True)))
            self.blocks += (_Block(name, cone, constant, entries),)

    def charge(self, variables: np.ndarray, prices: ArrayLike) -> None:
        """Add to the objective."""
        self.linear += ((variables, prices),)

    def distance(self, variables: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """New variables, each at least as large as the distance of one of these from `centre`."""
        sizes = self.variables(len(variables))
        for sign in (1, -1):
            self.require("nonnegative", sign * centre, (sizes, 1), (variables, -sign))
        return sizes

    def solve(self) -> tuple[np.ndarray, Outcome]:
        import clarabel

        solver: PyTree = clarabel  # It has no types.
        problem = self._assembled(solver)
        found: tuple[np.ndarray, Outcome] = np.zeros(0), "failed"
        for tolerance in _TOLERANCES:
            settings = solver.DefaultSettings()
            settings.verbose, settings.max_threads = False, 1
            settings.direct_solve_method = "qdldl" if problem[2].nnz < _SMALL else "auto"
            settings.tol_gap_abs = settings.tol_gap_rel = tolerance
            settings.tol_feas = max(tolerance, 1e-9)
            solution = solver.DefaultSolver(*problem, settings).solve()
            found = np.array(solution.x), _OUTCOMES.get(str(solution.status), "failed")
            if found[1] not in ("inaccurate", "failed"):
                break
        return found

    def conflict(self) -> list[str]:
        """Named requirements that cannot all hold, though any fewer of them can. Empty if there
        is no conflict."""

        def clash(names: Sequence[str]) -> bool:
            kept = tuple(block for block in self.blocks if block.name in ("", *names))
            return Program(self.size, kept).solve()[1] == "infeasible"

        names = list(dict.fromkeys(block.name for block in self.blocks if block.name))
        if not clash(names):
            return []
        for name in names[::-1]:
            if clash(others := [other for other in names if other != name]):
                names = others
        return names

    def _assembled(self, solver: PyTree) -> tuple:
        from scipy.sparse import csc_matrix

        starts = np.cumsum([0, *(len(block.constant) for block in self.blocks)])
        rows, columns, values, cones = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)], []
        for start, block in zip(starts, self.blocks, strict=False):
            rows.append(start + block.entries[0])
            columns.append(block.entries[1])
            values.append(-block.entries[2])
            cones += _cones(solver, block.cone, len(block.constant))
        rows, columns, values = map(np.concatenate, (rows, columns, values))
        matrix = csc_matrix((values, (rows, columns)), (starts[-1], self.size))

        prices, curvature = np.zeros(self.size), csc_matrix((self.size, self.size))
        for variables, each in self.linear:
            prices[variables] += np.asarray(each)
        if self.quadratic is not None:
            variables, hessian = self.quadratic
            rows, columns, values = _entries((variables, np.triu(hessian)))
            curvature = csc_matrix((values, (variables[rows], columns)), curvature.shape)
        constants = np.concatenate([np.zeros(0), *(block.constant for block in self.blocks)])
        return curvature, prices, matrix, constants, cones


def _entries(term: Term) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    variables, matrix = term[0], np.asarray(term[1], float)
    if matrix.ndim < 2:
        return np.arange(len(variables)), variables, np.broadcast_to(matrix, variables.shape)
    rows, columns = np.nonzero(matrix)
    return rows, variables[columns], matrix[rows, columns]


def _cones(solver: PyTree, cone: Cone, size: int) -> list:
    if cone == "exponential":
        return [solver.ExponentialConeT() for _ in range(size // 3)]
    kinds = {
        "zero": solver.ZeroConeT,
        "nonnegative": solver.NonnegativeConeT,
        "second-order": solver.SecondOrderConeT,
    }
    return [kinds[cone](size)]
