"""The whole coupled problem of one step, solved to a proven optimum by SCIP.

A share times a total is a flow. With each total split into its demand and its surplus, the flows
are linear, and only the signs and the lines' directions are left as binary choices.
"""

from typing import Any, NamedTuple

import numpy as np
from pyscipopt import Model, quicksum

from grid_operator.reference import Reference
from gridmodel.assets.battery import Battery
from gridmodel.network.grid import Grid
from tieline.inputs.scenario import Scenario


class ProvenOptimum(NamedTuple):
    cost: float
    lower_bound: float
    proven: bool


def solve_first_step(scenario: Scenario, seconds: float) -> ProvenOptimum:
    model = Model()
    time = scenario.time
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-4, "limits/absgap": 1e-5})
    totals = []
    bounds = []
    forecasts = []
    for homes in scenario.microgrids.values():
        forecasts.append(np.sum([home.net.forecast(0, time.horizon) for home in homes], axis=0))
        powers = [_battery(model, home.battery, time.horizon, time.hours) for home in homes]
        totals.append(
            [quicksum(p[n] for p in powers) + w for n, w in enumerate(forecasts[-1].tolist())]
        )
        bounds.append(np.abs(forecasts[-1]) + sum(home.battery.swing_kw for home in homes))
    sizes = np.array([len(homes) for homes in scenario.microgrids.values()])
    reference = Reference(scenario.grid, scenario.settings("none"))
    targets = reference.over(np.transpose(forecasts), sizes) * sizes

    squares = []
    for n in range(time.horizon):
        after = _exchange(
            model, scenario.grid, [t[n] for t in totals], [float(b[n]) for b in bounds]
        )
        for demand, target in zip(after, targets[n].tolist(), strict=True):
            miss = model.addVar(lb=None)
            square = model.addVar()
            model.addCons(miss == target - demand)
            model.addCons(miss * miss <= square)
            squares.append(square)
    model.setObjective(quicksum(squares))
    model.optimize()
    proven = model.getStatus() in ("optimal", "gaplimit")
    return ProvenOptimum(
        model.getObjVal() if model.getNSols() else np.inf, max(model.getDualbound(), 0.0), proven
    )


def _battery(model: Any, battery: Battery, horizon: int, hours: float) -> list[Any]:
    if not battery.usable:
        return [0.0] * horizon
    soc = battery.initial_soc_kwh
    powers = []
    up = battery.max_charge_kw
    down = battery.max_discharge_kw
    for _ in range(horizon):
        charge = model.addVar(ub=up)
        discharge = model.addVar(ub=down)
        if up and down:
            model.addCons(charge / up + discharge / down <= 1)
        before = soc
        soc = model.addVar(ub=battery.capacity_kwh)
        model.addCons(
            soc
            == battery.retention * before + hours * (battery.charge_efficiency * charge - discharge)
        )
        powers.append(charge - battery.discharge_efficiency * discharge)
    return powers


def _exchange(model: Any, grid: Grid, totals: list[Any], bounds: list[float]) -> list[Any]:
    """Returns each microgrid's demand after the exchange, at one instant."""
    forward = [model.addVar(vtype="B") for _ in grid.lines]
    arcs = list(
        zip(
            *(end.tolist() for end in grid.arcs), [*forward, *(1 - f for f in forward)], strict=True
        )
    )
    after = list(totals)
    for source, (total, bound) in enumerate(zip(totals, bounds, strict=True)):
        demands = model.addVar(vtype="B")
        parts = []
        for sign, allowed in ((1.0, demands), (-1.0, 1 - demands)):
            gains = grid.gains(np.full(grid.size, sign))
            part = model.addVar()
            flows = []
            for arc in np.flatnonzero(grid.arcs[0] == source):
                _, sink, is_open = arcs[arc]
                flows.append(flow := model.addVar())
                model.addCons(flow <= bound * is_open)
                after[source] = after[source] - sign * flow
                after[sink] = after[sink] + sign * float(gains[arc]) * flow
            model.addCons(part <= bound * allowed)
            model.addCons(quicksum(flows) <= part)
            parts.append(sign * part)
        model.addCons(quicksum(parts) == total)
    return after
