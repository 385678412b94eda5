"""The paper's problems, written from its equations and solved by Clarabel. No Tieline numerics."""

import itertools

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import milp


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
    for turned in itertools.product((False, True), repeat=len(grid.lines)):
        effect, outflow = np.zeros((2, grid.size, len(grid.lines)))
        for line, (source, sink, efficiency) in enumerate(grid.lines):
            if turned[line]:
                source, sink = sink, source
            effect[source, line], outflow[source, line] = -totals[source], 1
            effect[sink, line] = totals[source] * gain(efficiency, totals[source], grid.losses)
        moved = least_squares(effect, targets - totals, outflow, np.ones(grid.size))
        costs.append(np.square(totals + moved - targets).sum())
    return min(costs)


def least_overload_kwh(scenario):
    """Of the whole run at once, by HiGHS.

    A line carries demand away from a microgrid that has some, up to its capacity.
    """
    steps, hours, grid = scenario.time.steps, scenario.time.hours, scenario.grid
    count, rows, lower, upper, binary = itertools.count(), [], [], [], []

    def unknown(most, whole=False):
        binary.append((most, whole))
        return next(count)

    def bound(terms, low=-np.inf, high=np.inf):
        rows.append(terms), lower.append(low), upper.append(high)

    totals = [[{} for _ in range(steps)] for _ in range(grid.size)]
    for own, homes in zip(totals, scenario.microgrids.values(), strict=True):
        for b in (home.battery for home in homes):
            stored, drift = {}, b.initial_soc_kwh
            for total in own:
                c, d = unknown(b.max_charge_kw), unknown(b.max_discharge_kw)
                way = unknown(1, whole=b.one_way)
                bound({c: 1, way: -b.max_charge_kw}, high=0)
                bound({d: 1, way: b.max_discharge_kw}, high=b.max_discharge_kw)
                stored = {k: v * b.retention for k, v in stored.items()}
                stored |= {c: hours * b.charge_efficiency, d: -hours}
                drift *= b.retention
                bound(stored, b.min_soc_kwh - drift, b.capacity_kwh - drift)
                total |= {c: 1, d: -b.discharge_efficiency}
    for (one, other, eta), capacity in zip(grid.lines, grid.limits.capacity_kw, strict=True):
        for n in range(steps):
            for source, sink in ((one, other), (other, one)):
                totals[source][n][flow := unknown(capacity)] = -1
                totals[sink][n][flow] = 1 / eta
    overloads = []
    for own, homes, into, out in zip(
        totals, scenario.microgrids.values(), *grid.limits[:2], strict=True
    ):
        for n, total in enumerate(own):
            net = sum(home.net.reading(n) for home in homes)
            overloads.append(over := unknown(np.inf))
            bound(total | {over: -1}, high=into - net)
            bound(total | {over: 1}, low=-out - net)
    matrix = sparse.dok_array((len(rows), len(binary)))
    for row, terms in enumerate(rows):
        matrix[[row], list(terms)] = list(terms.values())
    most, whole = np.transpose(binary)
    cost = hours * np.isin(np.arange(len(most)), overloads)
    return milp(cost, integrality=whole, bounds=(0, most), constraints=(matrix, lower, upper)).fun
