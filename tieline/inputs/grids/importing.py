"""Writes a network as an ordinary scenario, with the part of it that a power flow will need."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gridmodel.settings import Time
from node_io.files import replace_file
from tieline.inputs.grids import imported_homes as homes
from tieline.inputs.grids.network import PowerNetwork, household, understood
from tieline.inputs.grids.pandapower_file import PandapowerFile, names, numbers, tap_changer_types
from tieline.inputs.grids.profiles import CONNECTED, profiles_of
from tieline.inputs.grids.public import opened
from tieline.inputs.grids.streets import Street, batteries, streets_of
from tieline.inputs.grids.topology import LOW_VOLTAGE_KV
from tieline.inputs.grids.zero_sequence import assumptions
from tieline.inputs.made_up import KINDS, MadeUp
from tieline.inputs.tables.options import Data
from tieline.inputs.tariffs import NIGHT_TARIFF
from user_input.errors import InputError
from user_input.names import as_text
from user_input.schema import parse

_SCENARIO = "scenario.toml"
_BATTERIES = "batteries.csv"
_NETWORK = "network.json"
_LARGER = "larger-transformer.json"
_NAMES = "names.csv"
_FILES = (
    *(_SCENARIO, _BATTERIES, _NETWORK, _LARGER, _NAMES),
    *(homes.HOMES, homes.SOLAR, homes.HEAT, homes.CARS),
)
_RATINGS_KVA = 100, 160, 250, 400, 630, 1000, 1600, 2500
_USUAL_LIMITS = {"min_voltage_pu": 0.9, "max_voltage_pu": 1.1, "cable_percent": 100}
_ASSUMED = (
    "Each low-voltage bus with a load, a generator or a storage is one household. "
    f"{_NAMES} has their names in the network.",
    "Each run is checked by an AC power flow, and [limits] can hold the voltages and the cables. "
    f"{_LARGER} has the next size of each transformer, for --network.",
)


def write_scenario(
    source: str,
    out: Path,
    start: str | None,
    steps: int | None,
    horizon: int | None,
    overwrite: bool,
    timezone: str | None = None,
    made_up: Mapping[str, float] = {},
) -> list[str]:
    """Writes a network's scenario and its tables, and returns what to tell the user.

    `made_up` has keys of the scenario's table of that name.
    """
    if not overwrite and (taken := [name for name in _FILES if (out / name).exists()]):
        raise InputError(f"{out} holds {taken[0]} already. Choose another --out, or --overwrite.")
    sizes = parse(MadeUp, made_up, "import-grid")
    zone = parse(Data, {"timezone": timezone}, "--timezone").timezone
    notes = list(_ASSUMED)
    file = opened(source, notes)
    with understood(file):
        network = PowerNetwork(file, profiles_of(file, notes, zone))
    streets = streets_of(network, notes)
    given = {"start": start, "steps": steps, "horizon": horizon}
    wanted = {key: value for key, value in given.items() if value is not None}
    if network.profiles.times is None:
        found = homes.made_up_homes(network, streets, wanted, zone, notes)
        saved = {}
    else:
        found = homes.profiled_homes(network, streets, wanted, notes)
        saved = {"tieline": found.network.profiles.saved()}
    notes += _on_the_power_flow(found.network)
    time = found.time
    buses = [bus for street in found.streets for bus in street.buses]
    stores = batteries(network, buses, time.hours, notes)
    if stores["capacity_kwh"].any():
        notes.append(
            "A storage is a battery of its ratings, and its own profile is not used. Where the "
            "network does not say, it is half full and 95 % efficient each way."
        )
    tables = found.tables | {"batteries": {"path": _BATTERIES}, "powerflow": {"path": _NETWORK}}
    if made_up.keys() & KINDS.keys() or "made_up" in tables:
        tables["made_up"] = sizes.model_dump(exclude_none=True) | tables.get("made_up", {})
    if made_up.keys() & KINDS.keys():
        tables["tariff"] = NIGHT_TARIFF
        tables["limits"] = {} if network.wiring.obstacle else _USUAL_LIMITS
        notes += _on_the_devices(sizes)
    contents = found.files | {
        _BATTERIES: stores.to_csv(),
        _NETWORK: file.text_with(**saved),
        _LARGER: _with_larger_transformers(file).text_with(**saved),
        _NAMES: _names(network, found.streets).to_csv(index=False),
        _SCENARIO: _scenario(time, tables, found),
    }
    for name, content in contents.items():
        replace_file(out / name, content)
    count = len(found.streets)
    return [
        f"Wrote {out / _SCENARIO}: {len(buses):,} households behind {count:,} "
        f"transformer{'s' * (count > 1)}, with {stores['capacity_kwh'].sum():,.0f} kWh of the "
        f"network's batteries. It runs {time.end:,} steps from {time.start:%Y-%m-%d %H:%M}, after "
        f"{found.history_steps * time.hours / 24:.3g} days of history.",
        *(f"- {note}" for note in notes),
    ]


def _on_the_devices(sizes: MadeUp) -> Iterator[str]:
    for key, kind in KINDS.items():
        if share := getattr(sizes, key):
            yield f"{share:.0%} of the homes get made-up {kind.plural}: {kind.described(sizes)}."
    yield "Homes lower their bills, by a [tariff] that is cheaper until 06:00."


def _with_larger_transformers(file: PandapowerFile) -> PandapowerFile:
    trafos = file["trafo"]
    ratings_mva = [
        next((kva / 1000 for kva in _RATINGS_KVA if kva > 1100 * mva), 1.6 * mva) if is_low else mva
        for mva, is_low in zip(
            numbers(trafos, "sn_mva"), numbers(trafos, "vn_lv_kv") <= LOW_VOLTAGE_KV, strict=True
        )
    ]
    return file.with_column("trafo", "sn_mva", ratings_mva)


def _on_the_power_flow(network: PowerNetwork) -> Iterator[str]:
    """Says where the power flow will differ from what pandapower makes of the file."""
    file = network.file
    trafos = file["trafo"]
    is_tapped = numbers(trafos, "tap_pos", 0) != numbers(trafos, "tap_neutral", 0)
    if "tap_changer_type" in trafos:
        is_ignored = tap_changer_types(trafos).notna() & trafos["tap_changer_type"].isna()
        if count := int((is_tapped & is_ignored).sum()):
            yield (
                f"Transformers with a tap position and no tap_changer_type: {count}. They are "
                'taken as "Ratio", so that their taps count.'
            )
    if network.circuit.phases > 1:
        yield "Each home stands on the phases of its load, and the power flow has all three."
        yield from assumptions(network.wiring)
    if file["load"].filter(like="const_").fillna(0).to_numpy().any():
        yield "Loads that depend on their voltage are taken for constant power."
    if obstacle := network.wiring.obstacle:
        yield (
            f"The network has {obstacle}. So pandapower solves its power flow, with any "
            "controllers at work. That is slower, and [limits] cannot hold voltages or cables."
        )


def _names(network: PowerNetwork, streets: list[Street]) -> pd.DataFrame:
    """Returns what the network calls each household's bus and elements, and its transformers."""
    file = network.file
    at_bus: dict[int, list[str]] = {}
    for table in (*CONNECTED, "storage"):
        rows = file.in_service(table)
        for bus, name in zip(rows.get("bus", ()), names(rows, table), strict=True):
            at_bus.setdefault(bus, []).append(name)
    bus_names = names(file["bus"], "bus")
    trafo_names = names(network.wiring.transformers.rows, "trafo")
    return pd.DataFrame(
        {
            "household": household(bus),
            "microgrid": street.name,
            "bus": as_text(bus_names.loc[bus]),
            "elements": as_text(" / ".join(at_bus.get(bus, ()))),
            "transformer": as_text(" / ".join(trafo_names.iloc[street.transformers])),
        }
        for street in streets
        for bus in street.buses
    )


def _scenario(time: Time, tables: dict[str, dict[str, Any]], found: homes.Imported) -> str:
    headed = [("[time]", time.model_dump(mode="json", exclude_unset=True))]
    headed += [(f"[{name}]", table) for name, table in tables.items() if table]
    for street, limits in zip(found.streets, found.limits, strict=True):
        members = list(map(household, street.buses))
        headed.append(("[[microgrid]]", {"name": street.name, **limits, "households": members}))
    lines = ["# Written by `tieline import-grid`.", "format = 1"]
    for heading, table in headed:
        lines += ["", heading]
        lines += [f"{key} = {_as_toml(value)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"


def _as_toml(value: object) -> str:
    return json.dumps(value, separators=(", ", " = "))
