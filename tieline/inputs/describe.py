"""Puts into words what was understood of a scenario and its data."""

import numpy as np

from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HEAT
from gridmodel.assets.solar import SUN
from gridmodel.trace import Trace
from tieline.inputs.scenario import Scenario
from user_input.names import some

_AIMS = {"bills": "each home lowers its own bill", "flat": "flat demand"}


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
        **_connections(scenario),
        **_equipment(scenario),
    }
    lines = [f"{name + ':':<11}{fact}" for name, fact in facts.items()]
    return [*lines, *(f"Warning: {note}" for note in scenario.notes), "The scenario can be run."]


def _power(scenario: Scenario) -> dict[str, str]:
    if not (homes := [home for home in scenario.homes if len(home.net_kw)]):
        return {}
    net = np.array([home.net_kw[home.net.lag : home.net.lag + scenario.time.end] for home in homes])
    return {
        "Power": f"mean {net.mean():.4g} kW a home; peak {net.max():.4g} kW "
        f"({homes[net.max(axis=1).argmax()].name}); lowest {net.min():.4g} kW"
    }


def _limits(scenario: Scenario) -> dict[str, str]:
    if not scenario.grid.limits:
        return {}
    into, out, lines = (sum(each is not None for each in kind) for kind in scenario.grid.limits)
    shared = "; and on all microgrids together" if scenario.grid.substation else ""
    facts = {"Limits": f"{into} on import, {out} on export, {lines} on lines{shared}"}
    if feeder := scenario.grid.feeder:
        held = ", ".join(f"{k} = {v:g}" for k, v in feeder.limits._asdict().items() if v)
        facts["Feeder"] = (
            f"{len(feeder.places):,} places among {feeder.circuit.size:,} nodes; {held}"
        )
    return facts


def _connections(scenario: Scenario) -> dict[str, str]:
    def span(key: str) -> str:
        limits = {getattr(home.battery, key) for home in scenario.homes} - {None}
        if not limits:
            return "no limit"
        return " to ".join(dict.fromkeys(f"{kw:g}" for kw in (min(limits), max(limits)))) + " kW"

    if not any(home.battery.has_connection_limits for home in scenario.homes):
        return {}
    return {"Each home": f"{span('max_import_kw')} in, {span('max_export_kw')} out"}


def _equipment(scenario: Scenario) -> dict[str, str]:
    if not (found := [home for home in scenario.homes if home.has_account]):
        return {}
    end = scenario.time.end
    cars = [car for home in found for car in home.assets.values() if isinstance(car, Car)]
    visits = [
        visit for car in cars for visit in car.visits if visit.ends > 0 and visit.begins < end
    ]

    def with_energy(traces: list[Trace | None]) -> str:
        given = [trace.kw[trace.lag : trace.lag + end].sum() for trace in traces if trace]
        return f"{len(given)} homes, with {sum(given) * scenario.time.hours:,.1f} kWh in the run"

    suns = [each.series.get(SUN) for each in found]
    facts = {
        "Aim": _AIMS[scenario.file.control.aim],
        "Cars": f"{len(cars)}, with {len(visits)} visits in the run that need "
        f"{sum(visit.energy_kwh for visit in visits):,.1f} kWh",
        "Heat": with_energy([each.series.get(HEAT) for each in found]),
        "Solar": with_energy(suns) if any(suns) or not scenario.file.is_papers else "not curtailed",
        "Passive": f"{sum(each.is_passive for each in found)} homes",
    }
    tariffs = {id(each.tariff): each.tariff for each in found if each.tariff}
    lines = []
    for tariff in tariffs.values():
        imports, exports = (
            p[tariff.day : tariff.day + end] for p in (tariff.imports, tariff.exports)
        )
        lines.append(
            f"{sum(each.tariff is tariff for each in found)} homes import at "
            f"{imports.min():.4g} to {imports.max():.4g} a kWh, and export at "
            f"{exports.min():.4g} to {exports.max():.4g}"
            + (f"; {tariff.peak_per_kw:g} a kW of peak" if tariff.peak_per_kw else "")
        )
    return facts | {"Tariffs": ("\n" + " " * 11).join(lines) or "none"}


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
