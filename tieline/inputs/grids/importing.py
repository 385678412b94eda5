"""Writes a network as an ordinary scenario, with the part of it that a power flow will need."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats
from gridmodel.forecast.day import DAY
from gridmodel.forecast.learning import history_steps
from gridmodel.settings import Time
from node_io.files import replace_file
from tieline.inputs.grids.network import PowerNetwork, household, understood
from tieline.inputs.grids.pandapower_file import PandapowerFile, names, numbers, tap_changer_types
from tieline.inputs.grids.pandapower_flow import using_pandapower
from tieline.inputs.grids.profiles import CONNECTED, GENERATORS, Profiles, profiles_of
from tieline.inputs.grids.streets import Street, batteries, by_street, limits_kw, streets_of
from tieline.inputs.grids.zero_sequence import assumptions
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.options import Data
from user_input.errors import InputError
from user_input.names import as_text, suggestion
from user_input.schema import parse

_SCENARIO = "scenario.toml"
_HOMES = "homes.csv"
_BATTERIES = "batteries.csv"
_NETWORK = "network.json"
_NAMES = "names.csv"
_SOLAR = "solar.csv"
_FILES = (_SCENARIO, _HOMES, _BATTERIES, _NETWORK, _NAMES, _SOLAR)
_LONGEST_DEFAULT_HORIZON = 96
_ROWS_AT_ONCE = 96
_ASSUMED = [
    "Each low-voltage bus with a load, a generator or a storage is one household. "
    f"{_NAMES} has their names in the network.",
    "A storage is a battery of its ratings, and its own profile is not used. Where the network "
    "does not say, it is half full and 95 % efficient each way.",
    'Each run is checked by an AC power flow. Under aim = "bills", [limits] can also hold the '
    "voltages and the cables.",
]


def write_scenario(
    source: str,
    out: Path,
    start: str | None,
    steps: int | None,
    horizon: int | None,
    overwrite: bool,
    timezone: str | None = None,
) -> list[str]:
    """Writes a network's scenario and its tables, and returns what to tell the user."""
    if not overwrite and (taken := [name for name in _FILES if (out / name).exists()]):
        raise InputError(f"{out} holds {taken[0]} already. Choose another --out, or --overwrite.")
    notes = list(_ASSUMED)
    file = _opened(source, notes)
    with understood(file):
        whole = profiles_of(file, notes, parse(Data, {"timezone": timezone}, "--timezone").timezone)
    if (times := whole.times) is None:
        raise InputError(
            "The network has no profiles. Give it `profiles` as SimBench does, or a ConstControl "
            "with a DFData for its loads and generators."
        )
    streets = streets_of(PowerNetwork(file, whole), notes)
    seconds = int((times[1] - times[0]).total_seconds())
    day = max(DAY // seconds, 2)
    if horizon is None:
        horizon = min(day, _LONGEST_DEFAULT_HORIZON, len(times) // 2)
    wanted = {"start": start, "horizon": horizon, "step_minutes": seconds / 60}
    time = parse(Time, wanted | {"steps": 7 * day if steps is None else steps}, "import-grid")
    first, time = _period(time, times, _busiest(whole, streets), is_length_given=bool(steps))
    earlier = min(history_steps(seconds), first)
    profiles = whole.cut(slice(first - earlier, first + time.end + time.horizon))
    network = PowerNetwork(file, profiles)
    run = PowerNetwork(file, whole.cut(slice(first, first + time.end + time.horizon)))
    limits = limits_kw(run, streets, notes)
    notes += _on_the_power_flow(network)

    buses = [bus for street in streets for bus in street.buses]
    stores = batteries(network, buses, time.hours, notes)
    net_kw = _by_bus(profiles, buses, CONNECTED)
    sun_kw = _by_bus(profiles, buses, GENERATORS).mul(-1).clip(lower=0)
    sun_kw = sun_kw.loc[:, sun_kw.any()]
    contents: dict[str, str | Iterator[bytes]] = {
        _HOMES: _csv_in_parts(net_kw),
        _BATTERIES: stores.to_csv(),
        _NETWORK: file.text_with(tieline=profiles.saved()),
        _NAMES: _names(network, streets).to_csv(index=False),
        **({} if sun_kw.empty else {_SOLAR: _csv_in_parts(sun_kw)}),
        _SCENARIO: _scenario(time, _zone_of(times), streets, limits, has_solar=not sun_kw.empty),
    }
    for name, content in contents.items():
        replace_file(out / name, content)
    if not sun_kw.empty:
        notes.append(f'Under aim = "bills", every generator may be curtailed. {_SOLAR} has them.')
    return [
        f"Wrote {out / _SCENARIO}: {len(buses):,} households behind {len(streets):,} "
        f"transformer{'s' * (len(streets) > 1)}, with {stores['capacity_kwh'].sum():,.0f} kWh of "
        f"batteries. It runs {time.end:,} steps from {time.start:%Y-%m-%d %H:%M}, after "
        f"{earlier * time.hours / 24:.3g} days of history.",
        *(f"- {note}" for note in notes),
    ]


def _opened(source: str, notes: list[str]) -> PandapowerFile:
    if Path(source).exists() or source.lower().endswith(".json"):
        return PandapowerFile.read(Path(source))
    with using_pandapower("A SimBench grid"):
        import pandapower
        import simbench

        if source not in (codes := simbench.collect_all_simbench_codes()):
            raise InputError(
                f"{source!r} is neither a file nor a SimBench code; {suggestion(source, codes)}"
            )
        net = simbench.get_simbench_net(source)
        profiles = net.pop("profiles")
        file = PandapowerFile(pandapower.to_json(net), source)
    notes.append("The data is SimBench's (simbench.de), under the Open Database License.")
    return file.with_profiles(profiles)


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


def _by_bus(profiles: Profiles, buses: list[int], tables: tuple[str, ...]) -> pd.DataFrame:
    """Returns the power that some tables' elements draw, with a column for each bus."""
    assert profiles.times is not None
    terms = profiles.terms[profiles.terms["table"].isin(tables)]
    places = terms["bus"].map({bus: place for place, bus in enumerate(buses)}).dropna()
    kw = profiles.summed(places, len(buses)).round(4) + 0.0
    times = pd.Index([time.isoformat() for time in profiles.times], name="time")
    return pd.DataFrame(kw, times, list(map(household, buses)))


def _csv_in_parts(table: pd.DataFrame) -> Iterator[bytes]:
    for first in range(0, len(table), _ROWS_AT_ONCE):
        yield (table.iloc[first : first + _ROWS_AT_ONCE] + 0.0).to_csv(header=not first).encode()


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


def _zone_of(times: pd.DatetimeIndex) -> str | None:
    """Returns the name of their zone. A bare offset has none, and stands in each time instead."""
    return str(times.tz) if times.tz and not str(times.tz).startswith(("UTC+", "UTC-")) else None


def _busiest(profiles: Profiles, streets: list[Street]) -> int:
    ratings = np.array([street.rating_kva for street in streets])
    return int((abs(by_street(profiles, streets, "kw")) / ratings).max(axis=1).argmax())


def _period(
    time: Time, times: pd.DatetimeIndex, busiest: int, is_length_given: bool
) -> tuple[int, Time]:
    """Returns the first step's row, and the time settings, cut to what the profiles cover."""
    steps = time.end
    day = max(DAY // time.seconds, 1)
    room = len(times) - time.horizon
    if time.start:
        offset = times[0].utcoffset()
        clock = LocalClock(_zone_of(times), None if offset is None else int(offset.total_seconds()))
        first, rest = divmod(clock.instant(time.start) - int(times[0].timestamp()), time.seconds)
        if rest:
            raise InputError(f"--start lies between two steps of {time.step_minutes:g} minutes.")
    else:
        first = (busiest - steps * 3 // 7) // day * day if steps > day else busiest - steps // 2
        first -= times[max(first, 0)].hour * 3600 // time.seconds if steps > day else 0
        first = max(min(max(first, history_steps(time.seconds)), room - steps), 0)
    if not is_length_given:
        steps = max(min(steps, room - first), 1)
    if first < 0 or first + steps > room:
        raise InputError(
            f"The profiles run from {times[0]} to {times[-1]}, which does not hold the steps and "
            "the horizon. Choose another --start, or fewer --steps."
        )
    return first, time.model_copy(update={"start": times[first].to_pydatetime(), "steps": steps})


def _scenario(
    time: Time, zone: str | None, streets: list[Street], limits: Floats, has_solar: bool
) -> str:
    assert time.start
    tables: list[tuple[str, dict[str, object]]] = [
        ("[time]", time.model_dump(mode="json", exclude_unset=True)),
        ("[data]", {"path": _HOMES, "unit": "kW"} | ({"timezone": zone} if zone else {})),
        ("[batteries]", {"path": _BATTERIES}),
        ("[powerflow]", {"path": _NETWORK}),
    ]
    if has_solar:
        tables.insert(2, ("[solar]", {"path": _SOLAR, "unit": "kW"}))
    for street, (import_kw, export_kw) in zip(streets, limits.T.tolist(), strict=True):
        microgrid = {
            "name": street.name,
            "import_limit_kw": import_kw,
            "export_limit_kw": export_kw,
            "households": list(map(household, street.buses)),
        }
        tables.append(("[[microgrid]]", microgrid))
    lines = ["# Written by `tieline import-grid`.", "format = 1"]
    for heading, table in tables:
        lines += ["", heading, *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"
