"""A sparse quadratic program that is built from whole arrays, and solved by PIQP."""

from typing import NamedTuple, TypeAlias

import numpy as np
import piqp
from numpy.typing import ArrayLike
from scipy import sparse

from gridmodel.arrays import Floats, Integers

# Variables with their factors. Both are broadcast against the rows that they enter.
Term: TypeAlias = tuple[Integers, ArrayLike]


class Optimum(NamedTuple):
    """The value of each variable, the dual of each equality, and the objective."""

    values: Floats
    duals: Floats
    objective: float


class _Matrix:
    """Collects the entries of a sparse matrix, a block at a time."""

    def __init__(self) -> None:
        self._blocks = [np.zeros((3, 0))]

    def add(self, rows: Integers, columns: Integers, values: ArrayLike) -> None:
        block = np.array(np.broadcast_arrays(rows, columns, values), dtype=float)
        self._blocks.append(block.reshape(3, -1))

    def built(self, height: int, width: int) -> "sparse.csc_matrix[np.float64]":
        rows, columns, values = np.hstack(self._blocks)
        return sparse.csc_matrix((values, (rows.astype(int), columns.astype(int))), (height, width))


class _Constraints(_Matrix):
    """Rows of one kind, with their right-hand sides."""

    def __init__(self) -> None:
        super().__init__()
        self.right: Floats = np.zeros(0)

    def new_rows(self, right: Floats, terms: tuple[Term, ...]) -> Integers:
        rows = len(self.right) + np.arange(right.size).reshape(right.shape)
        self.right = np.append(self.right, right)
        for columns, factors in terms:
            self.add(rows, columns, factors)
        return rows


class Program:
    """Minimises Σ (cost · x + curvature · x² / 2), and any couplings, within bounds and rows.

    Variables and rows are known by their indices, which come as arrays of the shape asked for.
    """

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._count = 0
        self._equal = _Constraints()
        self._at_most = _Constraints()
        self._hessian = _Matrix()

    def variables(
        self, low: ArrayLike, high: ArrayLike, cost: ArrayLike = 0.0, curvature: ArrayLike = 0.0
    ) -> Integers:
        block = np.array(np.broadcast_arrays(low, high, cost, curvature), dtype=float)
        self._columns.append(block.reshape(4, -1))
        indices: Integers = self._count + np.arange(block[0].size).reshape(block[0].shape)
        self._count += indices.size
        return indices

    def equal(self, right: Floats, *terms: Term) -> Integers:
        """Adds rows in which the sum of the terms equals `right`."""
        return self._equal.new_rows(right, terms)

    def at_most(self, right: Floats, *terms: Term) -> Integers:
        """Adds rows in which the sum of the terms is at most `right`."""
        return self._at_most.new_rows(right, terms)

    def extend_equal(self, rows: Integers, columns: Integers, factors: ArrayLike) -> None:
        """Adds a term to rows that `equal` has returned."""
        self._equal.add(rows, columns, factors)

    def extend_at_most(self, rows: Integers, columns: Integers, factors: ArrayLike) -> None:
        """Adds a term to rows that `at_most` has returned."""
        self._at_most.add(rows, columns, factors)

    def couple(self, earlier: Integers, later: Integers, factors: ArrayLike) -> None:
        """Adds the products of two sets of variables, in the order of their making, to the cost."""
        self._hessian.add(earlier, later, factors)

    def solve(self) -> Optimum | None:
        """Solves the program, once. Returns None if the solver fails."""
        low, high, cost, curvature = np.hstack(self._columns)
        everything = np.arange(self._count)
        self._hessian.add(everything, everything, curvature)
        hessian = self._hessian.built(self._count, self._count)
        equal = self._equal.built(len(self._equal.right), self._count)
        ceilings = self._at_most.right
        at_most = self._at_most.built(len(ceilings), self._count)
        floors = np.full(len(ceilings), -np.inf)
        high = np.maximum(high, low + 1e-9)  # An interior-point method needs room between bounds.
        for is_careful in (False, True):  # Slower, but it gets on where the problem is degenerate.
            solver = piqp.SparseSolver()
            solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
            solver.settings.max_iter = 300 if is_careful else 80
            solver.settings.iterative_refinement_always_enabled = is_careful
            solver.setup(
                hessian, cost, equal, self._equal.right, at_most, floors, ceilings, low, high
            )
            solver.solve()
            info = solver.result.info
            is_near = max(info.primal_res, info.dual_res, info.duality_gap_rel * 1e-2) < 1e-5
            if info.status == piqp.PIQP_SOLVED or is_near:
                return Optimum(solver.result.x.copy(), solver.result.y.copy(), info.primal_obj)
        return None
