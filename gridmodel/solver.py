"""Solves programs by PIQP. Those of one shape take turns in one solver, which is set up once."""

from copy import copy
from functools import lru_cache
from threading import get_ident
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import piqp
from scipy import sparse

from gridmodel.arrays import Floats

_Sparse: TypeAlias = "sparse.csc_matrix[np.float64]"

_EXACT_TOLERANCE = 1e-9
_QUICK_TOLERANCE = 1e-6
_MOST_KEPT_ENTRIES = 20_000  # A larger program would hold on to much memory, and seldom recurs.


class Optimum(NamedTuple):
    """The value of each variable, the dual of each equality, and the objective."""

    values: Floats
    duals: Floats
    objective: float


class Shape(NamedTuple):
    """The sparsity pattern of a program's matrices: its Hessian, equalities and inequalities.

    The three have these `heights`, of which the first is their width too, and `counts` of entries.
    `places` has all entries' rows and then their columns, as int32. They may come in any order.
    """

    heights: tuple[int, ...]
    counts: tuple[int, ...]
    places: bytes


class Numbers(NamedTuple):
    """What fills a shape: each entry's factor, the rows' right-hand sides, and the bounds."""

    factors: Floats
    equal: Floats
    at_most: Floats
    low: Floats
    high: Floats


class Workspace:
    """The matrices and the solver for a shape.

    One that `is_kept` for other programs does not scale them. PIQP's scaling leaves a trace in the
    last bits of later answers, so that a home's would depend on which others share its process.
    """

    def __init__(self, shape: Shape, is_quick: bool, is_kept: bool = False) -> None:
        self._is_quick = is_quick
        self._is_kept = is_kept
        self._pattern = _Pattern(shape)
        self._floors = np.full(shape.heights[2], -np.inf)
        self._solver: Any = None
        self._loaded: Numbers | None = None

    def solve(self, numbers: Numbers, cost: Floats) -> Optimum | None:
        loaded, self._loaded = self._loaded, None  # In case the update is interrupted.
        if self._solver is None:
            self._solver = self._new_solver(numbers, cost, is_careful=False)
        elif numbers is loaded:
            self._solver.update(c=cost)
        else:
            self._solver.update(*self._arguments(numbers, cost))
        self._loaded = numbers
        return _optimum(self._solver) or _optimum(self._new_solver(numbers, cost, is_careful=True))

    def _arguments(self, numbers: Numbers, cost: Floats) -> tuple[object, ...]:
        """Returns the whole program, in the order in which PIQP takes it."""
        hessian, equal, at_most = self._pattern.filled(numbers.factors)
        rows = equal, numbers.equal, at_most, self._floors, numbers.at_most
        return hessian, cost, *rows, numbers.low, numbers.high

    def _new_solver(self, numbers: Numbers, cost: Floats, is_careful: bool) -> Any:
        """Sets a solver up. A careful one is slower, but gets on where a problem is degenerate."""
        solver = piqp.SparseSolver()
        settings = solver.settings
        tolerance = _QUICK_TOLERANCE if self._is_quick else _EXACT_TOLERANCE
        settings.eps_abs = settings.eps_duality_gap_abs = tolerance
        if self._is_quick and hasattr(settings, "eps_primal_inf"):  # From PIQP 0.7 on.
            # These programs are all feasible, yet its early test calls one in 3,000 infeasible.
            settings.eps_primal_inf = settings.eps_dual_inf = 1e-14
        if self._is_kept and not is_careful:
            settings.preconditioner_iter = 0
        settings.max_iter = 300 if is_careful else 80
        settings.iterative_refinement_always_enabled = is_careful
        solver.setup(*self._arguments(numbers, cost))
        return solver


def workspace_for(shape: Shape, is_quick: bool) -> Workspace:
    """Returns a shape's workspace. The homes of a process share few, which stay in the cache."""
    if is_quick and sum(shape.counts) <= _MOST_KEPT_ENTRIES:
        return _kept_workspace(shape, get_ident())
    return Workspace(shape, is_quick)


@lru_cache(maxsize=32)
def _kept_workspace(shape: Shape, thread: int) -> Workspace:
    return Workspace(shape, is_quick=True, is_kept=True)


def _optimum(solver: Any) -> Optimum | None:
    status = solver.solve()
    result = solver.result
    info = result.info
    if status != piqp.PIQP_SOLVED:
        error = max(info.primal_res, info.dual_res, info.duality_gap_rel * 1e-2)
        if not error < 1e-5:
            return None
    return Optimum(result.x.copy(), result.y.copy(), info.primal_obj)


class _Pattern:
    """A shape's sparse matrices. SciPy's own conversion would take as long as a home's solve."""

    def __init__(self, shape: Shape) -> None:
        heights = shape.heights
        width = heights[0]
        stride = max(heights)
        rows, columns = np.frombuffer(shape.places, np.int32).reshape(2, -1).astype(int)
        columns += np.arange(0, len(heights) * width, width).repeat(shape.counts)
        keys, self._slots = np.unique(columns * stride + rows, return_inverse=True)
        columns, rows = np.divmod(keys, stride)
        starts = np.searchsorted(columns, np.arange(len(heights) * width + 1)).astype(np.int32)
        self._matrices = []
        for index, height in enumerate(heights):
            own = starts[index * width : (index + 1) * width + 1]
            matrix = copy(_empty(height, width))
            matrix.indices = rows[own[0] : own[-1]].astype(np.int32)
            matrix.indptr = own - own[0]
            self._matrices.append((matrix, slice(own[0], own[-1])))

    def filled(self, factors: Floats) -> list[_Sparse]:
        """Returns the matrices with these entries. Those in one place are added up."""
        sums = np.bincount(self._slots, factors).astype(float, copy=False)
        for matrix, span in self._matrices:
            matrix.data = sums[span]
        return [matrix for matrix, _ in self._matrices]


@lru_cache(maxsize=1024)
def _empty(height: int, width: int) -> _Sparse:
    return sparse.csc_matrix((height, width))
