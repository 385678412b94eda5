"""What must hold of leases after any faults. It is judged by what the homes believe they hold."""

from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from agents.leases.tenant import Tenant
from gridmodel.arrays import Floats
from gridmodel.assets.heat_pump import HEAT
from gridmodel.home import Home
from gridmodel.leases import moved_on
from gridmodel.network.circuit import FlowSolver
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.passive import self_consumed_kw
from tieline.simulation.load_checks import Rows

_NEGLIGIBLE_KW = 1e-3
_TOLERANCE_PU = 2e-3


class HeldLeases:
    """Adds up the bands in the homes' own memories, for the horizon and all time after it.

    `tenants` has the last household of each home, even if that has died since.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.tenants: dict[str, Tenant] = {}
        self.problems: list[str] = []
        self._scenario = scenario
        self._limits: list[tuple[str, Sequence[Home], Floats]] | None = None

    def look(self) -> None:
        """Checks all limits, as is due whenever a home has taken a lease."""
        step = max(tenant.holding.step for tenant in self.tenants.values())
        self._limits = self._limits or list(self._all_limits())
        for name, homes, limits_kw in self._limits:
            holdings = (self.tenants[h.name].holding for h in homes if h.name in self.tenants)
            held_kw = sum(moved_on(each.band, step - each.step) for each in holdings)
            if (excess_kw := np.max(held_kw - limits_kw[:, None])) > _NEGLIGIBLE_KW:
                self.problems.append(f"step {step}: {excess_kw:.2f} kW of {name} are leased twice")

    def _all_limits(self) -> Iterator[tuple[str, Sequence[Home], Floats]]:
        """Yields each limit on export and import, with the most that passive homes could add."""
        scenario = self._scenario
        grid = scenario.grid
        groups = list(
            zip(scenario.microgrids.items(), zip(*grid.allowed_kw, strict=True), strict=True)
        )
        if grid.substation:
            groups.append((("the substation", scenario.homes), grid.substation.allowed_kw))
        for (name, homes), (low_kw, high_kw) in groups:
            helped_kw = sum(_most_help_kw(home) for home in homes if home.is_passive)
            yield name, homes, np.array([-low_kw, high_kw]) + helped_kw


def _most_help_kw(home: Home) -> Floats:
    """Returns the most that a passive home ever imports, and exports. Each relieves the other."""
    trace = home.uncontrolled
    demand_kw = self_consumed_kw(home, np.append(trace.history_kw, trace.kw))
    return np.array([max(demand_kw.max(), 0.0), max(-demand_kw.min(), 0.0)])


def broken_leases(
    scenario: Scenario, ledgers: Mapping[str, Rows], answered: Mapping[str, Container[int]]
) -> Iterator[str]:
    """Yields what the homes' rows show. `answered` has the steps in which each was not cut off."""
    homes = [home for home in scenario.homes if not home.is_passive]
    for home in homes if scenario.file.control.knows_present else ():
        for step, row in enumerate(ledgers[home.name]):
            now = home.now(step)
            unavoidable_kw = now.net_kw + now.series.get(HEAT, 0.0)
            allowed_kw = max(float(row["lease_high_kw"]), unavoidable_kw)
            if step not in answered[home.name]:
                allowed_kw = max(allowed_kw, 0.0) + float(row["car_kw"])
            if float(row["demand_kw"]) > allowed_kw + _NEGLIGIBLE_KW:
                yield f"step {step}: {home.name} draws more than its lease, and need not"
    if feeder := scenario.grid.feeder:
        highest_kw = np.zeros((scenario.time.end, feeder.circuit.points))
        for place, own in zip(feeder.places, scenario.homes_by_place, strict=True):
            for home in own:
                rows = ledgers[home.name]
                helped_kw = _most_help_kw(home)[1] if home.is_passive else 0.0
                highest_kw[:, place.point] += [float(r["lease_high_kw"]) - helped_kw for r in rows]
        flow = FlowSolver(feeder.circuit).solve(highest_kw, 0 * highest_kw)
        least_pu = (feeder.limits.min_voltage_pu or 0.0) - _TOLERANCE_PU
        for step in np.flatnonzero(~(flow.voltage_pu.min(axis=1) >= least_pu)).tolist():
            yield f"step {step}: the leases would take a voltage below its band"
