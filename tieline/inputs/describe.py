"""Puts into words what was understood of a scenario and its data."""

import numpy as np

from gridmodel.names import some
from tieline.inputs.scenario import Scenario


def describe(scenario: Scenario) -> list[str]:
    time = scenario.time
    homes = scenario.homes
    control = scenario.file.control
    label = scenario.settings("none").label
    span = "on the wall clock" if time.on_the_wall else f"from {label(0)}"
    if not time.is_live:
        span = f"{label(0)} to {label(time.end)}"
    batteries = [home.battery for home in homes if home.battery.usable]
    sizes = [f"{name} ({len(members)})" for name, members in scenario.microgrids.items()]

    def total(name: str) -> float:
        return float(sum(getattr(battery, name) for battery in batteries))

    facts = {
        **_data(scenario),
        "Run": f"{'Endless' if time.is_endless else time.end} steps of {time.step_minutes:g} min, "
        f"{span}; horizon {time.horizon}",
        "Knows": control.knowledge,
        "Homes": f"{len(homes)} in {some(sizes)}",
        **_power(scenario),
        "Lines": f"{len(scenario.grid.lines)}, with {control.losses} losses",
        **_limits(scenario),
        "Batteries": f"{len(batteries)} of the {scenario.file.batteries.model} model, with "
        f"{total('capacity_kwh'):.6g} kWh in all and "
        f"{total('initial_soc_kwh'):.6g} kWh stored; {total('max_charge_kw'):.6g} kW in, "
        f"{total('max_discharge_kw'):.6g} kW out",
    }
    lines = [f"{name + ':':<11}{fact}" for name, fact in facts.items()]
    return [*lines, *(f"Warning: {note}" for note in scenario.notes), "The scenario can be run."]


def _power(scenario: Scenario) -> dict[str, str]:
    if not (homes := [home for home in scenario.homes if len(home.net_kw)]):
        return {}
    net = np.array([home.net_kw[home.lag : home.lag + scenario.time.end] for home in homes])
    return {
        "Power": f"mean {net.mean():.4g} kW a home; peak {net.max():.4g} kW "
        f"({homes[net.max(axis=1).argmax()].name}); lowest {net.min():.4g} kW"
    }


def _limits(scenario: Scenario) -> dict[str, str]:
    if not scenario.grid.limits:
        return {}
    into, out, lines = (sum(each is not None for each in kind) for kind in scenario.grid.limits)
    return {"Limits": f"{into} on import, {out} on export, {lines} on lines"}


def _data(scenario: Scenario) -> dict[str, str]:
    readings = scenario.readings
    options = scenario.file.data
    if not any(len(home.net_kw) for home in scenario.homes):
        return {"Data": "none, since all homes have devices"}
    if readings is None:
        return {"Data": f"synthetic homes from seed {options.seed}, not measurements"}
    first, last = map(readings.clock.label, readings.period())
    filled = sum(gap.filled for gap in readings.gaps)
    return {
        "Data": f"{options.path}, with {len(readings.homes)} homes",
        "Layout": readings.layout,
        "Columns": ("\n" + " " * 11).join(readings.account),
        "Unit": readings.unit,
        "Time zone": str(readings.clock),
        "Period": f"{first} to {last}",
        "Gaps": f"{filled} filled (up to {options.max_gap_minutes:g} min each), "
        f"{len(readings.gaps) - filled} longer, in all the data",
    }
