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
    A program that `is_quick` is solved to six digits, and without its variables that are fixed
    at 0, which would stall the solver.
    """

    def __init__(self, is_quick: bool = False) -> None:
        self._is_quick = is_quick
        self._columns = _Table(4)
        self._equal = _Constraints()
        self._at_most = _Constraints()
        self._couplings = _Table(3)
        self._solver: Any = None
        self._weight = 1.0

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
        is_first = self._solver is None
        if is_first:
            self._assemble()
        cost = self._cost.copy()
        for columns, amounts in added_costs:
            cost[columns] += np.asarray(amounts)
        if is_first:
            self._solver = self._new_solver(cost, is_careful=False)
        else:
            self._solver.update(c=cost[self._kept])
        return self._optimum(self._solver) or self._optimum(self._new_solver(cost, is_careful=True))

    def _assemble(self) -> None:
        low, high, self._cost, curvature = self._columns.filled()
        everything = np.arange(len(low))
        is_fixed = (low >= 0) & (high <= _LEAST_ROOM) & self._is_quick
        self._kept = everything[~is_fixed]
        width = len(self._kept)
        places = np.full(len(low), -1)
        places[self._kept] = everything[:width]
        self._low = low[self._kept]
        self._high = np.maximum(high[self._kept], self._low + _LEAST_ROOM)

        self._couplings.add(everything, everything, curvature)
        self._matrices = _matrices(
            [self._couplings, self._equal.entries, self._at_most.entries],
            [width, self._equal.right.width, self._at_most.right.width],
            places,
        )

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
        (ceilings,) = self._at_most.right.filled()
        hessian, equal, at_most = self._matrices
        solver.setup(
            hessian,
            cost[self._kept],
            equal,
            self._equal.right.filled()[0],
            at_most,
            np.full(len(ceilings), -np.inf),
            ceilings,
            self._low,
            self._high,
        )
        return solver

    def _optimum(self, solver: Any) -> Optimum | None:
        status = solver.solve()
        result = solver.result
        info = result.info
        error = max(info.primal_res, info.dual_res, info.duality_gap_rel * 1e-2)
        if not (status == piqp.PIQP_SOLVED or error < 1e-5):
            return None
        values = np.zeros(len(self._cost))
        values[self._kept] = result.x
        return Optimum(values, result.y.copy(), info.primal_obj)


def _matrices(tables: list[_Table], heights: list[int], places: Integers) -> list[_Sparse]:
    """Makes a matrix of each table of entries, with each column at its place if it has one.

    All are sorted at once, and put into empty matrices. SciPy's own conversion and checks would
    take as long as a home's solve.
    """
    width = int(places.max()) + 1
    stride = max(*heights, 1)
    entries = _Table.joined(tables)
    rows, columns = entries[:2].astype(int)
    rows[: tables[0].width] = places[rows[: tables[0].width]]  # The first has variables for rows.
    columns = places[columns]
    is_kept = (columns | rows) >= 0
    columns += np.arange(0, len(tables) * width, width).repeat([each.width for each in tables])
    keys = (columns * stride + rows)[is_kept]
    order = keys.argsort(kind="stable")
    keys = keys[order]
    factors = entries[2][is_kept][order]
    if not (is_new := keys[1:] != keys[:-1]).all():
        firsts = np.flatnonzero(np.append(True, is_new))
        keys = keys[firsts]
        factors = np.add.reduceat(factors, firsts)
    columns, rows = np.divmod(keys, stride)
    starts = np.zeros(len(tables) * width + 1, dtype=np.int32)
    np.bincount(columns, minlength=len(tables) * width).cumsum(out=starts[1:])
    matrices = []
    for index, height in enumerate(heights):
        own = starts[index * width : (index + 1) * width + 1]
        span = slice(own[0], own[-1])
        matrix = copy(_empty(height, width))
        matrix.data = factors[span]
        matrix.indices = rows[span].astype(np.int32)
        matrix.indptr = own - own[0]
        matrices.append(matrix)
    return matrices


@lru_cache(maxsize=1024)
def _empty(height: int, width: int) -> _Sparse:
    return sparse.csc_matrix((height, width))
