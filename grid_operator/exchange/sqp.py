"""Sparse SQP, which improves the exchange of a grid that is too large to be searched whole.

The cost is quadratic, and only the one-way rule is not linear: the two flows of a line multiply to
0. Linearised where a line runs, it closes the opposite arc. Where a line rests it says nothing, so
both arcs open, and if both are then used the lesser is closed for the next subproblem.
"""

import numpy as np
from scipy import sparse

from grid_operator.exchange.flow_problem import (
    FLOW_WEIGHT,
    OVERLOAD_CURVATURE,
    OVERLOAD_PRICE,
    FlowProblem,
    beats,
)
from gridmodel.arrays import Flags, Floats, Integers

_MOST_STEPS = 8
_RUNS = 1e-5  # A flow below this is within the solver's tolerance of none.


class Sqp:
    """Improves one-way flows by a sequence of QPs, which OSQP solves.

    The unknowns are the flows, each node's change in demand, and its overload.
    """

    def __init__(self, problem: FlowProblem) -> None:
        import osqp  # Only a large grid needs it.

        self._problem = problem
        arcs = len(problem.source)
        nodes = len(problem.miss)
        limited = problem.limited
        arc = np.arange(arcs)
        node = np.arange(nodes)
        over = np.arange(len(limited))
        change = arcs + node
        overload = arcs + nodes + over
        size = arcs + nodes + len(over)
        supply = size - len(over)
        ceiling = size + nodes
        floor = size + nodes + len(over)
        entries: list[tuple[Integers, Integers, Floats | float]] = [  # Rows, columns and values.
            (arc, arc, 1.0),
            (arcs + problem.source, arc, problem.leaves),
            (arcs + problem.sink, arc, problem.arrives),
            (change, change, -1.0),
            (supply + problem.source, arc, 1.0),
            (supply + nodes + over, overload, 1.0),
            *((side + over, arcs + limited, 1.0) for side in (ceiling, floor)),
            (ceiling + over, overload, -1.0),
            (floor + over, overload, 1.0),
        ]
        rows, columns, values = np.hstack([np.broadcast_arrays(*each) for each in entries])
        none = np.zeros(len(over))
        free = np.full(len(over), np.inf)
        self._most = np.minimum(problem.supply[problem.source], problem.capacity)
        self._upper = np.hstack(
            [self._most, 0 * node, problem.supply, free, problem.highest[limited], free]
        )
        lower = np.hstack([0 * arc, 0 * node, -1 - 0 * node, none, -free, problem.lowest[limited]])
        weights = np.repeat([FLOW_WEIGHT, 1, 2 * OVERLOAD_CURVATURE], [arcs, nodes, len(over)])
        self._model = osqp.OSQP(algebra="builtin")
        self._model.setup(
            sparse.csc_matrix((weights, np.arange(size), np.arange(size + 1))),
            np.hstack([0 * arc, -problem.miss, none + OVERLOAD_PRICE]),
            sparse.csc_matrix(
                (values, (rows.astype(int), columns.astype(int))), (len(lower), size)
            ),
            lower,
            self._upper,
            eps_abs=1e-6,
            eps_rel=1e-6,
            max_iter=2000,
            adaptive_rho_interval=50,  # Left to itself it follows the clock, and runs would differ.
            polishing=False,  # It prints, whatever `verbose` says.
            verbose=False,
        )

    def improve(self, flows: Floats) -> Floats:
        """Takes one-way flows to a local optimum that is no worse."""
        problem = self._problem
        best_cost = problem.cost(flows)
        best = flows
        is_open = ~self._opposed(flows)
        for _ in range(_MOST_STEPS):
            flows = self._solve(is_open)
            rounded = problem.feasible(flows)
            if has_gained := beats(cost := problem.cost(rounded), best_cost):
                best_cost = cost
                best = rounded
            if (both_ways := (flows > _RUNS) & self._opposed(flows)).any():
                is_open &= ~both_ways
            elif has_gained and (~is_open & ~self._opposed(flows)).any():
                is_open = ~self._opposed(flows)
            else:
                break
        return best

    def _opposed(self, flows: Floats) -> Flags:
        """Returns the arcs whose line runs mainly the other way."""
        lines = self._problem.lines
        forward = flows[:lines] >= flows[lines:]
        return np.append(~forward, forward) & (np.roll(flows, lines) > _RUNS)

    def _solve(self, is_open: Flags) -> Floats:
        self._upper[: len(is_open)] = self._most * is_open
        self._model.update(u=self._upper)
        answer = self._model.solve(raise_error=False).x[: len(is_open)]
        flows: Floats = np.nan_to_num(answer.astype(float)).clip(0, self._most) * is_open
        return flows
