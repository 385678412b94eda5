"""The exchange's main solver: branch and bound over which way each line runs.

Without the one-way rule the exchange is a convex QP, whose optimum bounds every choice of
directions from below. Only the lines that this optimum uses both ways are in doubt, and only those
are branched on.
"""

import daqp
import numpy as np

from grid_operator.exchange.flow_problem import (
    FLOW_WEIGHT,
    NO_FLOW,
    OVERLOAD_CURVATURE,
    OVERLOAD_PRICE,
    FlowProblem,
    beats,
)
from gridmodel.arrays import Flags, Floats

_BRANCH_BUDGET = 255  # Enough QPs to try every direction of seven lines.
_TURNING_PASSES = 2  # Where that is not enough, single lines are then turned round.
_FAR = 1e6


class _Relaxation:
    """The QP on the open arcs. Its unknowns are the flows, and each limited node's overload."""

    def __init__(self, problem: FlowProblem) -> None:
        self._arcs = len(problem.source)
        nodes = len(problem.miss)
        limited = problem.limited
        arcs = np.arange(self._arcs)
        size = self._arcs + len(limited)
        outflow, effect = np.zeros((2, nodes, size))
        outflow[problem.source, arcs] = 1.0
        effect[problem.source, arcs] = problem.leaves
        effect[problem.sink, arcs] = problem.arrives
        over = np.eye(len(limited), size, self._arcs)
        far = np.full(len(limited), _FAR)
        self._rows = np.vstack([outflow, effect[limited] - over, effect[limited] + over])
        lowest, highest = np.clip([problem.lowest, problem.highest], -_FAR, _FAR)[:, limited]
        most = np.minimum(problem.supply[problem.source], problem.capacity)
        # DAQP would take equal bounds for an equality, and keep it when the arc opens again.
        most = np.maximum(most, 1e-9)
        supply = np.maximum(problem.supply, 1e-9)
        self._upper = np.concatenate([most, far, supply, highest, 2 * far])
        self._lower = np.concatenate([np.zeros(size), -np.ones(nodes), -2 * far, lowest])
        weights = np.where(np.arange(size) < self._arcs, FLOW_WEIGHT, 2 * OVERLOAD_CURVATURE)
        self._hessian = effect.T @ effect + np.diag(weights)
        self._linear = OVERLOAD_PRICE * over.sum(axis=0) - effect.T @ problem.miss
        self._effect = effect[:, : self._arcs]
        self._miss = problem.miss
        self._cost = problem.cost if len(limited) else self._flatness
        self._set_up(self._upper)

    def _set_up(self, upper: Floats) -> None:
        self._model = daqp.Model()
        self._model.setup(self._hessian, self._linear, self._rows, upper, self._lower)

    def _flatness(self, flows: Floats) -> float:
        residual = self._effect @ flows - self._miss
        return float(residual @ residual)

    def solve(self, is_open: Flags) -> tuple[float, Floats]:
        upper = self._upper.copy()
        upper[: self._arcs][~is_open] = 1e-9
        self._model.update(bupper=upper)
        answer, _, status, _ = self._model.solve()
        if status < 1:
            self._set_up(upper)
            answer, _, status, _ = self._model.solve()
        flows = answer[: self._arcs] * is_open if status >= 1 else np.zeros(self._arcs)
        return self._cost(flows), flows


def one_way_flows(problem: FlowProblem, best: Floats) -> tuple[Floats, bool]:
    """Returns one-way flows that are no worse than `best`, and whether they are proven the best."""
    relaxation = _Relaxation(problem)
    lines = problem.lines
    best_cost = problem.cost(best)
    branches = [(0.0, np.ones(2 * lines, dtype=bool))]
    for _ in range(_BRANCH_BUDGET):
        while branches and not beats(branches[-1][0], best_cost):
            branches.pop()
        if not branches:
            break
        is_open = branches.pop()[1]
        cost, flows = relaxation.solve(is_open)
        if not beats(cost, best_cost):
            continue
        both_ways = np.minimum(flows[:lines], flows[lines:])
        line = int(both_ways.argmax())
        if both_ways[line] < NO_FLOW:
            best_cost = cost
            best = flows
            continue
        for arc in sorted((line, line + lines), key=lambda arc: -flows[arc]):
            narrowed = is_open.copy()
            narrowed[arc] = False
            branches.append((cost, narrowed))
    for line in [*range(lines)] * _TURNING_PASSES * bool(branches):
        forward = best[:lines] >= best[lines:]
        forward[line] = not forward[line]
        cost, flows = relaxation.solve(np.append(forward, ~forward))
        if beats(cost, best_cost):
            best_cost = cost
            best = flows
    return best, not branches
