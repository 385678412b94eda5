"""The upper level: which shares of its power each microgrid hands to its neighbours."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from grid_operator.directions import one_way_flows
from gridmodel.arrays import Floats
from gridmodel.grid import Grid

_SMOOTHING = 1e-9  # The paper's ε: the two flows on a line may multiply to this much.


def solve_exchange(grid: Grid, totals: Floats, targets: Floats) -> Floats:
    """The shares δ that bring the totals nearest to the targets, at one instant.

    The unknowns are the flows δ·|total| on the arcs, in units of the largest total, which
    keeps the problem well scaled whatever the size of the microgrids.
    """
    scale = float(np.abs(totals).max())
    if not grid.lines or scale == 0:
        return np.eye(grid.size)
    source, sink = grid.arcs
    arcs = np.arange(len(source))
    outflow = np.zeros((grid.size, len(arcs)))
    outflow[source, arcs] = 1.0
    effect = -outflow
    effect[sink, arcs] = grid.gains(totals)[source, sink]
    effect *= np.sign(totals[source])
    problem = effect, (targets - totals) / scale, outflow, np.abs(totals) / scale

    start = one_way_flows(*problem)
    candidates = [_shares(grid, flows, problem[3]) for flows in (_sqp(start, *problem), start)]
    return min(candidates, key=lambda shares: grid.cost(totals, targets, shares))


def _sqp(start: Floats, effect: Floats, miss: Floats, outflow: Floats, supply: Floats) -> Floats:
    """SLSQP on the paper's problem, with its smoothed one-way rule and exact gradients."""
    lines = len(start) // 2
    line = np.arange(lines)

    def cost(flows: Floats) -> tuple[float, Floats]:
        residual = effect @ flows - miss
        return float(residual @ residual), 2 * residual @ effect

    def slack(flows: Floats) -> Floats:
        one_way = _SMOOTHING - flows[:lines] * flows[lines:]
        return np.concatenate([one_way, supply - outflow @ flows, flows])

    def slack_gradient(flows: Floats) -> Floats:
        one_way = np.zeros((lines, 2 * lines))
        one_way[line, line], one_way[line, line + lines] = -flows[lines:], -flows[:lines]
        return np.concatenate([one_way, -outflow, np.eye(2 * lines)])

    rule: Any = {"type": "ineq", "fun": slack, "jac": slack_gradient}
    result = minimize(
        cost,
        start,
        jac=True,
        method="SLSQP",
        constraints=rule,
        options={"ftol": 1e-10, "maxiter": 20},
    )
    return result.x


def _shares(grid: Grid, flows: Floats, supply: Floats) -> Floats:
    """Round flows to shares that are exactly one-way and sum to 1."""
    source, sink = grid.arcs
    moved = np.zeros((grid.size, grid.size))
    moved[source, sink] = flows
    moved = np.where((moved > moved.T) & (moved > 1e-8) & (supply[:, None] > 0), moved, 0.0)
    shares: Floats = moved / np.maximum(np.maximum(supply, moved.sum(axis=1)), 1e-300)[:, None]
    np.fill_diagonal(shares, np.maximum(1 - shares.sum(axis=1), 0.0))
    return shares
