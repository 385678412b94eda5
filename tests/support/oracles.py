"""The paper's problems, written from its equations and solved by Clarabel. No Tieline numerics."""

from itertools import product

import clarabel
import numpy as np
from scipy import sparse


def least_squares(matrix, target, rows, limits):
    """min ‖matrix·x − target‖² with rows·x ≤ limits and x ≥ 0. Returns matrix·x."""
    size = matrix.shape[1]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    solution = clarabel.DefaultSolver(
        sparse.triu(2 * matrix.T @ matrix, format="csc"),
        -2 * matrix.T @ target,
        sparse.vstack([sparse.csc_matrix(rows), -sparse.eye(size)], format="csc"),
        np.concatenate([limits, np.zeros(size)]),
        [clarabel.NonnegativeConeT(len(limits) + size)],
        settings,
    ).solve()
    assert "Solved" in str(solution.status)
    return matrix @ solution.x


def battery_problem(battery, soc, horizon, hours):
    """Power, rows and limits over the parts of the two rates that are used."""
    one, up, down = np.eye(horizon), battery.max_charge_kw, battery.max_discharge_kw
    if not battery.capacity_kwh:
        up = down = 0.0
    gained = hours * np.hstack([battery.charge_efficiency * up * one, -down * one])
    states, drifts, state = [], [], np.zeros(2 * horizon)
    for n in range(horizon):
        state, soc = battery.retention * state + gained[n], battery.retention * soc
        states.append(state)
        drifts.append(soc)
    states, drifts = np.array(states), np.array(drifts)
    return (
        np.hstack([up * one, -battery.discharge_efficiency * down * one]),
        np.vstack([states, -states, np.hstack([one, one])]),
        np.concatenate([battery.capacity_kwh - drifts, drifts, np.ones(horizon)]),
    )


def best_mean_power(batteries, wanted, hours):
    """The lower level as one centralised QP."""
    problems = [battery_problem(b, b.initial_soc_kwh, len(wanted), hours) for b in batteries]
    powers, rows, limits = zip(*problems, strict=True)
    mean = np.hstack(powers) / len(batteries)
    return least_squares(mean, wanted, sparse.block_diag(rows), np.concatenate(limits))


def gain(efficiency, total, losses):
    return 1 / efficiency if losses == "physical" and total > 0 else efficiency


def best_exchange_cost(grid, totals, targets):
    """Tries every direction of every line."""
    costs = []
    for turned in product((False, True), repeat=len(grid.lines)):
        effect, outflow = np.zeros((2, grid.size, len(grid.lines)))
        for line, (source, sink, efficiency) in enumerate(grid.lines):
            if turned[line]:
                source, sink = sink, source
            effect[source, line], outflow[source, line] = -totals[source], 1
            effect[sink, line] = totals[source] * gain(efficiency, totals[source], grid.losses)
        moved = least_squares(effect, targets - totals, outflow, np.ones(grid.size))
        costs.append(np.square(totals + moved - targets).sum())
    return min(costs)
