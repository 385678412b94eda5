"""Checks a trial's voltages by a power flow of the homes' own ledgers."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridmodel.assets.heat_pump import HEAT
from gridmodel.network.circuit import FlowSolver
from tieline.inputs.scenario import Scenario
from tieline.simulation.load_checks import Rows

_TOLERANCE_PU = 1e-3


def needless_voltages(
    scenario: Scenario, steps: Rows, ledgers: Mapping[str, Rows]
) -> Iterator[str]:
    """Checks that with a known present, only load that nobody can put off breaks the band."""
    feeder = scenario.grid.feeder
    if not (feeder and scenario.file.control.knows_present):
        return
    whole = [int(row["step"]) for row in steps if row["degraded"] == "0"]
    demand, unavoidable = np.zeros((2, len(whole), feeder.circuit.points))
    for place, homes in zip(feeder.places, scenario.homes_by_place, strict=True):
        for home in homes:
            for row, step in enumerate(whole):
                own_kw = float(ledgers[home.name][step]["demand_kw"])
                now = home.now(step)
                demand[row, place.point] += own_kw
                least_kw = max(now.net_kw + now.series.get(HEAT, 0.0), 0.0)
                unavoidable[row, place.point] += own_kw if home.is_passive else least_kw
    low = feeder.limits.min_voltage_pu or 0.0
    high = feeder.limits.max_voltage_pu or np.inf
    solver = FlowSolver(feeder.circuit)
    for step, *cases in zip(whole, demand, unavoidable, strict=True):
        found, best = solver.solve(np.array(cases), np.zeros((2, feeder.circuit.points))).voltage_pu
        excess = [np.maximum(low - pu, pu - high).clip(min=0).max() for pu in (found, best)]
        if not excess[0] <= excess[1] + _TOLERANCE_PU:
            yield f"step {step}: a voltage is out of its band, which the homes could have prevented"
