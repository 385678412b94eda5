"""A sparse quadratic program that is built from whole arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.solver import Numbers, Optimum, Shape, Workspace, workspace_for

# Variables with their factors. Both are broadcast against the rows that they enter.
Term: TypeAlias = tuple[Integers, ArrayLike]

_FIRST_WIDTH = 1024  # Of a table. It doubles as it fills.
_LEAST_ROOM = 1e-9  # An interior-point method needs some between a variable's bounds.


class Margin(NamedTuple):
    """A strip just within a limit, and what it costs to enter it."""

    width: Floats
    price: ArrayLike = 0.0
    curvature: ArrayLike = 0.0


class _Table:
    """Collects a few rows of numbers, a block of columns at a time."""

    def __init__(self, height: int) -> None:
        self.width = 0
        self._numbers = np.empty((height, _FIRST_WIDTH))

    @property
    def numbers(self) -> Floats:
        return self._numbers[:, : self.width]

    def add(self, *parts: ArrayLike) -> tuple[int, ...]:
        """Adds a part to each row, and returns the shape to which they are broadcast."""
        together = np.broadcast(*parts)
        first = self.width
        end = first + together.size
        if end > self._numbers.shape[1]:
            self._numbers = np.hstack([self.numbers, np.empty((len(parts), end))])
        block = self._numbers[:, first:end]
        if together.ndim != 1:
            block = block.reshape(len(parts), *together.shape)
        for row, part in enumerate(parts):
            block[row] = part
        self.width = end
        return together.shape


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


class _Assembled(NamedTuple):
    workspace: Workspace
    numbers: Numbers
    cost: Floats
    is_used: Flags


class Program:
    """Minimises Σ (cost · x + curvature · x² / 2), and any couplings, within bounds and rows.

    Variables and rows are known by their indices, which come as arrays of the shape asked for.
    A program that `is_quick` is solved to six digits.
    """

    def __init__(self, is_quick: bool = False) -> None:
        self._is_quick = is_quick
        self._columns = _Table(4)
        self._equal = _Constraints()
        self._at_most = _Constraints()
        self._couplings = _Table(3)
        self._weight = 1.0
        self._assembled: _Assembled | None = None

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
        if self._assembled is None:
            self._assembled = self._assemble()
        workspace, numbers, cost, is_used = self._assembled
        cost = cost.copy()
        for columns, amounts in added_costs:
            cost[columns] += np.asarray(amounts)
        optimum = workspace.solve(numbers, cost * is_used)
        return optimum and optimum._replace(values=optimum.values * is_used)

    def _assemble(self) -> _Assembled:
        """Lays all numbers out for a solver.

        A variable that is fixed at 0 would stall a quick solve. So it keeps its column, but is set
        free and has no part in anything.
        """
        low, high, cost, curvature = self._columns.numbers.copy()
        width = len(low)
        is_unused = (low >= 0) & (high <= _LEAST_ROOM) & self._is_quick
        is_used = ~is_unused
        high = np.maximum(high, low + _LEAST_ROOM)
        low[is_unused] = -np.inf
        high[is_unused] = np.inf
        everything = np.arange(width)
        self._couplings.add(everything, everything, curvature)
        tables = self._couplings, self._equal.entries, self._at_most.entries
        entries = np.concatenate([table.numbers for table in tables], axis=1)
        places = entries[:2].astype(np.int32)
        factors = entries[2] * is_used.take(places[1])
        factors[self._couplings.width - width : self._couplings.width] += is_unused
        (equal,) = self._equal.right.numbers
        (at_most,) = self._at_most.right.numbers
        shape = Shape(
            (width, len(equal), len(at_most)),
            tuple(table.width for table in tables),
            places.tobytes(),
        )
        numbers = Numbers(factors, equal, at_most, low, high)
        return _Assembled(workspace_for(shape, self._is_quick), numbers, cost, is_used)
