"""A sparse quadratic program that is built from whole arrays, and solved by PIQP."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import piqp
from numpy.typing import ArrayLike
from scipy import sparse

from gridmodel.arrays import Floats, Integers

# Variables with their factors. Both are broadcast against the rows that they enter.
Term: TypeAlias = tuple[Integers, ArrayLike]
_Sparse: TypeAlias = "sparse.csc_matrix[np.float64]"

_EXACT_TOLERANCE = 1e-9
_QUICK_TOLERANCE = 1e-6
_LEAST_ROOM = 1e-9  # An interior-point method needs some between a variable's bounds.


class Optimum(NamedTuple):
    """The value of each variable, the dual of each equality, and the objective."""

    values: Floats
    duals: Floats
    objective: float


class Margin(NamedTuple):
    """A strip just within a limit, and what it costs to enter it."""

    width: Floats
    price: ArrayLike = 0.0
    curvature: ArrayLike = 0.0


class _Table:
    """Collects a few rows of numbers, a block of columns at a time.

    A home builds a program in every step, so nothing is copied until all blocks are known.
    """

    def __init__(self, height: int) -> None:
        self.width = 0
        self._height = height
        self._blocks: list[tuple[int, tuple[int, ...], tuple[ArrayLike, ...]]] = []

    def add(self, *parts: ArrayLike) -> tuple[int, ...]:
        """Adds a part to each row, and returns the shape to which they are broadcast."""
        block = np.broadcast(*parts)
        self._blocks.append((block.size, block.shape, parts))
        self.width += block.size
        return block.shape

    def filled(self) -> Floats:
        return self.joined([self])

    @staticmethod
    def joined(tables: "list[_Table]") -> Floats:
        """Returns the numbers of tables of one height, side by side."""
        numbers = np.empty((tables[0]._height, sum(table.width for table in tables)))
        rows = list(numbers)
        first = 0
        for table in tables:
            for size, shape, parts in table._blocks:
                span = slice(first, first + size)
                first += size
                for row, part in zip(rows, parts, strict=True):
                    if len(shape) > 1:
                        row[span].reshape(shape)[...] = part
                    else:
                        row[span] = part
        return numbers


class _Constraints:
    """Rows of one kind: their right-hand sides, and the row, column and factor of each entry."""

    def __init__(self) -> None:
        self.right = _Table(1)
        self.entries = _Table(3)

    def new_rows(self, right: Floats, terms: tuple[Term, ...]) -> Integers:
        first = self.right.width
        shape = self.right.add(right)
        rows = np.arange(first, self.right.width).reshape(shape)
        for columns, factors in terms:
            self.entries.add(rows, columns, factors)
        return rows


class Program:
    """Minimises Σ (cost · x + curvature · x² / 2), and any couplings, within bounds and rows.

    Variables and rows are known by their indices, which come as arrays of the shape asked for.
    A program that `is_quick` is solved to six digits. One that has the same entries as the program
    `before` takes over its matrices and its solver, and changes only their numbers.
    """

    def __init__(self, is_quick: bool = False, before: "Program | None" = None) -> None:
        self._is_quick = is_quick
        self._columns = _Table(4)
        self._equal = _Constraints()
        self._at_most = _Constraints()
        self._couplings = _Table(3)
        self._weight = 1.0
        self._cost: Floats | None = None
        self._pattern: _Pattern | None = before._pattern if before else None
        self._solver: Any = before._solver if before else None

    def variables(
        self, low: ArrayLike, high: ArrayLike, cost: ArrayLike = 0.0, curvature: ArrayLike = 0.0
    ) -> Integers:
        first = self._columns.width
        if self._weight != 1:
            cost, curvature = np.multiply(cost, self._weight), np.multiply(curvature, self._weight)
        shape = self._columns.add(low, high, cost, curvature)
        return np.arange(first, self._columns.width).reshape(shape)

    def equal(self, right: Floats, *terms: Term) -> Integers:
        """Adds rows in which the sum of the terms equals `right`."""
        return self._equal.new_rows(right, terms)

    def at_most(self, right: Floats, *terms: Term) -> Integers:
        """Adds rows in which the sum of the terms is at most `right`."""
        return self._at_most.new_rows(right, terms)

    def at_most_softly(
        self, right: Floats, price: ArrayLike, *terms: Term, margin: Margin | None = None
    ) -> Integers:
        """Adds rows like `at_most`, which may be passed at a price. Every limit is stated so."""
        beyond = self.variables(np.zeros(right.shape), np.inf, price)
        if margin is None:
            return self.at_most(right, *terms, (beyond, -1.0))
        near = self.variables(0.0, margin.width, margin.price, margin.curvature)
        return self.at_most(right - margin.width, *terms, (beyond, -1.0), (near, -1.0))

    @contextmanager
    def weighted(self, weight: float) -> Iterator[None]:
        """Multiplies all costs that are added within the block."""
        self._weight = weight
        yield
        self._weight = 1.0

    def extend_equal(self, rows: Integers, columns: Integers, factors: ArrayLike) -> None:
        """Adds a term to rows that `equal` has returned."""
        self._equal.entries.add(rows, columns, factors)

    def extend_at_most(self, rows: Integers, columns: Integers, factors: ArrayLike) -> None:
        """Adds a term to rows that `at_most` has returned."""
        self._at_most.entries.add(rows, columns, factors)

    def couple(self, earlier: Integers, later: Integers, factors: ArrayLike) -> None:
        """Adds the products of two sets of variables, in the order of their making, to the cost.

        A variable with itself counts half, as its curvature does.
        """
        self._couplings.add(earlier, later, np.multiply(factors, self._weight))

    def solve(self, *added_costs: Term) -> Optimum | None:
        """Returns the optimum, or None if the solver fails.

        The program is complete once it has been solved. It can then be solved again, more quickly,
        with other `added_costs`.
        """
        is_first = self._cost is None
        cost = (self._assemble() if self._cost is None else self._cost).copy()
        for columns, amounts in added_costs:
            cost[columns] += np.asarray(amounts)
        cost *= self._is_used
        if self._solver is None:
            self._solver = self._new_solver(cost, is_careful=False)
        elif is_first:
            self._solver.update(*self._numbers(cost))
        else:
            self._solver.update(c=cost)
        return self._optimum(self._solver) or self._optimum(self._new_solver(cost, is_careful=True))

    def _assemble(self) -> Floats:
        """Makes the matrices, and returns the costs.

        A variable that is fixed at 0 would stall a quick solve. So it keeps its column, but is set
        free and has no part in anything.
        """
        low, high, cost, curvature = self._columns.filled()
        self._is_used = is_used = ~((low >= 0) & (high <= _LEAST_ROOM) & self._is_quick)
        self._low = np.where(is_used, low, -np.inf)
        self._high = np.where(is_used, np.maximum(high, low + _LEAST_ROOM), np.inf)
        everything = np.arange(len(low))
        self._couplings.add(everything, everything, curvature)
        tables = [self._couplings, self._equal.entries, self._at_most.entries]
        entries = _Table.joined(tables)
        places = entries[:2].astype(int)
        factors = entries[2] * is_used[places[1]]
        factors[self._couplings.width - len(low) : self._couplings.width] += ~is_used
        heights = [len(low), self._equal.right.width, self._at_most.right.width]
        shape = heights, [table.width for table in tables]
        if not (self._pattern and self._pattern.fits(places, shape)):
            self._pattern = _Pattern(places, shape)
            self._solver = None
        self._matrices = self._pattern.filled(factors)
        self._cost = np.array(cost)
        return self._cost

    def _numbers(self, cost: Floats) -> tuple[object, ...]:
        """Returns the whole program, in the order in which PIQP takes it."""
        hessian, equal, at_most = self._matrices
        (right,) = self._equal.right.filled()
        (ceilings,) = self._at_most.right.filled()
        floors = np.full(len(ceilings), -np.inf)
        return hessian, cost, equal, right, at_most, floors, ceilings, self._low, self._high

    def _new_solver(self, cost: Floats, is_careful: bool) -> Any:
        """Sets a solver up. A careful one is slower, but gets on where a problem is degenerate."""
        solver = piqp.SparseSolver()
        settings = solver.settings
        tolerance = _QUICK_TOLERANCE if self._is_quick else _EXACT_TOLERANCE
        settings.eps_abs = settings.eps_duality_gap_abs = tolerance
        if self._is_quick and hasattr(settings, "eps_primal_inf"):  # From PIQP 0.7 on.
            # These programs are all feasible, yet its early test calls one in 3,000 infeasible.
            settings.eps_primal_inf = settings.eps_dual_inf = 1e-14
        settings.max_iter = 300 if is_careful else 80
        settings.iterative_refinement_always_enabled = is_careful
        solver.setup(*self._numbers(cost))
        return solver

    def _optimum(self, solver: Any) -> Optimum | None:
        status = solver.solve()
        result = solver.result
        info = result.info
        error = max(info.primal_res, info.dual_res, info.duality_gap_rel * 1e-2)
        if not (status == piqp.PIQP_SOLVED or error < 1e-5):
            return None
        return Optimum(result.x * self._is_used, result.y.copy(), info.primal_obj)


class _Pattern:
    """The sparsity pattern of some matrices, from their entries' rows and columns in any order.

    `shape` has the matrices' heights, of which the first is their width too, and the number of
    each one's entries. SciPy's own conversion and checks would take as long as a home's solve.
    """

    def __init__(self, places: Integers, shape: tuple[list[int], list[int]]) -> None:
        self._places = places
        self._shape = heights, counts = shape
        width = heights[0]
        stride = max(heights)
        columns = places[1] + np.arange(0, len(heights) * width, width).repeat(counts)
        keys, self._slots = np.unique(columns * stride + places[0], return_inverse=True)
        columns, rows = np.divmod(keys, stride)
        starts = np.searchsorted(columns, np.arange(len(heights) * width + 1)).astype(np.int32)
        self._matrices = []
        for index, height in enumerate(heights):
            own = starts[index * width : (index + 1) * width + 1]
            matrix = copy(_empty(height, width))
            matrix.indices = rows[own[0] : own[-1]].astype(np.int32)
            matrix.indptr = own - own[0]
            self._matrices.append((matrix, slice(own[0], own[-1])))

    def fits(self, places: Integers, shape: tuple[list[int], list[int]]) -> bool:
        return shape == self._shape and np.array_equal(places, self._places)

    def filled(self, factors: Floats) -> list[_Sparse]:
        """Returns the matrices with these entries. Those in one place are added up."""
        sums = np.bincount(self._slots, factors).astype(float, copy=False)
        for matrix, span in self._matrices:
            matrix.data = sums[span]
        return [matrix for matrix, _ in self._matrices]


@lru_cache(maxsize=1024)
def _empty(height: int, width: int) -> _Sparse:
    return sparse.csc_matrix((height, width))
