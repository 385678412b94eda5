"""Chooses which way each line runs, so that SQP starts in the right valley.

Without the one-way rule the exchange is a convex QP, whose optimum bounds every choice of
directions from below. Only the lines that this optimum uses both ways are in doubt, and only
those are branched on.
"""

import daqp
import numpy as np

from gridmodel.arrays import Flags, Floats

# Enough QPs to try every direction of six lines. Larger grids then turn single lines round,
# so the work grows with the number of lines instead of doubling.
_BRANCH_BUDGET = 127
_TURNING_PASSES = 2
_FLOW_WEIGHT = 1e-7  # Makes the QP strictly convex: of equal exchanges, the least is moved.
_NO_FLOW = 1e-7
_NO_GAIN = 1e-6


class _Relaxation:
    """min ‖effect · flows − miss‖² with outflow · flows ≤ supply, on the open arcs."""

    def __init__(self, effect: Floats, miss: Floats, outflow: Floats, supply: Floats) -> None:
        self._effect, self._miss, self._arcs = effect, miss, effect.shape[1]
        self._upper = np.concatenate([supply @ outflow, supply])
        self._lower = np.concatenate([np.zeros(self._arcs), -np.ones(len(supply))])
        self._hessian = effect.T @ effect + _FLOW_WEIGHT * np.eye(self._arcs)
        self._linear, self._outflow = -effect.T @ miss, outflow
        self._set_up(self._upper)

    def _set_up(self, upper: Floats) -> None:
        self._model = daqp.Model()
        self._model.setup(self._hessian, self._linear, self._outflow, upper, self._lower)

    def solve(self, is_open: Flags) -> tuple[float, Floats]:
        upper = self._upper.copy()
        # DAQP would take equal bounds for an equality, and keep it when the arc opens again.
        upper[: self._arcs][~is_open] = 0.0
        np.maximum(upper, 1e-9, out=upper)
        self._model.update(bupper=upper)
        flows, _, status, _ = self._model.solve()
        if status < 1:
            self._set_up(upper)
            flows, _, status, _ = self._model.solve()
        flows = flows * is_open if status >= 1 else np.zeros(self._arcs)
        residual = self._effect @ flows - self._miss
        return float(residual @ residual), flows


def one_way_flows(effect: Floats, miss: Floats, outflow: Floats, supply: Floats) -> Floats:
    """The best flows found in which no line runs both ways. Optimal up to six lines."""
    relaxation = _Relaxation(effect, miss, outflow, supply)
    lines = effect.shape[1] // 2
    best_cost, best = float(miss @ miss), np.zeros(2 * lines)
    branches = [(0.0, np.ones(2 * lines, dtype=bool))]
    for _ in range(_BRANCH_BUDGET + max(lines - 6, 0)):
        while branches and not _beats(branches[-1][0], best_cost):
            branches.pop()
        if not branches:
            return best
        is_open = branches.pop()[1]
        cost, flows = relaxation.solve(is_open)
        if not _beats(cost, best_cost):
            continue
        both_ways = np.minimum(flows[:lines], flows[lines:])
        line = int(both_ways.argmax())
        if both_ways[line] < _NO_FLOW:
            best_cost, best = cost, flows
            continue
        for arc in sorted((line, line + lines), key=lambda arc: -flows[arc]):
            narrowed = is_open.copy()
            narrowed[arc] = False
            branches.append((cost, narrowed))
    return _turn_lines(relaxation, best_cost, best) if branches else best


def _turn_lines(relaxation: _Relaxation, best_cost: float, best: Floats) -> Floats:
    lines = len(best) // 2
    forward = best[:lines] >= best[lines:]
    for line in list(range(lines)) * _TURNING_PASSES:
        turned = forward.copy()
        turned[line] = not turned[line]
        cost, flows = relaxation.solve(np.concatenate([turned, ~turned]))
        if _beats(cost, best_cost):
            best_cost, best, forward = cost, flows, turned
    return best


def _beats(cost: float, best_cost: float) -> bool:
    return cost < best_cost * (1 - _NO_GAIN) - 1e-14
