"""Writes a network as an ordinary scenario, with the part of it that a power flow will need."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from gridmodel.errors import InputError
from gridmodel.forecast.day import DAY
from gridmodel.forecast.learning import history_steps
from gridmodel.schema import parse
from gridmodel.settings import Time
from node_io.files import replace_file
from tieline.inputs.grids.network import Net, Profiles, open_source, profiles_of, using_pandapower
from tieline.inputs.grids.streets import Street, batteries, household, in_service, streets_of
from tieline.inputs.meters.clock import Clock

FORMAT = 1  # Of the key `tieline` in network.json.
_FILES = ("scenario.toml", "homes.csv", "batteries.csv", "network.json")
_SOLAR = "solar.csv"
_LONGEST_DEFAULT_HORIZON = 96
_ASSUMED = [
    "Each low-voltage bus with a load, a generator or a storage is one household.",
    "A transformer's limit in kW is its rating in kVA, both ways. Reactive power, cables and "
    "voltages are left to `tieline powerflow`.",
    "A storage is a battery of its ratings, and its own profile is not used. Where the network "
    "does not say, it is half full and 95 % efficient each way.",
]


def write_scenario(
    source: str,
    out: Path,
    start: str | None,
    steps: int | None,
    horizon: int | None,
    overwrite: bool,
) -> list[str]:
    """Writes a network's scenario and its tables, and returns what to tell the user."""
    if not overwrite and (taken := [name for name in (*_FILES, _SOLAR) if (out / name).exists()]):
        raise InputError(f"{out} holds {taken[0]} already. Choose another --out, or --overwrite.")
    notes = list(_ASSUMED)
    with using_pandapower():
        net = open_source(source)
        streets = streets_of(net, notes)
        times, profiles = profiles_of(net, notes)
        seconds = int((times[1] - times[0]).total_seconds())
        day = max(DAY // seconds, 2)
        if horizon is None:
            horizon = min(day, _LONGEST_DEFAULT_HORIZON, len(times) // 2)
        wanted = {"start": start, "horizon": horizon, "step_minutes": seconds / 60}
        time = parse(Time, wanted | {"steps": 7 * day if steps is None else steps}, "import-grid")
        buses = [bus for street in streets for bus in street.buses]
        sun_kw = _by_bus(net, profiles, buses, "sgen")
        net_kw = _by_bus(net, profiles, buses, "load") - sun_kw
        first, time = _period(time, times, _busiest(net_kw, streets), is_length_given=bool(steps))
        earlier = min(history_steps(seconds), first)
        rows = slice(first - earlier, first + time.end + time.horizon)
        homes = net_kw.iloc[rows].round(4).rename(columns=household)
        homes.index = pd.Index([stamp.isoformat() for stamp in times[rows]], name="time")
        sun_kw = sun_kw.iloc[rows].clip(lower=0).round(4).rename(columns=household)
        solar = sun_kw.loc[:, sun_kw.any()].set_axis(homes.index)
        stores = batteries(net, buses, time.hours)
        zone = str(times.tz) if times.tz else None
        texts = (
            _scenario(time, zone, streets, has_solar=not solar.empty),
            homes.to_csv(),
            stores.to_csv(),
            _network(net, profiles, rows, list(homes.index)),
        )
    for name, text in zip(_FILES, texts, strict=True):
        replace_file(out / name, text)
    if not solar.empty:
        replace_file(out / _SOLAR, solar.to_csv())
        notes.append(f'Under aim = "bills", every generator may be curtailed. {_SOLAR} has them.')
    if not Path(source).exists():
        notes.append("The data is SimBench's (simbench.de), under the Open Database License.")
    return [
        f"Wrote {out / _FILES[0]}: {len(buses):,} households behind {len(streets):,} "
        f"transformer{'s' * (len(streets) > 1)}, with {stores['capacity_kwh'].sum():,.0f} kWh of "
        f"batteries. It runs {time.end:,} steps from {time.start:%Y-%m-%d %H:%M}, after "
        f"{earlier * time.hours / 24:.3g} days of history.",
        *(f"- {note}" for note in notes),
    ]


def _by_bus(net: Net, profiles: Profiles, buses: list[int], table: str) -> pd.DataFrame:
    """Returns the power of a table's elements in kW, with a column for each bus."""
    rows = in_service(net, table)
    scaled = profiles[table, "p_mw"][rows.index] * rows["scaling"].fillna(1) * 1000
    total: pd.DataFrame = scaled.T.groupby(rows["bus"]).sum().T
    return total.reindex(index=profiles["load", "p_mw"].index, columns=buses, fill_value=0.0)


def _busiest(net_kw: pd.DataFrame, streets: list[Street]) -> int:
    loading = [net_kw[street.buses].sum(axis=1).abs() / street.rating_kw for street in streets]
    return int(np.max(loading, axis=0).argmax())


def _period(
    time: Time, times: pd.DatetimeIndex, busiest: int, is_length_given: bool
) -> tuple[int, Time]:
    """Returns the first step's row, and the time settings, cut to what the profiles cover."""
    steps = time.end
    day = max(DAY // time.seconds, 1)
    room = len(times) - time.horizon
    if time.start:
        clock = Clock(str(times.tz) if times.tz else None)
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


def _scenario(time: Time, zone: str | None, streets: list[Street], has_solar: bool) -> str:
    assert time.start
    tables: list[tuple[str, dict[str, object]]] = [
        ("[time]", time.model_dump(mode="json", exclude_unset=True)),
        ("[data]", {"path": _FILES[1], "unit": "kW"} | ({"timezone": zone} if zone else {})),
        ("[batteries]", {"path": _FILES[2], "model": "datasheet"}),
        ("[control]", {"losses": "physical"}),
        ("[powerflow]", {"path": _FILES[3]}),
    ]
    if has_solar:
        tables.insert(2, ("[solar]", {"path": _SOLAR, "unit": "kW"}))
    for name, rating, buses in streets:
        limits: dict[str, object] = {"import_limit_kw": rating, "export_limit_kw": rating}
        members = {"households": list(map(household, buses))}
        tables.append(("[[microgrid]]", {"name": name, **limits, **members}))
    lines = ["# Written by `tieline import-grid`.", "format = 1"]
    for heading, table in tables:
        lines += ["", heading, *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _network(net: Net, profiles: Profiles, rows: slice, times: list[str]) -> str:
    import pandapower

    net.pop("profiles", None)
    net.controller = net.controller.iloc[:0]
    powers = {
        " ".join(key): table.iloc[rows].round(8).to_numpy() for key, table in profiles.items()
    }
    varying = {key: values.tolist() for key, values in powers.items() if values.any()}
    net["tieline"] = json.dumps({"format": FORMAT, "times": times, "profiles": varying})
    return str(pandapower.to_json(net))
